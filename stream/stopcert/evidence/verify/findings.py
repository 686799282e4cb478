"""What a verification found, and how a recorded event differs from the one that the replay gives."""

import json
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

from stopcert.wire.certifications import CertificationEvent, decode_event
from stopcert.wire.records import MAX_RECORD_BYTES, parse_object, to_json


@dataclass(frozen=True)
class Finding:
    check: str
    text: str


_LABELS = {
    "suspected": "Open, with signs of it",
    "open": "Open",
    "ruled out": "Ruled out",
    "on trust": "Open in any evidence",
}


@dataclass(frozen=True)
class Cheat:
    """A known way to cheat. `how` says what rules it out or, while it is open, which step would have."""

    name: str
    text: str
    status: Literal["ruled_out", "open"]
    how: str
    # Whether any evidence could rule it out.
    closable: bool
    # Whether it is open, and a warning points to it.
    signs: bool

    @property
    def standing(self) -> str:
        if self.status == "ruled_out":
            return "ruled out"
        return "suspected" if self.signs else "open" if self.closable else "on trust"

    @property
    def label(self) -> str:
        return _LABELS[self.standing]


@dataclass
class Findings:
    """Findings by kind. Only a failure may name a document, since the report prints all the rest."""

    failures: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    proved: list[Finding] = field(default_factory=list)
    on_trust: list[Finding] = field(default_factory=list)
    cheats: list[Cheat] = field(default_factory=list)

    def fail(self, check: str, text: str) -> None:
        self.failures.append(Finding(check, text))

    def warn(self, check: str, text: str) -> None:
        self.warnings.append(Finding(check, text))

    def prove(self, check: str, text: str) -> None:
        self.proved.append(Finding(check, text))

    def trust(self, check: str, text: str) -> None:
        self.on_trust.append(Finding(check, text))

    def proves(self, *checks: str) -> bool:
        """Whether all of these were proved."""
        return {each.check for each in self.proved}.issuperset(checks)

    def warns(self, *checks: str) -> bool:
        """Whether any of these was warned of."""
        return any(each.check in checks for each in self.warnings)

    def rules_out(self, name: str) -> bool:
        return any(each.name == name and each.status == "ruled_out" for each in self.cheats)

    def cheat(
        self,
        name: str,
        text: str,
        *,
        step: str,
        ruled_out: str | Literal[False] = False,
        closable: bool = True,
        signs: bool = False,
    ) -> None:
        """Adds a row to the table of cheats. `ruled_out` says by what, if it is; `step` is what would have."""
        status: Literal["ruled_out", "open"] = "ruled_out" if ruled_out else "open"
        self.cheats.append(Cheat(name, text, status, ruled_out or step, closable, signs and not ruled_out))

    def cheats_worst_first(self) -> list[Cheat]:
        return sorted(self.cheats, key=lambda cheat: list(_LABELS).index(cheat.standing))

    @property
    def strength(self) -> Literal["strong", "weak", "suspect"] | None:
        standings = {cheat.standing for cheat in self.cheats}
        if not standings:
            return None
        return "suspect" if "suspected" in standings else "weak" if "open" in standings else "strong"

    def strength_in_words(self) -> str:
        closable = [cheat for cheat in self.cheats if cheat.closable]
        closed, signs = sum(cheat.status == "ruled_out" for cheat in closable), sum(each.signs for each in self.cheats)
        seen = f"It shows signs of {signs} known way{'s' * (signs > 1)} to cheat: see the warnings. " if signs else ""
        ways = f"the {len(closable)} known ways" if len(closable) > 1 else "the one known way"
        if closed == len(closable):
            said, risk = f"rules out {'all ' * (closed > 1)}{ways}", ""
        elif closed:
            said = f"rules out {closed} of {ways}"
            risk = " By any of the others, a false claim could have got this same verdict."
        else:
            said = f"leaves open {'all ' * (len(closable) > 1)}{ways}"
            risk = " So a false claim could have got this same verdict."
        return (
            f"{seen}It {said} to cheat that evidence can rule out.{risk} "
            f"No evidence can rule out {len(self.cheats) - len(closable)} more."
        )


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
    # These qualify the claim, so leaving one out would overstate it.
    theirs = dict.fromkeys(("data.joint_confidence", "data.warnings", "data.reinstates")) | theirs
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
