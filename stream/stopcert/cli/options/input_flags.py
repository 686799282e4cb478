"""The flags of the commands that read the platform's own topics."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stopcert.cli.options import flags

if TYPE_CHECKING:
    from stopcert.client.registry import Registry
    from stopcert.ingest.reader import MappedReader


def add_inputs(parser: flags.Parser) -> None:
    parser.set_defaults(input_tables=[])
    group = parser.add_argument_group("Schema registry, for Avro inputs")
    parser.flag("--schema-registry", "its address", group=group, metavar="URL")
    parser.flag("--schema-registry-username", "for basic authentication", group=group, metavar="NAME")
    for name, help in (
        ("--schema-registry-password-file", "or set STOPCERT_SCHEMA_REGISTRY_PASSWORD"),
        ("--schema-registry-ca-file", "its authority, as PEM (default: the system's)"),
    ):
        parser.flag(name, help, group=group, type=Path, metavar="FILE")


def registry(args: argparse.Namespace) -> "Registry | None":
    from stopcert.client.registry import Registry

    if not args.schema_registry:
        return None
    password = flags.secret("--schema-registry-password", args.schema_registry_password_file)
    return Registry(args.schema_registry, args.schema_registry_username, password, args.schema_registry_ca_file)


def readers(args: argparse.Namespace, source: "Registry | None") -> dict[str, "MappedReader"]:
    from stopcert.client.inputs import build_readers

    return build_readers(args.input_tables, args.settings, flags.topics(args), source)


def topic_names(args: argparse.Namespace) -> list[str]:
    """Of the mapped inputs. Whoever only lists them need not hold the registry's password."""
    from stopcert.client.registry import Registry

    return list(readers(args, Registry(args.schema_registry) if args.schema_registry else None))
