"""s(x): a penalised spline."""

from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np

from analysis.base.errors import InputError, require_count
from analysis.model.formula.bases.basis import (
    MOST_COLUMNS,
    Basis,
    Options,
    Pieces,
    Shape,
    require_distinct,
    stored_numbers,
)
from analysis.model.formula.bases.scale import LongTailScale, is_long_tailed
from analysis.model.formula.splines import SPLINES, degree, pspline_basis

_FEWEST_SPLINES = 4
# The share of patients at each end of a long-tailed value who lie beyond the knots.
_BEYOND_THE_KNOTS = 0.005


@dataclass(frozen=True)
class Smooth(Basis):
    """A P-spline with evenly spaced knots from `low` to `high`, which runs straight on beyond them.

    Its first column is a straight line, and the others are penalised. If x is long-tailed, most patients would lie
    between two such knots. The spline is then one in `scale`(x), and its knots leave out the most extreme patients.
    """

    options = ("n_splines", "smoothing")
    name = "penalised spline"

    low: float
    high: float
    n_splines: int
    scale: LongTailScale | None = None

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        ordered = np.sort(values)
        require_distinct(text, ordered, _FEWEST_SPLINES)
        smoothing = options.get("smoothing", 0)
        if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < np.inf):
            raise InputError(f"smoothing in {text} must be a number of at least 0.")
        splines = require_count("n_splines", options.get("n_splines", SPLINES), _FEWEST_SPLINES, MOST_COLUMNS)

        if not is_long_tailed(ordered):
            return cls(float(ordered[0]), float(ordered[-1]), splines)
        scale = LongTailScale.learn(ordered)
        low, high = scale.round_range(ordered, _BEYOND_THE_KNOTS)
        return cls(low, high, splines, scale)

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        splines = require_count("n_splines", shape["n_splines"], _FEWEST_SPLINES, MOST_COLUMNS)
        low = float(stored_numbers(shape, "low"))
        high = float(stored_numbers(shape, "high"))
        scale = None
        if "width" in shape:
            scale = LongTailScale(float(stored_numbers(shape, "centre")), float(stored_numbers(shape, "width")))
        if not low < high or (scale and not scale.width > 0):
            raise ValueError(f"the range of {text} is empty")
        return cls(low, high, splines, scale)

    @property
    def shape(self) -> Shape:
        shape: Shape = {"low": self.low, "high": self.high, "n_splines": self.n_splines}
        return shape | self.scale._asdict() if self.scale else shape

    @property
    def pieces(self) -> Pieces:
        power = degree(self.n_splines)
        count = self.n_splines - power + 1
        spaced = self.scale.evenly_spaced if self.scale else np.linspace
        return Pieces(spaced(self.low, self.high, count), power, self.scale)

    def expand(self, values: np.ndarray) -> np.ndarray:
        ends = np.array([self.low, self.high])
        if self.scale:
            values = self.scale(values)
            ends = self.scale(ends)
        return pspline_basis(values, ends[0], ends[1], self.n_splines).T[1:]
