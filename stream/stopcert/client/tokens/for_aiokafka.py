"""Tokens for aiokafka and Faust. Only the service loads this, since aiokafka is not installed on Windows."""

import asyncio

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from stopcert.client.tokens import Tokens
from stopcert.core.errors import UnavailableError


class AiokafkaTokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._tokens.current)).value
        except UnavailableError as error:
            # The kind of failure after which it connects again.
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions
