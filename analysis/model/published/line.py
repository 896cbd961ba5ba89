"""A straight line on the cloglog scale, which is how risks are recalibrated."""

from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError
from analysis.base.yaml_file import Value
from analysis.model.published.typed_file import entries, number


class Line(NamedTuple):
    """cloglog(new risk) = intercept + slope x cloglog(risk), where cloglog(p) = log(-log(1 - p))."""

    intercept: float = 0.0
    slope: float = 1.0

    @classmethod
    def parse(cls, content: Value, what: str) -> "Line":
        given = entries(content, what, cls._fields)
        line = cls(**{name: number(value, f"the {name} of {what}") for name, value in given.items()})
        if line.slope <= 0:
            raise InputError(f"the slope of {what} must be above 0. Check that it is not swapped with the intercept.")
        return line

    def move(self, risk: np.ndarray) -> np.ndarray:
        """The new risks. A risk of 0 or 1 stays as it is."""
        with np.errstate(divide="ignore", over="ignore"):
            cloglog = np.log(-np.log1p(-risk))
            return -np.expm1(-np.exp(self.intercept + self.slope * cloglog))

    def then(self, later: "Line") -> "Line":
        """The one line that does what this one and then the `later` one do."""
        return Line(later.intercept + later.slope * self.intercept, later.slope * self.slope)
