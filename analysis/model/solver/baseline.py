"""The two baselines, as linear maps between their coefficients and the periods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from analysis.base.errors import InputError
from analysis.model.formula.splines import baseline_basis
from analysis.model.solver.links import Link
from analysis.weights.factored import FactoredSums
from analysis.weights.periods import Weights


class Baseline(ABC):
    """`constant` are the coefficients that add 1 in every period, `penalised` the positions under penalty.

    An empty period has no event and a certain period nothing but events. Neither has a finite estimate.
    """

    name: str
    constant: np.ndarray
    penalised: np.ndarray

    def __init__(self, horizon: int, empty: Sequence[int] = (), certain: Sequence[int] = ()) -> None:
        self.horizon, self.empty, self.certain = horizon, list(empty), list(certain)
        self.estimated = np.ones(horizon, dtype=bool)
        self.estimated[[period - 1 for period in (*empty, *certain)]] = False

    @property
    def size(self) -> int:
        return len(self.constant)

    @abstractmethod
    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """B times the coefficients, where B is periods x coefficients."""

    @abstractmethod
    def project(self, by_period: np.ndarray) -> np.ndarray:
        """B' times the values."""

    @abstractmethod
    def gram(self, weights: np.ndarray) -> np.ndarray:
        """B' diag(weights) B."""

    @abstractmethod
    def start(self, events: np.ndarray, at_risk: np.ndarray, link: Link) -> np.ndarray: ...


class SplineBaseline(Baseline):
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
        return self.constant * link.predictor(events.sum() / (at_risk.sum() + 1))


class DiscreteBaseline(Baseline):
    name = "discrete"

    def __init__(self, horizon: int, empty: Sequence[int], certain: Sequence[int]) -> None:
        super().__init__(horizon, empty, certain)
        self.constant = np.ones(self.estimated.sum())
        self.penalised = np.arange(0)

    @classmethod
    def learn(cls, weights: Weights) -> "DiscreteBaseline":
        cohort, ones = weights.cohort, np.ones((len(weights.cohort), 1))
        events = np.bincount(weights.event_column, minlength=cohort.horizon)
        certain = (events > 0) & (FactoredSums(weights).over_patients(ones[:, 0], ones)[0] < 1e-9)
        if not np.any((events > 0) & ~certain):
            raise InputError("Everyone at risk has the event in the same period. Use a shorter interval.")
        periods = np.arange(1, cohort.horizon + 1)
        return cls(cohort.horizon, periods[events == 0].tolist(), periods[certain].tolist())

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
