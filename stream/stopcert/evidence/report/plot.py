"""The plot of positives found against documents reviewed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count


@dataclass(frozen=True)
class Plot:
    """Places are in the units of the SVG's view box."""

    positives: int
    required: int
    # Where the curve reaches `required`, if that is to be marked.
    stop: int | None
    path: str
    x_ticks: list[tuple[float, int]]
    y_ticks: list[tuple[float, int]]
    required_y: float
    stop_x: float | None

    width = 680
    height = 250
    left = 62
    right = 650
    top = 14
    bottom = 204


def progress_plot(points: Sequence[tuple[int, int]], end: int, positives: int, required: int, *, mark: bool) -> Plot:
    """Each point is (rank, positives found by then), in order. The mark comes from the points, and so lies on them."""
    end = max(end, points[-1][0] if points else 0, 1)
    stop = next((rank for rank, found in points if found >= required), None) if mark else None

    def x(rank: int) -> float:
        return round(Plot.left + (Plot.right - Plot.left) * rank / end, 1)

    def y(found: int) -> float:
        return round(Plot.bottom - (Plot.bottom - Plot.top) * found / positives, 1)

    # Finds that fall on one point of the page make one step.
    steps = {x(rank): y(found) for rank, found in points}
    path = f"M{Plot.left} {Plot.bottom}" + "".join(f"H{at}V{to}" for at, to in steps.items()) + f"H{Plot.right}"
    return Plot(
        positives=positives,
        required=required,
        stop=stop,
        path=path,
        x_ticks=[(x(tick), tick) for tick in _ticks(end)],
        y_ticks=[(y(tick), tick) for tick in _ticks(positives)],
        required_y=y(required),
        stop_x=None if stop is None else x(stop),
    )


def _ticks(most: int) -> range:
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return range(0, most + 1, next(step for step in steps if most // step < 7))
