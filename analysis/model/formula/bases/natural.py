"""ns() and rcs(): cubic splines that are straight beyond their outer knots, with the columns that R gives them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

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
from analysis.model.formula.bases.knots import BOUNDARY, given_knots, harrell_knots, knots_as_in_splines
from analysis.model.formula.splines import continued_straight

_CUBIC = 3
_FEWEST_RCS_KNOTS = 3
_DEFAULT_RCS_KNOTS = 5


@dataclass(frozen=True, eq=False)
class _NaturalCubic(Basis):
    """`knots` holds all knots, the outer ones too. There is one column fewer than there are knots."""

    knots: np.ndarray

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        knots = stored_numbers(shape, "knots")
        if knots.ndim != 1 or len(knots) < 2 or np.any(np.diff(knots) <= 0):
            raise ValueError(f"the knots of {text} do not rise")
        return cls(knots)

    @property
    def shape(self) -> Shape:
        return {"knots": self.knots.tolist()}

    @property
    def pieces(self) -> Pieces:
        return Pieces(self.knots, _CUBIC)


class NaturalSpline(_NaturalCubic):
    """ns(x, df, knots, Boundary.knots): the cubic B-splines, combined to have no curvature at the boundary.

    References
    ----------
    Hastie (1992), Statistical Models in S, chapter 7, as cited for `ns` in R's splines.
    """

    options = ("df", "knots", BOUNDARY)
    name = "natural cubic spline"

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        df = require_count(f"df in {text}", options.get("df", 1), 1, MOST_COLUMNS)
        low, inner, high = knots_as_in_splines(text, options, values, inner_count=df - 1)
        require_distinct(text, values, len(inner) + 1)
        return cls(np.array([low, *inner, high]))

    def expand(self, values: np.ndarray) -> np.ndarray:
        return continued_straight(self._curve, values, self.knots[0], self.knots[-1]).T

    @cached_property
    def _curve(self) -> BSpline:
        padded = np.pad(self.knots, _CUBIC, mode="edge")
        # The first B-spline is left out, since the baseline holds the constant.
        kept = np.eye(len(padded) - _CUBIC - 1)[:, 1:]
        curvature = BSpline(padded, kept, _CUBIC)(self.knots[[0, -1]], nu=2)
        without_curvature = np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
        return BSpline(padded, kept @ without_curvature, _CUBIC)


class RestrictedCubicSpline(_NaturalCubic):
    """rcs(x, parms): `parms` is the number of knots, or the knots t_1 < ... < t_k themselves.

    The columns are x and, for j = 1 to k - 2,

        {(x - t_j)₊³ - (x - t_{k-1})₊³ (t_k - t_j) / d + (x - t_k)₊³ (t_{k-1} - t_j) / d} / (t_k - t_1)²,

    where d = t_k - t_{k-1}, and z₊ is z if that is positive and otherwise 0.

    References
    ----------
    `rcspline.eval` in Harrell's R package Hmisc, with its default norm.
    """

    options = ("parms", "knots", "nk")
    name = "restricted cubic spline"

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        if len(options) > 1:
            raise InputError(f"Give {text!r} either the number of knots or the knots, as in rcs(age, c(40, 55, 70)).")
        given = next(iter(options.values()), _DEFAULT_RCS_KNOTS)
        if isinstance(given, list | tuple):
            knots = given_knots(text, given)
            _require_patients_between(text, knots, values)
        else:
            count = require_count(f"The number of knots in {text}", given, _FEWEST_RCS_KNOTS, MOST_COLUMNS)
            knots = harrell_knots(values, count)
        if len(knots) < _FEWEST_RCS_KNOTS:
            raise InputError(
                f"{text!r} needs {_FEWEST_RCS_KNOTS} different knots, and has {len(knots)}. Choose them as in "
                "rcs(age, c(40, 55, 70)), or use the plain column."
            )
        return cls(knots)

    def expand(self, values: np.ndarray) -> np.ndarray:
        knots = self.knots
        cubes = np.maximum(values - knots[:, None], 0) ** _CUBIC
        last_gap = knots[-1] - knots[-2]
        of_last_but_one = np.outer((knots[-1] - knots[:-2]) / last_gap, cubes[-2])
        of_last = np.outer((knots[-2] - knots[:-2]) / last_gap, cubes[-1])
        curved = (cubes[:-2] - of_last_but_one + of_last) / (knots[-1] - knots[0]) ** 2
        return np.vstack([values, curved])


def _require_patients_between(text: str, knots: np.ndarray, values: np.ndarray) -> None:
    if not np.any((values > knots[0]) & (values < knots[-1])) and len(knots) >= _FEWEST_RCS_KNOTS:
        raise InputError(f"No patient lies between the knots of {text!r}. Give them in the column's unit.")
