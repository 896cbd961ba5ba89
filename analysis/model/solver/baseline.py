"""The two baselines, as linear maps from their coefficients to the periods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from analysis.base.errors import InputError
from analysis.model.formula.splines import baseline_basis
from analysis.model.solver.links import Link
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Weights

# A sum of weights below this is rounding error.
_NOBODY = 1e-9


class Baseline(ABC):
    """The baseline coefficients γ0(t), for t = 1 to the horizon, as B θ for a matrix B of periods x coefficients.

    Attributes
    ----------
    constant : array
        The θ that adds 1 in every period.
    penalised : array
        The positions in θ that are under the smoothing penalty.
    empty, certain : list of int
        The periods without an event, and those with nothing but events. Neither kind has a finite estimate.
    estimated : array
        By period, whether it is of neither kind.

    References
    ----------
    Berger and Schmid, arXiv:2001.11240, equation (6).
    """

    name: str
    constant: np.ndarray
    penalised: np.ndarray

    def __init__(self, horizon: int, empty: Sequence[int] = (), certain: Sequence[int] = ()) -> None:
        self.horizon = horizon
        self.empty = list(empty)
        self.certain = list(certain)
        self.estimated = np.ones(horizon, dtype=bool)
        self.estimated[[period - 1 for period in (*empty, *certain)]] = False

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.constant)

    def matrix(self) -> np.ndarray:
        """B itself."""
        return self.expand(np.eye(self.size))

    @abstractmethod
    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """B times the coefficients."""

    @abstractmethod
    def project(self, by_period: np.ndarray) -> np.ndarray:
        """B' times the values."""

    @abstractmethod
    def gram(self, weights: np.ndarray) -> np.ndarray:
        """B' diag(weights) B."""

    @abstractmethod
    def start(self, events: np.ndarray, at_risk: np.ndarray, link: Link) -> np.ndarray:
        """The coefficients of the crude hazard, from each period's weighted counts."""


class SplineBaseline(Baseline):
    """A P-spline over time. Its coefficients are a constant, a slope, and the penalised second differences."""

    name = "pspline"

    def __init__(self, horizon: int) -> None:
        super().__init__(horizon)
        self.basis = baseline_basis(horizon)
        self.constant = np.eye(self.basis.shape[1])[0]
        self.penalised = np.arange(2, self.size)

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        return self.basis @ coefficients

    def project(self, by_period: np.ndarray) -> np.ndarray:
        return self.basis.T @ by_period

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return (self.basis.T * weights) @ self.basis

    def start(self, events: np.ndarray, at_risk: np.ndarray, link: Link) -> np.ndarray:
        # The 1 keeps the hazard below 1 where everyone has the event at once.
        crude_hazard = events.sum() / (at_risk.sum() + 1)
        return self.constant * link.predictor(crude_hazard)


class DiscreteBaseline(Baseline):
    """A coefficient for each period that has a finite estimate."""

    name = "discrete"

    def __init__(self, horizon: int, empty: Sequence[int], certain: Sequence[int]) -> None:
        super().__init__(horizon, empty, certain)
        self.constant = np.ones(self.estimated.sum())
        self.penalised = np.arange(0)

    @classmethod
    def learn(cls, weights: Weights) -> Self:
        """Find the cohort's empty and certain periods."""
        horizon = weights.cohort.horizon
        everyone = np.ones(len(weights.cohort))
        has_event = np.bincount(weights.event_column, minlength=horizon) > 0
        event_free = FactoredSums(weights).over_patients(everyone, everyone[:, None])[0]
        is_certain = has_event & (event_free < _NOBODY)
        if not np.any(has_event & ~is_certain):
            raise InputError("Everyone at risk has the event in the same period. Use a shorter interval.")
        periods = np.arange(1, horizon + 1)
        return cls(horizon, empty=periods[~has_event].tolist(), certain=periods[is_certain].tolist())

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        by_period = np.zeros((self.horizon, *coefficients.shape[1:]))
        by_period[self.estimated] = coefficients
        return by_period

    def project(self, by_period: np.ndarray) -> np.ndarray:
        return by_period[self.estimated]

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return np.diag(weights[self.estimated])

    def start(self, events: np.ndarray, at_risk: np.ndarray, link: Link) -> np.ndarray:
        return link.predictor(self.project(events) / self.project(at_risk))
