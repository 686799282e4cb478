"""A validation's report: one page of HTML, from a verification that did not fail."""

import shlex
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from stopcert.core.terms import percent
from stopcert.evidence.report import _shown
from stopcert.evidence.validation.result import STRATUM_HEADINGS
from stopcert.evidence.validation.verify import ValidationVerification

_PRODUCE = {"miscoded": "Coded not relevant by the review", "missed": "Never reviewed", "culled": "Culled"}


def render(verified: ValidationVerification, evidence_name: str) -> str:
    assert verified.replayed is not None
    result = verified.replayed.result
    validation, errors = result.validation, result.to_produce
    command = ["stopcert verify", shlex.quote(evidence_name), "--key signer.pub" * verified.signed]
    command += ["--population population.csv", "--frame DIGEST --seed TEXT" * (validation.source == "given_seed")]
    digests = [("Evidence", verified.replayed.digest), ("Frame", validation.frame), ("Seed", validation.seed)]
    pages = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    certificate = files("stopcert.evidence.report").joinpath("report.html").read_text("utf-8")
    return pages.from_string(files(__package__).joinpath("report.html").read_text("utf-8")).render(
        style=certificate.partition("<style>")[2].partition("</style>")[0],
        title="Validation of recall" + ("" if result.target_proved else ": target not proved"),
        result=result,
        confidence=percent(result.confidence),
        risk=percent(1 - result.confidence),
        headings=STRATUM_HEADINGS,
        produce=[
            (words, ids)
            for kind, words in _PRODUCE.items()
            if (ids := [each for each in errors if errors[each] == kind])
        ],
        findings=verified.findings,
        command=" ".join(filter(None, command)),
        digests=[(name, digest) for name, digest in digests if digest],
        release=version("stopcert"),
    )
