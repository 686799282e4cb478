"""Gets schemas through Confluent's registry client.

Its deserializers are not used. They run a schema's data-contract rules, which can call other hosts, and they have no
guard against a schema that hangs them.
"""

import os
import ssl
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from uuid import UUID

from stopcert.core.errors import BadInputError, UnavailableError
from stopcert.wire.records import MAX_DEPTH, BadRecordError

if TYPE_CHECKING:
    from confluent_kafka import schema_registry as confluent

_TIMEOUT_SECONDS = 5
# A run of records with one unknown id costs one request, and a schema that is restored is soon seen.
_UNKNOWN_SECONDS = 30
# The registry's own codes for an unknown subject, version and schema. Any other 404 is a wrong address.
_NOT_FOUND = (40401, 40402, 40403)
# A registry's ids are Java integers. It answers for a larger one as it does for a wrong address.
_MAX_ID = 2**31 - 1


class UnreadableSchemaError(Exception):
    """Its text goes on a sentence that starts with the schema's name."""


class _LackedError(Exception):
    """The registry says that it has no such schema."""


@dataclass(frozen=True)
class Schema:
    text: str
    # The texts that it refers to, by name, each after those that it refers to in turn.
    references: dict[str, str] = field(default_factory=dict)
    # Whether the writer encrypts the field that has this full name and these tags in the schema's text.
    encrypts: Callable[[str, Iterable[str]], bool] = lambda name, tags: False


class Registry:
    def __init__(
        self, url: str, username: str | None = None, password: str | None = None, ca_file: Path | None = None
    ) -> None:
        from confluent_kafka.schema_registry import SchemaRegistryClient

        _check_address(url)
        if bool(username) != bool(password):
            raise BadInputError(
                "The schema registry needs both --schema-registry-username and a password, in "
                "STOPCERT_SCHEMA_REGISTRY_PASSWORD or --schema-registry-password-file."
            )
        # Given no location, the client trusts certifi's authorities. Given an empty one, it trusts the system's.
        settings = {"url": url, "ssl.ca.location": str(ca_file or ""), "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        if username:
            settings["basic.auth.user.info"] = f"{username}:{password}"
        try:
            with _without_proxies():
                self._client = SchemaRegistryClient(settings)
        except ssl.SSLError:
            raise BadInputError(f"{ca_file} holds no PEM certificate.") from None
        except OSError as error:
            raise BadInputError(f"Cannot read {ca_file}: {error.strerror}.") from None
        self.url = url
        self._unknown_until: dict[tuple[int | UUID, str], float] = {}

    def check(self) -> None:
        """Raises UnavailableError unless the registry answers, and accepts the account."""
        try:
            self._ask(self._client.get_schema_types)
        except _LackedError:
            raise self._unavailable("it answered with status 404") from None

    def schema(self, name: int | UUID, subject: str, kind: str, form: str | None) -> Schema:
        """Fetches the schema that has this id or GUID for a topic's subject, with all that it refers to.

        `kind` is the encoding that it must be of, and `form` the format to ask for. Raises UnavailableError,
        UnreadableSchemaError, or BadRecordError if the registry lacks it.
        """
        if self._unknown_until.get((name, subject), 0) <= time.monotonic():
            with suppress(_LackedError):
                return self._fetch(name, subject, kind, form)
            now = time.monotonic()
            self._unknown_until = {other: until for other, until in self._unknown_until.items() if until > now}
            self._unknown_until[name, subject] = now + _UNKNOWN_SECONDS
        raise BadRecordError("unknown_schema", "The schema registry does not have the schema that the record names.")

    def _fetch(self, name: int | UUID, subject: str, kind: str, form: str | None) -> Schema:
        # The subject lets the registry find the context. Once the address has named one, a subject only hides the
        # schemas that are registered under their record's name.
        hint = None if "/contexts/" in self.url else subject
        # The kind comes first, since a registry may fail when asked for a format that the schema's kind does not have.
        found = self._named(name, hint, None)
        text = self._text(found)
        if (found.schema_type or "AVRO") != kind.upper():
            raise UnreadableSchemaError(f"is not {kind}. Check the input's encoding")
        if form:
            text = self._text(self._named(name, hint, form))
        references: dict[str, str] = {}
        if found.references:
            self._collect(found, self._context(name, hint, found) if hint else "", form, references, ())
        return Schema(text, references, _encryption(found))

    def _named(self, name: int | UUID, subject: str | None, form: str | None) -> Any:
        if isinstance(name, UUID):
            return self._ask(self._client.get_schema_by_guid, str(name), form, optional_route=True)
        if name > _MAX_ID:
            raise _LackedError
        return self._ask(self._client.get_schema, name, subject, form)

    def _context(self, name: int | UUID, subject: str, schema: "confluent.Schema") -> str:
        """Asks which context the schema was found in: its references mean that one, and the client does not say."""
        with suppress(_LackedError):
            if isinstance(name, UUID):
                return _context_of(self._ask(self._client.lookup_schema, subject, schema, deleted=True).subject)
            for version in self._ask(self._client.get_schema_versions, name, subject, deleted=True):
                return _context_of(version.subject)
        return ""

    def _collect(
        self, schema: "confluent.Schema", context: str, form: str | None, texts: dict[str, str], above: tuple[str, ...]
    ) -> None:
        """Adds the texts that a schema refers to. Of two with one name the first stands, as it does for the writer."""
        for reference in schema.references or []:
            name, subject = str(reference.name), str(reference.subject)
            if name in above or len(above) > MAX_DEPTH:
                raise UnreadableSchemaError(f"has references that go in a circle, or more than {MAX_DEPTH} deep")
            if name not in texts:
                subject = subject if _context_of(subject) else context + subject
                other = self._ask(self._client.get_version, subject, reference.version, True, form).schema
                self._collect(other, _context_of(subject), form, texts, (*above, name))
                texts[name] = self._text(other)

    def _text(self, schema: "confluent.Schema") -> str:
        if not isinstance(schema.schema_str, str):
            raise self._unavailable("its answer holds no schema")
        return schema.schema_str

    def _ask(self, request: Callable[..., Any], *arguments: Any, optional_route: bool = False, **options: Any) -> Any:
        """Makes one request. `optional_route` is for one that older registries do not have."""
        from confluent_kafka.schema_registry import SchemaRegistryError

        # The client's cache takes no note of the format, and would keep an answer that holds no schema.
        self._client.clear_caches()  # type: ignore[no-untyped-call]
        try:
            return request(*arguments, **options)
        except SchemaRegistryError as error:
            status, code = error.http_status_code, error.error_code
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self._unavailable("its answer is not a schema registry's") from None
        except Exception as error:
            # The client lets through the errors of whichever HTTP library it finds.
            raise self._unavailable(str(error) or type(error).__name__) from None
        if status == 404 and code in _NOT_FOUND:
            raise _LackedError
        if status == 404 and optional_route:
            self.check()
            raise _LackedError
        hint = "; check the user name and password" if status in (401, 403) else ""
        raise self._unavailable(f"it answered with status {status}{hint}")

    def _unavailable(self, why: str) -> UnavailableError:
        return UnavailableError(f"Cannot use the schema registry at {self.url}: {why}")


def _check_address(url: str) -> None:
    if "@" in url:
        raise BadInputError("--schema-registry takes no user or password. Use --schema-registry-username.")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.query
    except ValueError:
        valid = False
    # The client would take what follows a comma for a second address.
    if not valid or not url.isascii() or "," in url:
        raise BadInputError("--schema-registry must be an address such as https://registry.example.com:8081.")


@contextmanager
def _without_proxies() -> Iterator[None]:
    """Hides the environment's proxies, which a client reads as it is built and has no setting to ignore."""
    before = os.environ.get("no_proxy")
    os.environ["no_proxy"] = "*"
    try:
        yield
    finally:
        del os.environ["no_proxy"]
        if before is not None:
            os.environ["no_proxy"] = before


def _context_of(subject: str | None) -> str:
    """Gives ":.staging:" for ":.staging:codings-value", and "" for a subject that names no context."""
    return subject[: subject.find(":", 2) + 1] if subject and subject.startswith(":.") else ""


def _encryption(schema: "confluent.Schema") -> Callable[[str, Iterable[str]], bool]:
    """Builds the test for fields that the schema's rules encrypt. Their ciphertext could pass for an id or a code."""
    rule_set, metadata = schema.rule_set, schema.metadata
    if rule_set and any(not rule.disabled for rule in rule_set.encoding_rules or []):
        raise UnreadableSchemaError("has a rule that encrypts or recodes whole records, which stopcert does not undo")
    rules = (rule_set.domain_rules if rule_set else None) or []
    encrypted = [set(rule.tags or ()) for rule in rules if rule.type == "ENCRYPT" and not rule.disabled]
    by_pattern = metadata.tags.tags if encrypted and metadata and metadata.tags else {}

    def encrypts(name: str, inline: Iterable[str]) -> bool:
        tags = set(inline).union(*(given for pattern, given in by_pattern.items() if fnmatchcase(name, pattern)))
        # A rule without tags is for every field.
        return any(not wanted or wanted & tags for wanted in encrypted)

    return encrypts
