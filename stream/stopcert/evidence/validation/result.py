"""What a coded validation shows, in figures and in words. `validate check`, `verify` and `report` all say this."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from math import ceil, floor
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from stopcert.core.errors import BadInputError
from stopcert.core.terms import Terms, percent
from stopcert.core.validation import recall
from stopcert.core.validation.draw import STRATA, StratumName
from stopcert.core.validation.recall import Tally
from stopcert.evidence.format.protocol import differences
from stopcert.evidence.validation.record import Check, Record, Validation

USUAL = Terms()
STRATUM_HEADINGS = ("Stratum", "Documents", "Sampled", "Relevant", "Estimated in all", "Proved")
# What it means that the expert found a document of this stratum relevant.
_ERRORS: dict[StratumName, str] = {"coded_not_relevant": "miscoded", "unreviewed": "missed", "culled": "culled"}
# Two careful coders rarely agree on this many documents that one of them called relevant.
_SUSPECT_AGREEMENT = 200


@dataclass(frozen=True)
class Result:
    record: Record
    number: int
    relevant: Set[str]
    target: Decimal
    confidence: Decimal

    @property
    def validation(self) -> Validation:
        return self.record.validations[self.number - 1]

    @cached_property
    def check(self) -> Check:
        names = [name for each, name in self.validation.sample if each in self.relevant]
        return Check(self.confidence, [names.count(name) for name in STRATA])

    @property
    def tallies(self) -> list[Tally]:
        return _tallies(self.validation, self.check)

    @cached_property
    def bounds(self) -> list[int]:
        return recall.bounds(self.tallies, self.confidence)

    @property
    def lower(self) -> Fraction:
        return recall.proved_recall(self.bounds)

    @property
    def target_proved(self) -> bool:
        return self.lower >= Fraction(self.target)

    @property
    def others(self) -> list[tuple[int, Validation]]:
        return [(at, each) for at, each in enumerate(self.record.validations, start=1) if at != self.number]

    @property
    def joint_confidence(self) -> Decimal | None:
        """Counts each other validation at the lowest confidence at which it was, or could have been, looked at."""
        others = [
            min((check.confidence for check in each.checks), default=each.confidence or self.confidence)
            for _, each in self.others
        ]
        return recall.joint_confidence([self.confidence, *others]).normalize() if others else None

    @property
    def population_size(self) -> int:
        return sum(each.size for each in self.tallies)

    @cached_property
    def interval(self) -> tuple[float, float]:
        return recall.usual_interval(self.tallies, self.confidence)

    @property
    def prevalence(self) -> Fraction:
        return sum((each.estimate for each in self.tallies), Fraction(0)) / self.population_size

    @property
    def to_produce(self) -> dict[str, str]:
        """The documents that the expert found relevant and the review did not, each with how that came about."""
        rows = sorted(self.validation.sample, key=lambda row: (STRATA.index(row[1]), row[0]))
        return {each: _ERRORS[name] for each, name in rows if name in _ERRORS and each in self.relevant}

    def recorded(self) -> "Result":
        """Returns the result with this look listed last in its record."""
        validations = list(self.record.validations)
        checks = [*(each for each in self.validation.checks if each != self.check), self.check]
        validations[self.number - 1] = replace(self.validation, checks=checks)
        record = replace(self.record, validations=validations)
        return Result(record, self.number, self.relevant, self.target, self.confidence)

    def claim(self) -> str:
        text = (
            f"With {percent(self.confidence)} confidence, the review coded relevant at least {_down(self.lower)} of "
            f"the documents that the expert would call relevant, in a population of {self.population_size:,}."
        )
        if (joint := self.joint_confidence) is not None:
            text += (
                f" This matter has had {len(self.record.validations)} validations, so the confidence that none of "
                f"their bounds is false is {percent(joint)}."
            )
        return text

    def against_target(self) -> str:
        return f"That {'meets' if self.target_proved else 'does not prove'} the target of {percent(self.target)}."

    def measures(self) -> list[tuple[str, str]]:
        found, _, unreviewed, _ = self.tallies
        estimate, (low, high) = recall.estimated_recall(self.tallies), self.interval
        usual = f"{_down(Fraction(low))} to {ceil(high * 1000) / 1000:.1%} (approximate, two-sided)"
        return [
            ("Recall, estimated", "none: no sampled document is relevant" if estimate is None else _near(estimate)),
            ("Recall, proved", f"at least {_down(self.lower)}"),
            (f"Usual {percent(self.confidence)} interval", usual),
            ("Precision", _rate(found)),
            ("Elusion", _rate(unreviewed) if unreviewed.size else "none: no document is unreviewed"),
            ("Prevalence", _near(self.prevalence, 2)),
        ]

    def stratum_rows(self) -> list[tuple[str, ...]]:
        return [
            (
                name.replace("_", " ").capitalize(),
                *(f"{count:,}" for count in (each.size, each.drawn, each.relevant, round(each.estimate))),
                f"at {'least' if name == STRATA[0] else 'most'} {bound:,}",
            )
            for name, each, bound in zip(STRATA, self.tallies, self.bounds, strict=True)
            if each.size
        ]

    def history(self) -> list[str]:
        """Says what each other validation of the matter showed."""
        return [
            f"Validation {number}, of {sum(stratum.drawn for stratum in each.strata):,} documents, "
            + (f"showed {_showed(each, each.checks[-1])}." if each.checks else "was drawn and never checked.")
            for number, each in self.others
        ]

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Yields the name and the text of each reason for doubt."""
        validation, (found, refused, *_) = self.validation, self.tallies
        if recoded := [each for each in validation.checks if each.relevant != self.check.relevant]:
            yield (
                "recoded",
                f"This sample was checked before with other codes, and then showed {_showed(validation, recoded[0])}. "
                "Codes that were changed once the result was known can void the claim.",
            )
        if validation.confidence is None and self.confidence != USUAL.confidence:
            yield (
                "confidence",
                f"The confidence is not the usual {percent(USUAL.confidence)}, and was not fixed before the draw.",
            )
        if self.number < len(self.record.validations):
            yield "later", "A later validation of this matter has been drawn."
        if found.relevant == found.drawn >= _SUSPECT_AGREEMENT and not refused.relevant:
            yield (
                "agreement",
                f"The expert agrees with the review on all {found.drawn + refused.drawn:,} reviewed documents of the "
                "sample, which is rare in blind coding. Check that the codes are the expert's own.",
            )

    def facts(self) -> dict[str, Any]:
        found, _, unreviewed, _ = self.tallies
        return {
            "matter_id": self.record.matter_id,
            "validation": self.number,
            "target_proved": self.target_proved,
            "claim": self.claim(),
            "target": self.target,
            "confidence": self.confidence,
            "joint_confidence": self.joint_confidence,
            "recall": {
                "estimate": _number(recall.estimated_recall(self.tallies)),
                "lower": rounded_down(self.lower),
                "interval": [round(each, 4) for each in self.interval],
            },
            "precision": _number(found.rate),
            "elusion": _number(unreviewed.rate),
            "prevalence": _number(self.prevalence),
            "population_size": self.population_size,
            "strata": [
                {"name": name, **vars(each), "estimate": _number(each.estimate), "bound": bound}
                for name, each, bound in zip(STRATA, self.tallies, self.bounds, strict=True)
                if each.size
            ],
            "to_produce": [{"document_id": each, "why": why} for each, why in self.to_produce.items()],
            "frame": self.validation.frame,
            "source": self.validation.source,
            "seed": self.validation.seed,
            "other_validations": [
                {"validation": number, "frame": each.frame, "checks": list(map(asdict, each.checks))}
                for number, each in self.others
            ],
        }


def result_of(
    record: Record, codes: Mapping[str, bool], sheet: Path, target: Decimal, confidence: Decimal | None
) -> Result:
    """Finds the validation whose whole sample the sheet holds, and holds the confidence to what that one fixed."""
    samples = [dict(each.sample) for each in record.validations]
    numbers = [number for number, sample in enumerate(samples, start=1) if sample.keys() == codes.keys()]
    if not numbers:
        raise BadInputError(
            f"{sheet} is not the sample that was drawn: {differences(list(samples[-1]), codes)}. "
            "Code every drawn document, and no other. If it is a later validation's sheet, give the latest copy of the "
            "validation file."
        )
    if fault := next(record.faults(numbers[-1]), None):
        raise BadInputError(f"The validation file is not as `stopcert validate` wrote it. {fault}")
    fixed = record.validations[numbers[-1] - 1].confidence
    if fixed and confidence not in (None, fixed):
        raise BadInputError(f"The confidence was fixed at {percent(fixed)} before the draw. Leave out --confidence.")
    relevant = {each for each, is_relevant in codes.items() if is_relevant}
    return Result(record, numbers[-1], relevant, target, fixed or confidence or USUAL.confidence)


def rounded_down(share: Fraction) -> Decimal:
    return Decimal(floor(share * 10**6)).scaleb(-6)


def _tallies(validation: Validation, check: Check) -> list[Tally]:
    return [Tally(each.size, each.drawn, count) for each, count in zip(validation.strata, check.relevant, strict=True)]


def _showed(validation: Validation, check: Check) -> str:
    tallies = _tallies(validation, check)
    estimate, lower = recall.estimated_recall(tallies), recall.proved_recall(recall.bounds(tallies, check.confidence))
    if estimate is None:
        return "no relevant document"
    return f"an estimated recall of {_near(estimate)}, and at least {_down(lower)} at {percent(check.confidence)}"


def _down(share: Fraction) -> str:
    return f"{floor(share * 1000) / 1000:.1%}"


def _near(share: Fraction, places: int = 1) -> str:
    return f"{float(share):.{places}%}"


def _rate(tally: Tally) -> str:
    return f"{tally.relevant / tally.drawn:.2%} ({tally.relevant:,} of {tally.drawn:,})"


def _number(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
