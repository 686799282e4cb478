"""What a field's value means: a decision, a matter, a time, a revision, or a match.

No message quotes a value, because a record may name a positive. Paths come from the settings, and may be shown.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

from stopcert.core.entries import CODES
from stopcert.ingest.connect import base64_forms
from stopcert.ingest.garbling import garbled_form_of
from stopcert.ingest.paths import ABSENT, UNCHANGED, UNUSABLE, Path, comparable, from_json_text, hashable, is_unchanged
from stopcert.ingest.tables import MappingTable, TimeFormat
from stopcert.wire.decisions import parse_iso_time
from stopcert.wire.records import BadRecordError, checked_id
from stopcert.wire.times import FutureTimeError, checked_time, stands_for_no_date, to_micros

# In place of a decision's code, for a record that is no decision.
SKIP = -1

_OUTCOMES = {**CODES, "skip": SKIP}
_NUMBER = re.compile(r"-?[0-9]{1,25}(\.[0-9]{1,25})?")
_WHOLE = re.compile(r"(-?[0-9]{1,25})(\.0+)?")
NANOSECONDS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
_REMEMBERED_VALUES = 20_000
_REMEMBERED_LENGTH = 128

Meaning = TypeVar("Meaning")


class Memo(dict[Any, Meaning]):
    """Remembers a function's results. A topic repeats a few codes and matters, so the usual cost is one look-up."""

    def __init__(self, meaning: Callable[[Any], Meaning]) -> None:
        self._meaning = meaning

    def __missing__(self, value: Any) -> Meaning:
        meaning = self._meaning(value)
        if len(self) >= _REMEMBERED_VALUES:
            self.clear()
        if len(str(value)) <= _REMEMBERED_LENGTH:
            self[value] = meaning
        return meaning


def is_blank(value: object) -> bool:
    return value == () or comparable(value) == ""


def matcher(path: Path, wanted: tuple[str, ...]) -> Memo[bool]:
    """Builds a test for the wanted values, where * is any text and "" a blank. A list matches if an item does."""
    is_wanted = _any_of(str(comparable(text)) for text in wanted)
    refuse_base64 = _base64_guard(path, wanted)

    def matches(value: object) -> bool:
        if any(is_wanted(text) for form in _forms(value) for text in _texts(form, path) or [""]):
            return True
        refuse_base64(value)
        return False

    return Memo(matches)


def _forms(value: object) -> list[object]:
    """Gives a value as it is written and then, if that differs, as a jsonb or NUMERIC column means it."""
    meant = hashable(from_json_text(value))
    meant = tuple(map(_without_zeros, meant)) if isinstance(meant, tuple) else _without_zeros(meant)
    is_usable = meant is not UNUSABLE and not (isinstance(meant, tuple) and UNUSABLE in meant)
    return [value, meant] if is_usable and meant != value else [value]


def _without_zeros(value: object) -> object:
    return whole[1] if isinstance(value, str) and (whole := _WHOLE.fullmatch(value)) else value


def _base64_guard(path: Path, wanted: Iterable[str]) -> Callable[[object], None]:
    """Builds a check that refuses one of the wanted numbers in Base64, which would otherwise not match in silence."""
    wholes = filter(None, (_WHOLE.fullmatch(str(comparable(text))) for text in wanted))
    encoded = {form for whole in wholes for form in base64_forms(int(whole[1]))}

    def check(value: object) -> None:
        if not encoded.isdisjoint(value if isinstance(value, tuple) else [value]):
            remedy = "Give the connector decimal.handling.mode=string"
            raise BadRecordError("invalid_field", f"{path} seems to be a number in Base64. {remedy}.")

    return check


def mark_matcher(path: Path, wanted: tuple[str, ...]) -> Memo[bool]:
    """Like `matcher`, for the sample's mark, where a miss makes a false certificate.

    As in a file, the mark may be one of several values between semicolons, however its spaces and accents are written.
    A value that may be the mark in the wrong encoding is refused.
    """
    exactly, is_wanted = matcher(path, wanted), _any_of(map(_normal, wanted))
    garbled_tests = [garbled_form_of(text.split("*")) for text in wanted]

    def matches(value: object) -> bool:
        texts = [text for form in _forms(value) for text in _texts(form, path)]
        parts = [part for text in texts for part in (text, *text.split(";")) if part.strip()]
        if exactly[value] or any(map(is_wanted, map(_normal, parts))):
            return True
        if any(is_garbled(part) for is_garbled in garbled_tests for part in parts):
            problem = "may be the sample's mark in the wrong encoding. Save the settings as UTF-8, or add it to sample"
            raise BadRecordError("invalid_field", f"{path} {problem}.")
        return False

    return Memo(matches)


def _any_of(wanted: Iterable[str]) -> Callable[[str], bool]:
    texts = list(wanted)
    pattern = re.compile("|".join(".*".join(map(re.escape, text.split("*"))) for text in texts), re.DOTALL)
    return lambda text: bool(pattern.fullmatch(text)) if text else "" in texts


def _normal(text: str) -> str:
    return str(comparable(" ".join(unicodedata.normalize("NFKC", text).split())))


def decision_codes(table: MappingTable, if_blank: str | None) -> Memo[int]:
    path = table.decision_field
    known = {comparable(code): _OUTCOMES[outcome] for code, outcome in table.codes.items()} or dict(CODES.items())

    refuse_base64 = _base64_guard(path, table.codes)

    def given(outcome: str | None, problem: str) -> int:
        if outcome is None:
            raise BadRecordError("unknown_decision", f"{path} {problem}.")
        return _OUTCOMES[outcome]

    def code(value: object) -> int:
        if is_unchanged(value):
            return SKIP
        if value is ABSENT:
            return given(table.if_absent, "is missing. Say what that means with if-absent")
        texts = list(filter(None, _texts(value, path)))
        if not any(text in known for text in texts):
            refuse_base64(value)
            texts = list(filter(None, _texts(_forms(value)[-1], path)))
        if not texts:
            return given(if_blank, "is blank. Say what that means with if-blank")
        other = SKIP
        if not all(text in known for text in texts):
            other = given(table.other_codes, "is not a known code. Add it to codes")
        meant = {known[text] for text in texts if text in known} - {SKIP}
        if len(meant) > 1:
            raise BadRecordError("unknown_decision", f"{path} lists codes that disagree.")
        return meant.pop() if meant else other

    return Memo(code)


def _texts(value: object, path: Path) -> list[str]:
    texts = [comparable(item) for item in (value if isinstance(value, tuple) else [value])]
    if None in texts:
        raise BadRecordError("invalid_field", f"{path} does not lead to text, a number, or a list of those.")
    if UNCHANGED in texts or is_unchanged(value):
        raise BadRecordError("invalid_field", f"Debezium left out {path}. Set the table's REPLICA IDENTITY to FULL.")
    return list(map(str, texts))


def matter_ids(table: MappingTable, path: Path) -> Memo[str]:
    def matter(value: object) -> str:
        name = identifier(value, path)
        if table.matters and name not in table.matters:
            raise BadRecordError("invalid_id", f"{path} is not a known matter. Add it to matters, or to skip.")
        return identifier(table.matters.get(name, name) + table.matter_suffix, path)

    return Memo(matter)


def identifier(value: object, path: Path) -> str:
    if value is ABSENT or value is None or value == UNCHANGED:
        raise BadRecordError("invalid_id", f"{path} is missing.")
    try:
        return checked_id(value)
    except ValueError as problem:
        raise BadRecordError("invalid_id", f"{path} {problem}.") from None


@dataclass(frozen=True)
class Clock:
    path: Path
    format: TimeFormat

    def micros(self, value: object) -> int | None:
        """Reads a time as microseconds since 1970, or gives None for a blank or a stand-in for no date."""
        # Avro's timestamps carry their own unit.
        if isinstance(value, datetime):
            return self._dated(value)
        if self.format == "iso":
            moment = None
            if isinstance(value, str):
                with suppress(ValueError):
                    moment = parse_iso_time(value)
            if moment:
                return self._dated(moment)
            wanted = "an ISO 8601 time, such as 2026-03-01T09:30:00Z"
        elif (number := _number(value)) is not None:
            # Only 0 is no date. Any other number near it is in the wrong unit.
            micros = int(number * NANOSECONDS[self.format]) // 1000
            return self._checked(micros, f" in {self.format}") if number else None
        else:
            wanted = f"a number of {self.format} since 1970"
        if is_blank(value):
            return None
        raise BadRecordError("invalid_field", f"{self.path} must be {wanted}. Check time-format.")

    def _dated(self, moment: datetime) -> int | None:
        micros = to_micros(moment)
        return None if stands_for_no_date(micros) else self._checked(micros)

    def _checked(self, micros: int, unit: str = "") -> int:
        try:
            return checked_time(micros)
        except ValueError as problem:
            # A number in the wrong unit is a thousand times too small or too large, so it is caught here.
            detail = f"{self.path}{unit} {problem}.{' Check time-format.' if unit else ''}"
            raise BadRecordError(
                "future_time" if isinstance(problem, FutureTimeError) else "invalid_field", detail
            ) from None


def revision(value: object, path: Path) -> int | None:
    number = _number(value)
    if number is None and is_blank(value):
        return None
    if number is None or number != int(number) or not -(2**63) < number < 2**63:
        raise BadRecordError("invalid_field", f"{path} must be a whole number of at most 63 bits.")
    return int(number)


def _number(value: object) -> int | Decimal | None:
    """Reads a number, from text too: Protobuf's JSON writes long ones so, and headers are text."""
    if type(value) is int:
        return value
    if isinstance(value, str):
        return Decimal(value) if _NUMBER.fullmatch(value) else None
    if isinstance(value, float | Decimal) and comparable(value):
        return Decimal(str(value))
    return None
