"""What a scenario reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measured value, with its target if it has one. A ratio has the unit "x"."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most

    def cells(self) -> tuple[str, str, str, str]:
        """Returns the name, the value, the target with its verdict, and the detail."""
        target = ""
        for words, limit in (("at least", self.at_least), ("at most", self.at_most)):
            if limit is not None:
                target = f"{words} {self._shown(limit)}: {'met' if self.met else 'MISSED'}"
        return self.name, self._shown(self.value), target, self.detail

    def _shown(self, value: float) -> str:
        number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return number + self.unit if self.unit.startswith(("x", "%")) else f"{number} {self.unit}"
