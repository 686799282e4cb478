"""Gets schemas from a Confluent-compatible schema registry."""

import base64
import http.client
import json
import time
import urllib.error
import urllib.request
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit
from uuid import UUID

from stopcert.client.security import tls_context
from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.wire.records import BadRecordError

_TIMEOUT_SECONDS = 5
# A run of records with one unknown id costs one request, and a schema that is restored is soon seen.
_UNKNOWN_SECONDS = 30
# The registry's own codes for an unknown subject, version and schema. Any other 404 is a wrong address.
_NOT_FOUND = (40401, 40402, 40403)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would take the password to wherever a redirect leads."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


@dataclass
class Registry:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise BadInputError("--schema-registry takes no user or password. Use --schema-registry-username.")
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.query
        except ValueError:
            valid = False
        if not valid or not self.url.isascii():
            raise BadInputError("--schema-registry must be an address such as https://registry.example.com:8081.")
        if bool(self.username) != bool(self.password):
            raise BadInputError(
                "The schema registry needs both --schema-registry-username and a password, in "
                "STOPCERT_SCHEMA_REGISTRY_PASSWORD or --schema-registry-password-file."
            )
        secure = urllib.request.HTTPSHandler(context=tls_context(self.ca_file))
        # Like the brokers, it is reached directly.
        self._opener = urllib.request.build_opener(secure, _NoRedirects, urllib.request.ProxyHandler({}))
        self._unknown: dict[str, float] = {}

    def check(self) -> None:
        """Raises UnavailableError unless it answers, and accepts the account."""
        self._get("schemas/types")

    def schema(self, name: int | UUID) -> list[str]:
        """An events.mappings.encodings.SchemaSource."""
        texts: dict[str, str] = {}

        def collect(path: str) -> None:
            if path not in texts:
                texts[path] = ""
                answer = self._get(path)
                for other in answer.get("references") or []:
                    collect(
                        f"subjects/{quote(other['subject'], safe='')}/versions/{int(other['version'])}?deleted=true"
                    )
                del texts[path]
                texts[path] = answer["schema"]

        try:
            collect(f"schemas/{'guids' if isinstance(name, UUID) else 'ids'}/{name}")
        except (AttributeError, KeyError, TypeError):
            raise self._unavailable("its answer holds no schema") from None
        return list(texts.values())

    def _get(self, path: str) -> Any:
        unknown = BadRecordError(
            "unknown_schema", "The schema registry does not have the schema that the record names."
        )
        if self._unknown.get(path, 0) > time.monotonic():
            raise unknown
        request = urllib.request.Request(f"{self.url.rstrip('/')}/{path}")
        request.add_header("Accept", "application/vnd.schemaregistry.v1+json, application/json")
        if self.username:
            account = base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
            request.add_header("Authorization", f"Basic {account}")
        try:
            try:
                with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                    return json.load(response)
            except urllib.error.HTTPError as error:
                with error:
                    if error.code != 404 or _error_code(error.read()) not in _NOT_FOUND:
                        hint = "; check the user name and password" if error.code in (401, 403) else ""
                        raise self._unavailable(f"it answered with status {error.code}{hint}") from None
        except (OSError, http.client.HTTPException) as error:
            raise self._unavailable(str(getattr(error, "reason", None) or type(error).__name__)) from None
        except ValueError:
            raise self._unavailable("its answer is not JSON") from None
        now = time.monotonic()
        self._unknown = {other: until for other, until in self._unknown.items() if until > now}
        self._unknown[path] = now + _UNKNOWN_SECONDS
        raise unknown

    def _unavailable(self, why: str) -> UnavailableError:
        return UnavailableError(f"Cannot use the schema registry at {self.url}: {why}")


def _error_code(body: bytes) -> object:
    try:
        return json.loads(body)["error_code"]
    except (ValueError, KeyError, TypeError):
        return None
