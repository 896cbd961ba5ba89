"""Weighted binary regressions of the outcome by a time on the predicted risk, and the risk slope."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.measures.risks.extremes import Extremes
from analysis.model.solver.links import LINKS, Link, Terms
from analysis.model.solver.newton import DivergenceError, Point, maximise
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Rows
from analysis.weights.variance import Leverage, Variance, variance_of

# Values closer than this on a link's scale count as equal.
EQUAL = 1e-6
_FEWEST_CASES = 5
_RISK_FLOOR = 1e-9
# A remaining step of this size is taken without a check, and leaves an error of its square.
_TOLERANCE = 1e-6
# Several regressions share this between them. It saves a step, and moves their estimates by about 1e-7.
_JOINT_TOLERANCE = 1e-4
# Under separation the likelihood flattens while Newton's steps stay longer than this.
_LONGEST_LAST_STEP = 0.01
# With more patients the overhead no longer matters, and a batch would not fit in the processor's cache.
_MOST_BATCHED_PATIENTS = 5000
_CACHED_PATIENTS = 2**14


def transformed(risk: np.ndarray, link: str) -> np.ndarray:
    """The risks on the scale of the link, kept finite. Where 0 and 1 then lie is arbitrary: see `Extremes`."""
    return LINKS[link].predictor(np.minimum(np.maximum(risk, _RISK_FLOOR), 1 - _RISK_FLOOR))


class Regression:
    """link(P(case)) = offset + beta @ basis, for a basis of columns x patients, among the patients `included`.

    beta maximises the sum of w (y log P + (1 - y) log(1 - P)), where y is 1 for a case and w the outcome's weight.
    With too few cases or controls, or under separation, it is NaN. It is fitted when first needed.

    References
    ----------
    Logistic regression with inverse probability of censoring weights, as `wglm` in R's riskRegression package.
    """

    def __init__(
        self,
        outcome: Outcome,
        link: Link,
        basis: np.ndarray,
        start: np.ndarray,
        offset: np.ndarray | None = None,
        included: np.ndarray | None = None,
    ) -> None:
        patients = len(outcome.weight)
        self.outcome = outcome
        self.link = link
        self.basis = basis
        self.start = start
        self.offset = np.zeros(patients) if offset is None else offset
        # With a mean weight of 1, the tolerance is in the usual units of a log-likelihood.
        self.weight = outcome.weight * patients
        if included is not None:
            self.weight *= included

    @property
    def has_enough_patients(self) -> bool:
        cases = np.count_nonzero(self.weight[self.outcome.is_case])
        controls = np.count_nonzero(self.weight) - cases
        return bool(cases >= _FEWEST_CASES and controls >= _FEWEST_CASES)

    @cached_property
    def beta(self) -> np.ndarray:
        if self.has_enough_patients:
            with suppress(DivergenceError):
                return _fit([self])[0]
        return np.full(len(self.basis), np.nan)

    @cached_property
    def _terms(self) -> Terms:
        """Each patient's weighted terms at the estimate."""
        terms = np.empty((3, len(self.weight)))
        for rows in _cached_blocks(len(self.weight)):
            unweighted = _Batch([self], rows).terms(self.beta)
            terms[:, rows] = np.concatenate(unweighted) * self.weight[rows]
        return Terms(*terms)

    def _information_of(self, rows: Rows) -> np.ndarray:
        basis = self.basis[:, rows]
        return basis * self._terms.information[rows] @ basis.T

    @cached_property
    def influence(self) -> np.ndarray:
        """Patients x coefficients: the inverse information times each patient's score, with the influence on G."""
        if np.isnan(self.beta).any():
            return np.full(self.basis.T.shape, np.nan)
        scores = np.array([self.outcome.influence(column * self._terms.score) for column in self.basis])
        return scores.T @ np.linalg.inv(self._information_of(slice(None)))

    @cached_property
    def variance(self) -> Variance:
        leverage = None
        if self.outcome.cohort.design.cluster is not None and np.isfinite(self.beta).all():
            leverage = Leverage(self._information_of(slice(None)), self._information_of)
        return variance_of(self.influence, self.outcome.cohort, leverage=leverage)

    def estimate(self, position: int) -> Estimate:
        def influence() -> np.ndarray:
            return self.influence[:, position]

        def variance() -> Variance:
            return Variance(self.variance.covariance[position, position, None, None], self.variance.df)

        return Estimate(self.beta[position], influence, "linear", self.outcome.cohort, own_variance=variance)


class _Batch:
    """Regressions of one link and one shape, as a single likelihood: the sum of theirs, over the patients `rows`."""

    def __init__(self, regressions: list[Regression], rows: slice = slice(None)) -> None:
        self._link = regressions[0].link
        self._basis = _stack([each.basis[:, rows] for each in regressions])
        self._offset = _stack([each.offset[rows] for each in regressions])
        self._weight = _stack([each.weight[rows] for each in regressions])
        self._cases = np.flatnonzero(_stack([each.outcome.is_case[rows] for each in regressions]))
        self._weighted_basis = self._basis * self._weight[:, None]

    def terms(self, beta: np.ndarray) -> Terms:
        """Regressions x patients: the unweighted log-likelihood and its derivatives in the predictor."""
        coefficients = beta.reshape(len(self._basis), -1)
        predictor = np.einsum("rc,rcp->rp", coefficients, self._basis) + self._offset
        terms = self._link.no_event(predictor)
        case_terms = self._link.event(predictor.take(self._cases))
        for of_all, of_cases in zip(terms, case_terms, strict=True):
            of_all.put(self._cases, of_cases)
        return terms

    def sums(self, beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, and each regression's gradient and information."""
        terms = self.terms(beta)
        gradient = self._weighted_basis @ terms.score[:, :, None]
        scaled_basis = self._weighted_basis * terms.information[:, None]
        information = scaled_basis @ self._basis.transpose(0, 2, 1)
        return float(np.vdot(self._weight, terms.value)), gradient, information


def _fit(regressions: list[Regression]) -> np.ndarray:
    """Regressions x coefficients. It fails if any one of the regressions does."""
    count = len(regressions)
    size, patients = regressions[0].basis.shape
    batches = [_Batch(regressions, rows) for rows in _cached_blocks(patients)]
    # The regressions share no coefficient, so their joint information is block diagonal.
    regression_of = np.arange(count).repeat(size)
    diagonal_blocks = np.flatnonzero(regression_of[:, None] == regression_of)

    def evaluate(beta: np.ndarray) -> Point:
        value = 0.0
        gradient = np.zeros(len(beta))
        blocks = np.zeros((count, size, size))
        for batch in batches:
            own_value, own_gradient, own_blocks = batch.sums(beta)
            value += own_value
            gradient += own_gradient.ravel()
            blocks += own_blocks
        information = np.zeros((len(beta), len(beta)))
        information.put(diagonal_blocks, blocks)
        return Point(beta, value, gradient, information)

    start = np.concatenate([each.start for each in regressions])
    tolerance = _TOLERANCE if count == 1 else _JOINT_TOLERANCE
    optimum = maximise(evaluate, evaluate(start), np.zeros(len(start)), tolerance)
    if np.abs(optimum.step).max() >= _LONGEST_LAST_STEP:
        raise DivergenceError
    return optimum.beta.reshape(count, size)


def _cached_blocks(patients: int) -> list[slice]:
    return [slice(first, first + _CACHED_PATIENTS) for first in range(0, patients, _CACHED_PATIENTS)]


def _stack(arrays: list[np.ndarray]) -> np.ndarray:
    """Along a new first axis. A single array is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def fit_together(regressions: Iterable[Regression]) -> None:
    """Fit small regressions in batches, which saves the overhead of many short array operations.

    Those that are left out, or whose batch fails, are fitted one by one when they are needed.
    """
    batches = defaultdict(list)
    for regression in regressions:
        if len(regression.weight) <= _MOST_BATCHED_PATIENTS and regression.has_enough_patients:
            batches[regression.link, regression.basis.shape].append(regression)
    for batch in batches.values():
        with suppress(DivergenceError):
            for regression, beta in zip(batch, _fit(batch), strict=True):
                regression.beta = beta


def rough_level(outcome: Outcome, risk: np.ndarray) -> float:
    """About the shift that calibrates small risks in the large, on either scale. It makes a good start for a fit.

    It is the log of observed over expected events in a Poisson model, where a case is at risk for half the time.
    """
    rate = risk * (1 + risk / 2)
    expected = outcome.mean(rate * (1 - outcome.is_case / 2))
    return math.log(outcome.incidence / expected) if outcome.incidence and expected else 0.0


class RiskLine:
    """With x = log(-log(1 - risk)), the line cloglog P(case) = a + b x, and the `level` a given b = 1.

    The risk slope is b, and the risk intercept that level. Both leave out risks of almost 0 or 1 (see `Extremes`).
    The `line` is fitted as (a + b centre) + b (x - centre).

    References
    ----------
    van Geloven et al. (2022), BMJ, the guide to validating prediction models with competing risks. It fits these
    lines to pseudo-observations, where this class uses the censoring weights.
    """

    def __init__(self, outcome: Outcome, risk: np.ndarray) -> None:
        link = LINKS["cloglog"]
        included = Extremes.of(risk).is_ordinary
        predictor = transformed(risk, "cloglog")
        ordinary = predictor[included] if included.any() else predictor
        self.centre = float(ordinary.sum() / len(ordinary))
        has_spread = ordinary.max() - ordinary.min() > EQUAL

        basis = np.ones((2, len(risk)))
        # Equal risks leave the second column 0, and so give no slope.
        basis[1] = predictor - self.centre if has_spread else 0
        shift = rough_level(outcome, risk)
        self.level = Regression(outcome, link, basis[:1], np.array([shift]), predictor, included)
        self.line = Regression(outcome, link, basis, np.array([self.centre + shift, 1]), included=included)

    @property
    def coefficients(self) -> tuple[float, float]:
        """a and b."""
        at_centre, slope = self.line.beta.tolist()
        return at_centre - slope * self.centre, slope

    def estimates(self) -> dict[str, Estimate]:
        return {"risk_slope": self.line.estimate(1), "risk_intercept": self.level.estimate(0)}


def risk_slope(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """The `risk_slope` and the `risk_intercept` of `RiskLine`."""
    return RiskLine(outcome, risk).estimates()
