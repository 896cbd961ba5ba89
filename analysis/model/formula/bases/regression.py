"""bs() and cr(): formulaic's unpenalised splines."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from formulaic.transforms import basis_spline, natural_cubic_spline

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
from analysis.model.formula.bases.knots import BOUNDARY, knots_as_in_splines

_DEFAULT_DF = 4
_HIGHEST_DEGREE = 5


@dataclass(frozen=True)
class _FormulaicSpline(Basis):
    """formulaic keeps the knots in a `state`. `given` are the factor's options."""

    text: str
    given: Options
    state: Shape

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        unlearned = cls(text, options, {})
        placement = unlearned._placement(values)
        learned: dict[str, object] = {}
        try:
            unlearned._columns(values, learned, **placement)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{text!r} cannot place its knots ({error}). Lower df.") from None
        return cls(text, options, {name: np.asarray(value).tolist() for name, value in learned.items()})

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        if "knots" not in shape:
            raise ValueError(f"{text} has no knots")
        return cls(text, options, dict(shape))

    @property
    def shape(self) -> Shape:
        return self.state

    @property
    def pieces(self) -> Pieces:
        return Pieces(np.unique(stored_numbers(self.state, "knots")), self.degree)

    @property
    def df(self) -> int:
        return require_count(f"df in {self.text}", self.given.get("df", _DEFAULT_DF), 2, MOST_COLUMNS)

    @property
    def degree(self) -> int:
        highest = _HIGHEST_DEGREE if "knots" in self.given else min(self.df, _HIGHEST_DEGREE)
        return require_count(f"degree in {self.text}", self.given.get("degree", 3), 1, highest)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return np.array(list(self._columns(values, dict(self.state)).values()))

    def _placement(self, values: np.ndarray) -> dict[str, object]:
        """The arguments that tell formulaic where the knots go."""
        if "knots" not in self.given:
            require_distinct(self.text, values, self.df)
            if BOUNDARY not in self.given:
                return {"df": self.df}
        low, inner, high = knots_as_in_splines(self.text, self.given, values, self._inner_count())
        return {"knots": inner.tolist(), "lower_bound": low, "upper_bound": high}

    @abstractmethod
    def _inner_count(self) -> int:
        """The number of inner knots that gives `df` columns."""

    @abstractmethod
    def _columns(self, values: np.ndarray, state: dict[str, object], **placement: object) -> Mapping[int, np.ndarray]:
        """An empty state is filled in."""


class BSplines(_FormulaicSpline):
    """bs(x, df, degree, knots, Boundary.knots): B-splines, as in R's splines. Their polynomials go on outside."""

    options = ("df", "degree", "knots", BOUNDARY)
    name = "B-spline"

    def _inner_count(self) -> int:
        return self.df - self.degree

    def _columns(self, values: np.ndarray, state: dict[str, object], **placement: object) -> Mapping[int, np.ndarray]:
        return basis_spline(values, degree=self.degree, extrapolation="extend", _state=state, **placement)


class CubicRegressionSpline(_FormulaicSpline):
    """cr(x, df, knots, Boundary.knots): a natural cubic spline whose columns are centred on the learning sample."""

    options = ("df", "knots", BOUNDARY)
    name = "natural cubic spline"

    @property
    def degree(self) -> int:
        return 3

    def _inner_count(self) -> int:
        return self.df - 1

    def _columns(self, values: np.ndarray, state: dict[str, object], **placement: object) -> Mapping[int, np.ndarray]:
        if "constraints" in state:
            state["constraints"] = np.array(state["constraints"], dtype=float)
        return natural_cubic_spline(values, constraints="center", _state=state, **placement)
