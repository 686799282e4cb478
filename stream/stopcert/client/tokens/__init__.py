"""Keeps one bearer token fresh for all of a process's Kafka clients. aiokafka's adapter is in for_aiokafka."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from stopcert.core.errors import UnavailableError

log = logging.getLogger(__name__)
# Otherwise a fetcher would warn on its stderr, a pipe that is not read until it ends.
log.addHandler(logging.NullHandler())

_RETRY_SECONDS = 2


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    # In seconds since 1970.
    expires_at: float


class Tokens:
    """Any thread may ask. A pickled copy, as a fetcher gets, starts with the present token and renews it by itself."""

    def __init__(self, issue: Callable[[], Token], extensions: Mapping[str, str]) -> None:
        self._issue = issue
        self.extensions = dict(extensions)
        self._lock = threading.Lock()
        self._token = Token("", 0)
        self._renew_at = 0.0
        self._problem = "The issuer's tokens expire at once."

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def current(self) -> Token:
        """Renews the token halfway through its life. If that fails, the old one serves until it expires."""
        with self._lock:
            if time.time() >= self._renew_at:
                try:
                    self._token = self._issue()
                    self._renew_at = (time.time() + self._token.expires_at) / 2
                except UnavailableError as error:
                    self._problem, self._renew_at = str(error), time.time() + _RETRY_SECONDS
                    if self._token.value:
                        log.warning("Cannot renew the token for Kafka. %s", error)
            if time.time() >= self._token.expires_at:
                raise UnavailableError(self._problem)
            return self._token

    def for_librdkafka(self, _: str | None) -> tuple[str, float, str, dict[str, str]]:
        """Its oauth_cb. After a failure it would wait 10 s, so it gets the last token and is told to ask again soon."""
        try:
            token = self.current()
        except UnavailableError:
            token = self._token
        return token.value, max(token.expires_at, time.time() + _RETRY_SECONDS), "stopcert", self.extensions


class KafkaPythonTokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def token(self) -> str:
        try:
            return self._tokens.current().value
        except UnavailableError as error:
            # The kind of failure after which it connects again.
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions
