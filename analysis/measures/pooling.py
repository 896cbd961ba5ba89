"""Random-effects meta-analysis: pooling estimates from several centres, and testing whether they differ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special


class Scale(NamedTuple):
    """A transform under which a score is nearly normal. Its derivative carries a standard error over."""

    transform: Callable[[np.ndarray], np.ndarray]
    derivative: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]


LINEAR = Scale(np.positive, np.ones_like, np.positive)
_LOG = Scale(np.log, np.reciprocal, np.exp)
_LOGIT = Scale(special.logit, lambda share: 1 / (share * (1 - share)), special.expit)
# The scale on which each score is pooled, unless it is the linear one.
SCALES = {"observed_expected": _LOG, "auc": _LOGIT, "concordance": _LOGIT, "brier": _LOGIT}


class Pooled(NamedTuple):
    """The mean with its 95% interval, and the 95% prediction interval for a new centre.

    `tau` is the standard deviation between centres, and `p_value` is Cochran's test that it is 0.
    """

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    prediction_lower: float = np.nan
    prediction_upper: float = np.nan
    tau: float = np.nan
    p_value: float = np.nan


class _WeightedMean(NamedTuple):
    """With weights w = 1 / variance: the mean m = sum(w y) / sum(w), and Cochran's Q = sum(w (y - m)^2)."""

    weights: np.ndarray
    mean: float
    q: float

    @classmethod
    def of(cls, estimates: np.ndarray, variances: np.ndarray) -> "_WeightedMean":
        weights = 1 / variances
        mean = weights @ estimates / weights.sum()
        return cls(weights, mean, weights @ (estimates - mean) ** 2)


def pool(estimates: np.ndarray, variances: np.ndarray) -> Pooled:
    """Pool k independent estimates y ~ N(mu, variance + tau^2).

    With weights w = 1 / (variance + tau^2), mu is their weighted mean. Its variance after Knapp and Hartung is
    V = Q / ((k - 1) sum(w)), with a t reference on k - 1 degrees of freedom. The prediction interval is
    mu +- t(k - 2) sqrt(V + tau^2). So the mean needs two estimates, and the prediction interval three.

    References
    ----------
    Viechtbauer, the manual of the R package metafor: `rma.uni` with method "REML" and test "knha".
    """
    count = len(estimates)
    if count < 2:
        return Pooled()
    tau = _reml_tau(estimates, variances)
    weights, mean, q = _WeightedMean.of(estimates, variances + tau**2)
    variance = q / (count - 1) / weights.sum()

    margin = special.stdtrit(count - 1, 0.975) * np.sqrt(variance)
    prediction_margin = np.nan
    if count > 2:
        prediction_margin = special.stdtrit(count - 2, 0.975) * np.sqrt(variance + tau**2)
    cochran = _WeightedMean.of(estimates, variances).q
    return Pooled(
        estimate=mean,
        lower=mean - margin,
        upper=mean + margin,
        prediction_lower=mean - prediction_margin,
        prediction_upper=mean + prediction_margin,
        tau=tau,
        p_value=special.chdtrc(count - 1, cochran),
    )


def _reml_tau(estimates: np.ndarray, variances: np.ndarray) -> float:
    """The tau that minimises the restricted deviance Q - sum(log w) + log(sum(w))."""

    def deviance(tau: float) -> float:
        weights, _, q = _WeightedMean.of(estimates, variances + tau**2)
        return q - np.log(weights).sum() + np.log(weights.sum())

    # The deviance can have two minima, so a grid finds the lower one first.
    grid = np.append(0, np.geomspace(1e-4, 2, 60) * np.ptp(estimates))
    best = int(np.argmin([deviance(tau) for tau in grid[:-1]]))
    if best == 0:
        return 0.0
    neighbours = (grid[best - 1], grid[best + 1])
    return optimize.minimize_scalar(deviance, bounds=neighbours, options={"xatol": 1e-10}).x


def homogeneity_tests(estimates: np.ndarray, variances: np.ndarray, left_out: bool) -> tuple[float, np.ndarray]:
    """The p-value that all estimates have one mean (Cochran's Q), and for each that it has the mean of the others.

    An estimate's distance from the weighted mean has the variance v (1 - h), where h = w / sum(w) is its leverage.
    An estimate from a model that was fitted with its centre `left_out` already is a distance from the others'
    mean, which is 1 / (1 - h) times as large, so it is scaled back.
    """
    if len(estimates) < 2 or not variances.all():
        return np.nan, np.full(len(estimates), np.nan)
    weights = 1 / variances
    leverage = weights / weights.sum()
    distances = estimates - leverage @ estimates
    if left_out:
        distances = distances * (1 - leverage)
        distances = distances - leverage @ distances
    terms = distances**2 / variances
    p_all = float(special.chdtrc(len(terms) - 1, terms.sum()))
    p_each = special.chdtrc(1, terms / (1 - leverage))
    return p_all, p_each
