"""A validation's report: one page of HTML, from a verification that did not fail."""

from stopcert.core.terms import percent
from stopcert.evidence.report.command import Command
from stopcert.evidence.report.page import fill
from stopcert.evidence.validation.result import STRATUM_HEADINGS, Result
from stopcert.evidence.validation.verify import ValidationVerification

_PRODUCE = {"miscoded": "Coded not relevant by the review", "missed": "Never reviewed", "culled": "Culled"}


def render(verified: ValidationVerification, command: Command) -> str:
    assert verified.replayed is not None
    result = verified.replayed.result
    validation, errors = result.validation, result.to_produce
    given = validation.source == "given_seed"
    digests = [("Evidence", verified.replayed.digest), ("Frame", validation.frame), ("Seed", validation.seed)]
    return fill(
        "validation/report.html",
        title="Validation of recall" + ("" if result.target_proved else ": target not proved"),
        certified=result.target_proved,
        matter_id=result.record.matter_id,
        claim=result.claim(),
        premises=result.against_target().replace("That", "The proved recall", 1),
        senses=_senses(result),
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
        command=command.text(),
        unchecked=command.lacks(
            {"--key": verified.signed, "--population": True, "--frame": given, "--their-seed": given}
        ),
        digests=[(name, digest) for name, digest in digests if digest],
        pseudonymous=False,
    )


def _senses(result: Result) -> str | None:
    """Estimates recall in both senses, unless the sample holds no relevant document."""
    coded, refused, *unread = (each.estimate for each in result.tallies)
    if not (relevant := coded + refused + sum(unread)):
        return None
    return (
        f"By the sample, about {float((coded + refused) / relevant):.0%} of the relevant documents were reviewed, and "
        f"about {float(coded / relevant):.0%} were coded relevant. These are estimates. The proved figure counts those "
        "coded relevant."
    )
