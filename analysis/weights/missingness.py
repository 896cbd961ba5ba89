"""Whether patients with a missing covariate have the event more or less often than patients like them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from analysis.base.errors import listing
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from analysis.weights.variance import variance_of

FALSE_ALARM_RATE = 0.01
# The dependence matters if leaving the incomplete patients out would move the mean risk by this factor.
_NOTABLE_FACTOR = 1.05
_FEWEST_IN_A_GROUP = 10
_MOST_LEVELS = 20
_KNOTS = np.array([-1, 0, 1])


class Missingness(NamedTuple):
    """Gaps in the `columns` depend on the event by period `time`.

    `factor` is the incidence in all patients over the one that the complete patients lead one to expect for them.
    """

    columns: list[str]
    time: int
    p_value: float
    factor: float
    factor_lower: float
    factor_upper: float

    @property
    def description(self) -> str:
        side = "more" if self.factor > 1 else "less"
        return (
            f"patients with a missing value have the event {side} often than similar patients without. Among all "
            f"patients it is {self.factor:.2f} times as common ({self.factor_lower:.2f} to {self.factor_upper:.2f}) "
            "as the complete ones suggest"
        )

    @property
    def caution(self) -> str:
        return (
            f"Whether {listing(self.columns)} is missing depends on the outcome: {self.description}. Leaving those "
            'patients out, or filling their gaps without the outcome, biases the results. Set missing="multiple".'
        )


def outcome_dependent_missingness(cohort: Cohort, columns: list[str]) -> Missingness | None:
    """Test each incomplete column, and having any gap, against the event by the last period that anyone reaches.

    Gaps that depend only on covariates leave a model unbiased, so the columns that everyone has are allowed for:
    the event Y and the gap M are both regressed on them, by least squares with the scores' weights w. With the
    residuals y and m, the statistic is sum(w y m), which is 0 on average if M is unrelated to Y given those columns.
    The tests share one error rate by Bonferroni's rule.

    Returns None unless the dependence is both clear and large enough to move the mean risk.
    """
    gaps = cohort.data[columns].isna()
    is_incomplete = gaps.any(axis=1).to_numpy()
    if not _can_be_compared(is_incomplete) or not cohort.events:
        return None
    weights = Weights(cohort)
    followed = np.flatnonzero(weights.censoring.reached)
    if not followed.size:
        return None
    time = min(int(followed[-1]) + 1, _most_events_by(cohort))
    comparison = _Comparison(Outcome(weights, time), cohort.data[gaps.columns[~gaps.any()]])

    tested = [name for name in columns if _can_be_compared(gaps[name].to_numpy())]
    p_values = pd.Series({name: comparison.p_value(gaps[name].to_numpy()) for name in tested}, dtype=float)
    tests = len(tested) + 1 if gaps.any().sum() > 1 else 1
    p_value = min([comparison.p_value(is_incomplete), *p_values]) * tests
    factor, lower, upper = comparison.factor(is_incomplete)
    if not p_value < FALSE_ALARM_RATE or 1 / _NOTABLE_FACTOR < factor < _NOTABLE_FACTOR:
        return None
    named = p_values.index[p_values * tests < FALSE_ALARM_RATE].tolist() or gaps.columns[gaps.any()].tolist()
    return Missingness(named, time, p_value, factor, lower, upper)


def _can_be_compared(has_gap: np.ndarray) -> bool:
    smaller_group = min(np.count_nonzero(has_gap), np.count_nonzero(~has_gap))
    return bool(smaller_group >= _FEWEST_IN_A_GROUP)


def _most_events_by(cohort: Cohort) -> int:
    """The period by which nine tenths of the events have happened. Later the censoring weights add mostly noise."""
    periods = cohort.period[cohort.status == EVENT]
    return int(np.quantile(periods, 0.9, method="inverted_cdf"))


class _Comparison:
    """The event by one time, after allowing for the covariates that everyone has."""

    def __init__(self, outcome: Outcome, covariates: pd.DataFrame) -> None:
        self._outcome = outcome
        columns = [np.ones((len(covariates), 1))]
        columns += [_regressors(cells) for _, cells in covariates.items()]
        self._matrix = np.hstack(columns)
        weighted = self._matrix.T * outcome.weight
        self._projection = np.linalg.pinv(weighted @ self._matrix, rcond=1e-10, hermitian=True) @ weighted
        self._event_residual = self._residual(outcome.is_case)

    def _residual(self, values: np.ndarray) -> np.ndarray:
        return values - self._matrix @ (self._projection @ values)

    def p_value(self, has_gap: np.ndarray) -> float:
        """The larger of two p-values, since each is too eager in a small group with few or with many events.

        One takes the variance from the patients' influences. The other permutes the gaps among the patients.
        """
        outcome = self._outcome
        gap_residual = self._residual(has_gap)
        products = gap_residual * self._event_residual
        covariance = outcome.mean(products)
        robust = variance_of(outcome.mean_influence(products), outcome.cohort)
        permuted = np.mean(gap_residual**2) * np.sum((outcome.weight * self._event_residual) ** 2)
        std_error = max(robust.std_error, np.sqrt(permuted))
        if std_error < 1e-9:
            return 1.0
        return float(2 * stats.t.sf(abs(covariance) / std_error, robust.df))

    def factor(self, has_gap: np.ndarray) -> tuple[float, float, float]:
        """F / (F - s d) with its 95% limits, for the incidence F and the share s with a gap.

        d = sum(w y m) / sum(w m^2) is how much more often those with a gap have the event.
        """
        outcome = self._outcome
        gap_residual = self._residual(has_gap)
        spread = max(outcome.mean(gap_residual**2), 1e-12)
        difference = outcome.mean(gap_residual * self._event_residual) / spread
        unexplained = self._event_residual - difference * gap_residual
        variance = variance_of(outcome.mean_influence(gap_residual * unexplained) / spread, outcome.cohort)
        differences = difference + np.array([0, -1, 1]) * variance.quantile * variance.std_error
        expected = outcome.incidence - outcome.mean(has_gap) * differences
        factor, lower, upper = outcome.incidence / np.maximum(expected, outcome.incidence / 100)
        return float(factor), float(lower), float(upper)


def _regressors(cells: pd.Series) -> np.ndarray:
    """A 0/1 column for each common category, or a measurement's normal scores as a broken line."""
    if cells.dtype.kind != "f" or cells.nunique() <= 2:
        common = cells.value_counts().index[1:_MOST_LEVELS]
        return 1.0 * (cells.to_numpy()[:, None] == common.to_numpy())
    scores = special.ndtri((stats.rankdata(cells) - 0.5) / len(cells))
    return np.column_stack([scores, np.maximum(scores[:, None] - _KNOTS, 0)])
