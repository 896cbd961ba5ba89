"""poly(x, degree): orthogonal polynomials, as in R."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from formulaic.transforms import poly

from analysis.base.errors import require_count
from analysis.model.formula.bases.basis import (
    MOST_COLUMNS,
    Basis,
    Options,
    Pieces,
    Shape,
    require_distinct,
    stored_numbers,
)


@dataclass(frozen=True)
class Polynomial(Basis):
    """`alpha` and `norms2` define the polynomials' three-term recurrence."""

    options = ("degree",)
    name = "polynomial"

    alpha: list[float]
    norms2: list[float]

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        degree = require_count(f"The size of {text}", options.get("degree", 1), 1, MOST_COLUMNS)
        require_distinct(text, values, degree)
        state: dict[str, dict[int, float]] = {}
        poly(values, degree, _state=state)
        alpha = [float(state["alpha"][power]) for power in range(degree)]
        norms2 = [float(state["norms2"][power]) for power in range(degree + 1)]
        return cls(alpha, norms2)

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        return cls(stored_numbers(shape, "alpha").tolist(), stored_numbers(shape, "norms2").tolist())

    @property
    def shape(self) -> Shape:
        return {"alpha": self.alpha, "norms2": self.norms2}

    @property
    def pieces(self) -> Pieces:
        """It has no knots. In their place stand the mean less and plus two standard deviations."""
        mean = self.alpha[0]
        sd = np.sqrt(self.norms2[1] / self.norms2[0])
        return Pieces(np.array([mean - 2 * sd, mean + 2 * sd]), len(self.alpha))

    def expand(self, values: np.ndarray) -> np.ndarray:
        state = {"alpha": dict(enumerate(self.alpha)), "norms2": dict(enumerate(self.norms2))}
        return np.asarray(poly(values, len(self.alpha), _state=state)).T
