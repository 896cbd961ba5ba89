"""The functions that turn one number into several columns: s(), poly(), bs() and cr()."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Self

import numpy as np
from formulaic.transforms import basis_spline, natural_cubic_spline, poly

from analysis.base.errors import InputError, require_count
from analysis.model.formula.splines import SPLINES, pspline_basis

MOST_COLUMNS = 50

# A function's arguments after the first, by name.
Options = Mapping[str, object]
# What a basis learned, as model.json holds it.
Shape = dict[str, float | list[float]]


class Basis(ABC):
    """What a function learned from the learning sample, such as its knots. `text` is the factor, for messages."""

    # The names of its options, in the order in which they may be given without names.
    options: ClassVar[tuple[str, ...]]

    @classmethod
    @abstractmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self: ...

    @classmethod
    @abstractmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        """From the `shape` in a saved model."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def expand(self, values: np.ndarray) -> np.ndarray:
        """Columns x values, without a constant column."""


@dataclass(frozen=True)
class Smooth(Basis):
    """s(x): a P-spline from `low` to `high`. Its first column is a straight line, and the others are penalised."""

    options = ("n_splines", "smoothing")

    low: float
    high: float
    n_splines: int

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        _require_distinct(text, values, 4)
        smoothing = options.get("smoothing", 0)
        if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < np.inf):
            raise InputError(f"smoothing in {text} must be a number of at least 0.")
        splines = require_count("n_splines", options.get("n_splines", SPLINES), 4, MOST_COLUMNS)
        return cls(float(values.min()), float(values.max()), splines)

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        splines = require_count("n_splines", shape["n_splines"], 4, MOST_COLUMNS)
        low, high = np.array([shape["low"], shape["high"]], dtype=float).tolist()
        return cls(low, high, splines)

    @property
    def shape(self) -> Shape:
        return {"low": self.low, "high": self.high, "n_splines": self.n_splines}

    def expand(self, values: np.ndarray) -> np.ndarray:
        return pspline_basis(values, self.low, self.high, self.n_splines).T[1:]


@dataclass(frozen=True)
class Polynomial(Basis):
    """poly(x, degree): orthogonal polynomials, as in R. `alpha` and `norms2` define their three-term recurrence."""

    options = ("degree",)

    alpha: list[float]
    norms2: list[float]

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        degree = require_count(f"The size of {text}", options.get("degree", 1), 1, MOST_COLUMNS)
        _require_distinct(text, values, degree)
        state: dict[str, dict[int, float]] = {}
        poly(values, degree, _state=state)
        alpha = [float(state["alpha"][power]) for power in range(degree)]
        norms2 = [float(state["norms2"][power]) for power in range(degree + 1)]
        return cls(alpha, norms2)

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        return cls(np.array(shape["alpha"], dtype=float).tolist(), np.array(shape["norms2"], dtype=float).tolist())

    @property
    def shape(self) -> Shape:
        return {"alpha": self.alpha, "norms2": self.norms2}

    def expand(self, values: np.ndarray) -> np.ndarray:
        state = {"alpha": dict(enumerate(self.alpha)), "norms2": dict(enumerate(self.norms2))}
        return np.asarray(poly(values, len(self.alpha), _state=state)).T


@dataclass(frozen=True)
class _FormulaicSpline(Basis):
    """An unpenalised spline of formulaic's, which keeps its knots in a `state`."""

    text: str
    given: Options
    state: Shape

    @classmethod
    def learn(cls, text: str, options: Options, values: np.ndarray) -> Self:
        _require_distinct(text, values, require_count(f"The size of {text}", options.get("df", 4), 1, MOST_COLUMNS))
        learned: dict[str, object] = {}
        try:
            cls(text, options, {})._columns(values, learned)
        except ValueError as error:
            raise InputError(f"{text!r} cannot place its knots ({error}). Lower df.") from None
        return cls(text, options, {name: np.asarray(value).tolist() for name, value in learned.items()})

    @classmethod
    def restore(cls, text: str, options: Options, shape: Shape) -> Self:
        return cls(text, options, dict(shape))

    @property
    def shape(self) -> Shape:
        return self.state

    @property
    def df(self) -> int:
        return require_count(f"df in {self.text}", self.given.get("df", 4), 2, MOST_COLUMNS)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return np.array(list(self._columns(values, dict(self.state)).values()))

    @abstractmethod
    def _columns(self, values: np.ndarray, state: dict[str, object]) -> Mapping[int, np.ndarray]:
        """An empty state is filled in."""


class BSplines(_FormulaicSpline):
    """bs(x, df, degree): B-splines with knots at quantiles, as in R."""

    options = ("df", "degree")

    def _columns(self, values: np.ndarray, state: dict[str, object]) -> Mapping[int, np.ndarray]:
        degree = require_count(f"degree in {self.text}", self.given.get("degree", 3), 1, min(self.df, 5))
        return basis_spline(values, df=self.df, degree=degree, extrapolation="extend", _state=state)


class CubicRegressionSpline(_FormulaicSpline):
    """cr(x, df): a natural cubic spline with knots at quantiles, centred on the learning sample."""

    options = ("df",)

    def _columns(self, values: np.ndarray, state: dict[str, object]) -> Mapping[int, np.ndarray]:
        if "constraints" in state:
            state["constraints"] = np.array(state["constraints"], dtype=float)
        return natural_cubic_spline(values, df=self.df, constraints="center", _state=state)


BASES: dict[str, type[Basis]] = {"poly": Polynomial, "bs": BSplines, "cr": CubicRegressionSpline, "s": Smooth}


def _require_distinct(text: str, values: np.ndarray, more_than: int) -> None:
    if len(np.unique(values)) <= more_than:
        raise InputError(f"{text!r} needs more than {more_than} distinct values. Use the plain column.")
