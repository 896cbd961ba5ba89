"""A straight line on the cloglog scale, which is how risks are recalibrated."""

from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.base.yaml_file import Value
from analysis.model.published.typed_file import entries, number


class Line(NamedTuple):
    """cloglog(new risk) = intercept + slope x cloglog(risk), where cloglog(p) = log(-log(1 - p)).

    No line can move a risk of 0 or 1, so the new risks may also be held between a `floor` and a `ceiling`.
    """

    intercept: float = 0.0
    slope: float = 1.0
    floor: float = 0.0
    ceiling: float = 1.0

    @classmethod
    def parse(cls, content: Value, what: str) -> "Line":
        given = entries(content, what, cls._fields)
        line = cls(**{name: number(value, f"the {name} of {what}") for name, value in given.items()})
        if line.slope <= 0:
            raise InputError(f"the slope of {what} must be above 0. Check that it is not swapped with the intercept.")
        if not 0 <= line.floor <= line.ceiling <= 1:
            raise InputError(f"the floor and the ceiling of {what} must be risks from 0 to 1, the floor the lower.")
        return line

    @property
    def is_bounded(self) -> bool:
        return self.floor > 0 or self.ceiling < 1

    @property
    def content(self) -> dict[str, float]:
        """As a file holds it."""
        return self._asdict() if self.is_bounded else {"intercept": self.intercept, "slope": self.slope}

    def move(self, risk: np.ndarray) -> np.ndarray:
        """The new risks."""
        with np.errstate(divide="ignore", over="ignore"):
            cloglog = np.log(-np.log1p(-risk))
            moved = -np.expm1(-np.exp(self.intercept + self.slope * cloglog))
        return np.clip(moved, self.floor, self.ceiling)

    def then(self, later: "Line") -> "Line":
        """The one line that does what this one and then the `later` one do."""
        floor, ceiling = later.move(np.array([self.floor, self.ceiling])).tolist()
        return Line(later.intercept + later.slope * self.intercept, later.slope * self.slope, floor, ceiling)
