"""What the encodings with schemas share: Confluent's frame names a schema, which is fetched and compiled once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar
from uuid import UUID

from stopcert.ingest.encodings import frame_length
from stopcert.ingest.encodings.registry import Registry, Schema, UnreadableSchemaError
from stopcert.wire.decisions import MAX_DECISION_BYTES
from stopcert.wire.records import BadRecordError, Headers, Reason

# Where a topic may hold several types, this field gives a value's own. No schema can have a field of this name.
TYPE_FIELD = "@type"

# Decodes framed bytes. It may raise any error if they do not fit its schema.
Read = Callable[[bytes], Any]


class Framed(ABC):
    """A Decoder for one topic. An encoding gives the class variables and `compile`."""

    has_schemas = True
    # Its name in messages. In capitals, it is the registry's schemaType.
    title: ClassVar[str]
    # The reason of a dead letter for bytes that do not fit their schema.
    misfit: ClassVar[Reason]
    # The format in which to ask the registry for a schema, if `compile` cannot read it as people write it.
    registry_format: ClassVar[str | None] = None

    def __init__(self, topic: str, registry: Registry | None, mapped_names: Collection[str]) -> None:
        """`mapped_names` are the field names in the paths of the topic's mappings."""
        self._topic, self._registry, self.mapped_names = topic, registry, mapped_names
        # By part and frame: the key's subject and the value's may lie in two contexts, where one id means two schemas.
        self._reads: dict[tuple[str, bytes], Read] = {}
        self._problems: dict[tuple[str, bytes], str] = {}
        self._files: dict[int | UUID, Read] = {}

    @abstractmethod
    def compile(self, schema: Schema) -> Read:
        """Builds the function that decodes values of this schema. Raises UnreadableSchemaError, or any other error."""

    def add_file(self, schema_id: int, text: str) -> None:
        """Takes a schema from a file in place of the registry's. Raises UnreadableSchemaError."""
        self._files[schema_id] = self._compiled(Schema(text))

    def decode(self, data: bytes, headers: Headers, part: str) -> Any:
        if len(data) > MAX_DECISION_BYTES:
            raise BadRecordError(
                "too_large", f"The {part} has {len(data):,} bytes; the limit is {MAX_DECISION_BYTES:,}."
            )
        # Newer serializers can put the frame in a header.
        header = dict(headers).get(f"__{part}_schema_id") if headers else None
        start = data if header is None else header
        length = frame_length(start)
        if not 0 < length <= len(start):
            raise BadRecordError("bad_framing", f"The {part} does not start with Confluent's magic byte and schema id.")
        read = self._reads.get((part, start[:length])) or self._fetch(part, start[:length])
        try:
            decoded = read(header + data if header else data)
        except BadRecordError:
            raise
        except Exception:
            # Broken bytes give many kinds of error, and their messages may quote the record.
            raise BadRecordError(
                self.misfit, f"The {part} does not fit the {self.title} schema that it names."
            ) from None
        if part == "value" and not isinstance(decoded, dict):
            raise BadRecordError(self.misfit, f"The value is {self.title}, but not a record.")
        return decoded

    def _fetch(self, part: str, frame: bytes) -> Read:
        if (part, frame) not in self._problems:
            name = UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:])
            try:
                return self._reads.setdefault((part, frame), self._files.get(name) or self._registered(name, part))
            except UnreadableSchemaError as problem:
                self._problems[part, frame] = str(problem)
        raise BadRecordError("unknown_schema", f"The schema that the {part} names {self._problems[part, frame]}.")

    def _registered(self, name: int | UUID, part: str) -> Read:
        if self._registry is None:
            raise BadRecordError("unknown_schema", "The schema that the record names is not among the input's schemas.")
        return self._compiled(self._registry.schema(name, f"{self._topic}-{part}", self.title, self.registry_format))

    def _compiled(self, schema: Schema) -> Read:
        try:
            return self.compile(schema)
        except UnreadableSchemaError:
            raise
        except Exception as error:
            # The libraries' errors share no base class, and a malformed schema also gives KeyError or TypeError.
            raise UnreadableSchemaError(f"is not a valid {self.title} schema ({type(error).__name__})") from None
