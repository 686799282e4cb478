"""The flags of the commands that read the platform's own topics, and the readers that their settings describe."""

import argparse
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import flags
from stopcert.client.topics import ROLES, Topics, check_name
from stopcert.core.errors import BadInputError

if TYPE_CHECKING:
    from stopcert.ingest.encodings import Decoder
    from stopcert.ingest.encodings.registry import Registry
    from stopcert.ingest.reader import MappedReader
    from stopcert.ingest.tables import MappingTable, TopicTable


def add_inputs(parser: flags.Parser) -> None:
    parser.set_defaults(input_tables=[])
    group = parser.add_argument_group("Schema registry, for Avro and Protobuf inputs")
    parser.flag("--schema-registry", "its address", group=group, metavar="URL")
    parser.flag("--schema-registry-username", "for basic authentication", group=group, metavar="NAME")
    for name, help in (
        ("--schema-registry-password-file", "or set STOPCERT_SCHEMA_REGISTRY_PASSWORD"),
        ("--schema-registry-ca-file", "its authority, as PEM (default: the system's)"),
    ):
        parser.flag(name, help, group=group, type=Path, metavar="FILE")


def registry(args: argparse.Namespace) -> "Registry | None":
    from stopcert.ingest.encodings.registry import Registry

    if not args.schema_registry:
        return None
    password = flags.secret("--schema-registry-password", args.schema_registry_password_file)
    return Registry(args.schema_registry, args.schema_registry_username, password, args.schema_registry_ca_file)


def readers(args: argparse.Namespace, source: "Registry | None") -> dict[str, "MappedReader"]:
    return build_readers(args.input_tables, args.settings, flags.topics(args), source)


def topic_names(args: argparse.Namespace) -> list[str]:
    """Lists the mapped topics, without needing the registry's password."""
    from stopcert.ingest.encodings.registry import Registry

    return list(readers(args, Registry(args.schema_registry) if args.schema_registry else None))


def build_readers(tables: object, file: Path, topics: Topics, registry: "Registry | None") -> dict[str, "MappedReader"]:
    """Builds a reader for each [[input]] table of the settings `file`, by topic."""
    from stopcert.ingest.reader import MappedReader
    from stopcert.ingest.tables import parse_input

    if not isinstance(tables, list):
        raise BadInputError(f"{file}: write each input as [[input]], with two brackets.")
    ours = {getattr(topics, role) for role in ROLES} - {topics.reviewed_documents}
    built = {}
    for number, table in enumerate(tables, 1):
        place = f"{file}, input {number}"
        topic, mappings = parse_input(table, place)
        try:
            check_name("topic name", topic.topic)
            if topic.topic in ours:
                raise BadInputError(f"{topic.topic} is one of stopcert's own topics, and cannot be an input.")
            if topic.topic in built:
                raise BadInputError(f"{topic.topic} is listed twice. List it once, with an [[input.mapping]] for each.")
            built[topic.topic] = MappedReader(topic, mappings, _decoder(topic, mappings, file.parent, registry))
        except BadInputError as error:
            raise BadInputError(f"{place}: {error}") from None
    return built


def _decoder(
    topic: "TopicTable", mappings: list["MappingTable"], folder: Path, registry: "Registry | None"
) -> "Decoder":
    """Builds the decoder of a topic's encoding, with the schema files that it names in `folder`."""
    from stopcert.evidence.storing import read_small_text
    from stopcert.ingest.encodings import ENCODINGS
    from stopcert.ingest.encodings.framed import Framed
    from stopcert.ingest.encodings.registry import UnreadableSchemaError

    kind: type[Decoder] = pkgutil.resolve_name(ENCODINGS[topic.encoding])
    if not issubclass(kind, Framed):
        if topic.schemas:
            raise BadInputError('schemas are for encoding = "avro". JSON needs none.')
        return kind()
    if kind.registry_format and (topic.schemas or not registry):
        raise BadInputError(f"{kind.title} needs schema-registry to compile its schemas, and takes no files.")
    if not (registry or topic.schemas):
        raise BadInputError(f'{kind.title} needs schema-registry, or files: schemas = {{ 7 = "coding.avsc" }}.')
    decoder = kind(topic.topic, registry, {name for mapping in mappings for name in mapping.field_names()})
    for schema_id, name in topic.schemas.items():
        try:
            decoder.add_file(schema_id, read_small_text(folder / name, "a schema"))
        except UnreadableSchemaError as problem:
            raise BadInputError(f"{folder / name} {problem}.") from None
    return decoder
