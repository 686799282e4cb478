"""A gold sample's progress before the stop. It is made from a standings row, which names no document."""

from collections.abc import Sequence

from stopcert.core.errors import BadInputError
from stopcert.core.forecast import Forecast, NoForecast, forecast
from stopcert.core.terms import percent
from stopcert.evidence.report.page import day, fill
from stopcert.evidence.report.plot import progress_plot
from stopcert.wire.announcements import REINSTATEMENT, WAITS
from stopcert.wire.standing_row import StandingRow
from stopcert.wire.times import from_micros

BLIND = "It names no document, and certifies nothing."


def render(
    row: StandingRow, *, disorder: str | None = None, no_forecast: str | None = None, warnings: Sequence[str] = ()
) -> str:
    """`disorder` says why the review's order is unknown, and `no_forecast` what else rules a forecast out."""
    standing, terms = row.standing, row.terms
    positives, required, reviewed = standing.positives, standing.required, standing.documents_reviewed
    if standing.audit:
        raise BadInputError("An audit has no sample to keep blind. Export its evidence, and report on that.")
    if terms is None or positives is None or required is None:
        raise BadInputError("The matter has no gold sample yet, so there is no progress to report.")
    if terms.ranking_digest:
        raise BadInputError("A cutoff on a ranking has no progress. Write its evidence, and report on that.")

    ahead: Forecast | NoForecast | None
    # A withdrawn certificate returns by recoding, and not by reading on.
    if row.stop or standing.state == "closed" or row.background.to_find_again is not None:
        ahead = None
    elif no_forecast or disorder:
        ahead = NoForecast(no_forecast or f"No forecast, as the order of the review is not known: {disorder}.")
    else:
        ahead = forecast(
            positives=positives,
            required=required,
            found=standing.found,
            reviewed=reviewed,
            curve=row.curve,
            population=terms.population_size,
            found_when=terms.found_when,
        )
    counts = [
        ("Documents in the population", terms.population_size),
        ("Documents reviewed", reviewed),
        ("Positives in the sample", positives),
        ("Positives required", required),
        ("Positives found", standing.found),
    ]
    last = row.last_decision_time
    return fill(
        "papers/progress.html",
        title="Progress report: not a certificate",
        matter_id=standing.matter_id,
        last_day=None if last is None else day(from_micros(last)),
        standing=standing,
        state=_state(row),
        bound=standing.watchable_bound,
        sense=terms.found_when.replace("_", " "),
        target=percent(terms.target),
        confidence=percent(terms.confidence),
        ahead=ahead,
        counts=[(name, f"{count:,}") for name, count in counts if count is not None],
        plot=None if disorder else progress_plot(row.curve, reviewed, positives, required, mark=False),
        warnings=[*standing.warnings, *warnings],
    )


def _state(row: StandingRow) -> str:
    standing, stop = row.standing, row.stop
    if stop and stop.certified:
        return "The rule is met, and the review may stop. For the certificate, write the evidence and report on that."
    if stop:
        return f"A stop is advised, but no recall is certified. {stop.text}"
    if standing.state == "closed":
        return "The matter was closed with no stop standing."
    if waiting := WAITS.get(standing.waiting_for or ""):
        return waiting
    if row.terms and row.terms.certifies:
        return "The review may not stop yet."
    if (missing := row.background.to_find_again) is not None:
        return f"The certificate was withdrawn. {REINSTATEMENT} Documents to find again: {missing:,}."
    return "This sample can only advise a stop, and cannot certify one."
