"""Intake never passes a record that is neither in the log nor dead-lettered, so it waits out what is unavailable."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from stopcert.core.errors import UnavailableError

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_SECONDS = 2


async def until_done(attempt: Callable[[], Awaitable[Result]]) -> Result:
    while True:
        try:
            return await attempt()
        except UnavailableError as error:
            log.error("%s. Intake waits, and tries again.", str(error).rstrip("."))
            await asyncio.sleep(_RETRY_SECONDS)
