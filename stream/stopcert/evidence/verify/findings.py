"""What a verification found, and how a recorded event differs from the one that the replay gives."""

import json
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from stopcert.wire.certifications import CertificationEvent, decode_event
from stopcert.wire.records import MAX_RECORD_BYTES, parse_object, to_json


@dataclass(frozen=True)
class Finding:
    check: str
    text: str


@dataclass
class Findings:
    """Findings by kind. Only a failure may name a document, since the report prints all the rest."""

    failures: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    proved: list[Finding] = field(default_factory=list)
    on_trust: list[Finding] = field(default_factory=list)

    def fail(self, check: str, text: str) -> None:
        self.failures.append(Finding(check, text))

    def warn(self, check: str, text: str) -> None:
        self.warnings.append(Finding(check, text))

    def prove(self, check: str, text: str) -> None:
        self.proved.append(Finding(check, text))

    def trust(self, check: str, text: str) -> None:
        self.on_trust.append(Finding(check, text))


def kind_of(event: CertificationEvent) -> str:
    return event.type.split(".")[1]


def event_differences(recorded: str, replayed: CertificationEvent) -> list[str]:
    """Lists the fields that differ, but for the wording of `why` and those that only a later release writes."""
    try:
        if (event := decode_event(recorded.encode())).type != replayed.type:
            return [f"it is {kind_of(event)}, and the replay gives {kind_of(replayed)}"]
        theirs = _fields(recorded)
    except (ValueError, ArithmeticError, RecursionError):
        return ["it is not a certification event"]
    ours = _fields(to_json(replayed).decode())
    return [
        f"its {name} is {_shown(value)}, and the replay gives {_shown(ours.get(name))}"
        for name, value in theirs.items()
        if value != ours.get(name) and name != "data.why"
    ]


def _fields(text: str) -> dict[str, Any]:
    fields = parse_object(text.encode(), MAX_RECORD_BYTES, unique_keys=True)
    return {f"data.{name}": value for name, value in fields.pop("data").items()} | fields


def _shown(value: Any) -> str:
    return str(value) if isinstance(value, Decimal) else json.dumps(value, default=float, ensure_ascii=False)
