"""Builds a reader for each [[input]] table of the settings file."""

from pathlib import Path
from uuid import UUID

from stopcert.client.registry import Registry
from stopcert.client.topics import ROLES, Topics, check_name
from stopcert.core.errors import BadInputError
from stopcert.ingest.encodings import Avro, Json, SchemaSource
from stopcert.ingest.encodings.avro import parse_avro_schema
from stopcert.ingest.reader import MappedReader
from stopcert.ingest.tables import TopicTable, parse_input
from stopcert.wire.records import BadRecordError


def build_readers(tables: object, file: Path, topics: Topics, registry: Registry | None) -> dict[str, MappedReader]:
    """By topic. `file` is where the tables came from."""
    if not isinstance(tables, list):
        raise BadInputError(f"{file}: write each input as [[input]], with two brackets.")
    ours = {getattr(topics, role) for role in ROLES} - {topics.reviewed_documents}
    readers = {}
    for number, table in enumerate(tables, 1):
        place = f"{file}, input {number}"
        topic, mappings = parse_input(table, place)
        try:
            check_name("topic name", topic.topic)
            if topic.topic in ours:
                raise BadInputError(f"{topic.topic} is one of stopcert's own topics, and cannot be an input.")
            if topic.topic in readers:
                raise BadInputError(f"{topic.topic} is listed twice. List it once, with an [[input.mapping]] for each.")
            schemas = _schema_source(topic, file.parent, registry)
            readers[topic.topic] = MappedReader(topic, mappings, Avro(schemas) if topic.encoding == "avro" else Json())
        except BadInputError as error:
            raise BadInputError(f"{place}: {error}") from None
    return readers


def _schema_source(topic: TopicTable, folder: Path, registry: Registry | None) -> SchemaSource:
    if topic.schemas and topic.encoding != "avro":
        raise BadInputError('schemas are for encoding = "avro". JSON needs none.')
    if topic.encoding == "avro" and not (registry or topic.schemas):
        raise BadInputError('Avro needs schema-registry, or files: schemas = { 7 = "coding.avsc" }.')
    texts: dict[int | UUID, str] = {number: _schema_file(folder / name) for number, name in topic.schemas.items()}

    def schema(name: int | UUID) -> list[str]:
        if name in texts:
            return [texts[name]]
        if registry is None:
            raise BadRecordError("unknown_schema", "The schema that the record names is not among the input's schemas.")
        return registry.schema(name)

    return schema


def _schema_file(path: Path) -> str:
    try:
        text = path.read_text("utf-8-sig", errors="replace")
        parse_avro_schema([text])
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as problem:
        raise BadInputError(f"{path} {problem}.") from None
    return text
