"""Lays out a card's plot of finds against documents reviewed."""

from dataclasses import dataclass

from stopcert.wire.standing_row import StandingRow

# The plot's edges, in the units of card.html's SVG.
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 330, 16, 116


@dataclass(frozen=True)
class Plot:
    path: str
    # The end of the horizontal axis. The vertical one ends at all of the sample's positives.
    documents: int
    required_y: float
    stop_x: float | None


def plot(row: StandingRow) -> Plot | None:
    """Returns None for a matter with no sample."""
    standing = row.standing
    if not standing.positives or not standing.required or standing.audit:
        return None
    positives, documents = standing.positives, max(row.curve[-1][0] if row.curve else 0, standing.stop_rank or 0)

    def x(reviewed: int) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * reviewed / max(documents, 1), 1)

    def y(found: int) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * found / positives, 1)

    # Steps, since a line between two points would show finds before they were made.
    path = f"M{x(0)} {y(0)}" + "".join(f"H{x(reviewed)}V{y(found)}" for reviewed, found in row.curve)
    stop_x = None if standing.stop_rank is None else x(standing.stop_rank)
    return Plot(path, documents, y(standing.required), stop_x)
