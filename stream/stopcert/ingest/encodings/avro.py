"""Parses an Avro schema, and refuses one under which a small record could crash or hang fastavro."""

import json
from typing import Any


def parse_avro_schema(texts: list[str]) -> Any:
    """The last one, which may refer to those before it. Raises ValueError."""
    from fastavro import parse_schema

    named: dict[str, Any] = {}
    try:
        schema = [parse_schema(json.loads(text), named) for text in texts][-1]
        _takes_bytes(schema, named, {})
    except _UnboundedError:
        raise
    except Exception as error:
        # fastavro's own errors share no base class, and a malformed schema also gives KeyError or TypeError.
        raise ValueError(f"is not an Avro schema ({type(error).__name__})") from None
    return schema


class _UnboundedError(ValueError):
    pass


def _takes_bytes(node: Any, named: dict[str, Any], records: dict[str, bool | None]) -> bool:
    """Whether every value of this type does. `records` holds the answers so far, and None for those being asked."""

    def each_of(nodes: list[Any]) -> list[bool]:
        return [_takes_bytes(each, named, records) for each in nodes]

    match named.get(node, node) if isinstance(node, str) else node:
        case [*branches]:
            each_of(branches)
        case {"type": "record" | "error", "name": name, "fields": fields}:
            if name not in records:
                records[name] = None
                records[name] = any(each_of([field["type"] for field in fields]))
            if records[name] is None:
                raise _UnboundedError("has a record that contains itself, which stopcert does not read")
            return bool(records[name])
        case {"type": "array", "items": items} if not all(each_of([items])):
            raise _UnboundedError("has an array whose items take no bytes, which stopcert does not read")
        case {"type": "map", "values": values}:
            each_of([values])
        case {"type": "fixed", "size": size}:
            return isinstance(size, int) and size > 0
        case "null" | {"type": "null"}:
            return False
    return True
