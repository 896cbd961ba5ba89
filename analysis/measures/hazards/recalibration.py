"""The paper's logistic recalibration model, logit(hazard) = a + b logit(prediction), and its three tests.

The tests are likelihood ratios: (i) `overall`, of a = 0 and b = 1; (ii) `in_the_large`, of a = 0 given b = 1; and
(iii) `refinement`, of b = 1 whatever a is.

References
----------
Berger and Schmid, arXiv 2001.11240, section 5.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.measures.hazards.histogram import Logits
from analysis.measures.hazards.person_periods import Cells, bounded
from analysis.model.solver.newton import DivergenceError, Optimum, Point, maximise
from analysis.weights.periods import Rows
from analysis.weights.variance import Leverage, Variance, variance_of, wald_p_value

TESTS = ("overall", "in_the_large", "refinement")
ESTIMATES = ("intercept", "slope", "offset_intercept")
P_VALUES = (*(f"p_{test}" for test in TESTS), *(f"p_{test}_adjusted" for test in TESTS))
_TEST_DF = np.array([2, 1, 1])
_MOST_UNPOOLED = 2**13
# Pooling's error grows steeply with the slope. Up to this one it stays near 1e-8 or below.
_STEEPEST_POOLED = 3
# Under separation the likelihood flattens while Newton's steps stay longer than this.
_LONGEST_LAST_STEP = 0.01
# exp overflows not far above this.
_LARGEST_PREDICTOR = 300


class Recalibration(NamedTuple):
    """`estimates` and `std_errors` in the order of ESTIMATES, and likelihood ratios in the order of TESTS.

    `variance_df` are the degrees of freedom of the errors, which are finite for clusters.
    """

    estimates: np.ndarray
    std_errors: np.ndarray
    statistics: np.ndarray
    variance_df: float = np.inf

    def tests(self, inflation: float | None) -> dict[str, np.ndarray]:
        """With an `inflation` such as 1 + N/n, also the tests that allow for the model's estimation error."""
        p_values = wald_p_value(self.statistics, _TEST_DF, self.variance_df)
        columns = {"statistic": self.statistics, "df": _TEST_DF, "p_value": p_values}
        if inflation is not None:
            adjusted = self.statistics / inflation
            columns["statistic_adjusted"] = adjusted
            columns["p_value_adjusted"] = wald_p_value(adjusted, _TEST_DF, self.variance_df)
        return columns


def calibration_row(estimates: Iterable[float], tests: Mapping[str, np.ndarray] | pd.DataFrame) -> dict[str, float]:
    """The estimates and the p-values of one calibration, as a row of a study's table."""
    row = dict(zip(ESTIMATES, estimates, strict=True))
    p_values = [*tests["p_value"], *tests.get("p_value_adjusted", ())]
    row.update(zip(P_VALUES, p_values, strict=False))
    return row


def fit_recalibration(cells: Cells) -> Recalibration:
    """If the predictions are all equal there is no slope, and a, b and their tests are NaN."""
    if not cells.event_hazard.size:
        raise InputError("The validation sample has no event of interest. Validate on more patients.")
    fitted = None
    if cells.count > _MOST_UNPOOLED:
        pooled = [cells.histogram.pooled_logits()]
        with suppress(InputError):
            fitted = _fit(cells, lambda: pooled)
    if fitted is None or abs(fitted.estimates[1]) > _STEEPEST_POOLED:
        fitted = _fit(cells, cells.logits)
    return _made_robust(fitted, cells) if cells.weights.need_robust_errors else fitted


class _Likelihood:
    """l(a, b) = sum of w y (a + b x) - sum of w log(1 + exp(a + b x)), where x is the predicted hazard's logit.

    The first sum needs only the events. The second needs only each x and its weight, which may come pooled.
    """

    def __init__(self, cells: Cells, blocks: Callable[[], Iterable[Logits]]) -> None:
        self._blocks = blocks
        event_weight = cells.weights.event_weight
        self._event_sums = np.array([event_weight.sum(), event_weight @ special.logit(cells.event_hazard)])
        self.latest = self(np.array([0.0, 1.0]))

    def __call__(self, beta: np.ndarray) -> Point:
        a, b = beta
        value = beta @ self._event_sums
        gradient = self._event_sums.copy()
        moments = np.zeros(3)
        for logit, weight in self._blocks():
            weighted_powers = np.array([weight, weight * logit, weight * logit**2])
            predictor = a + b * logit
            capped = np.minimum(predictor, _LARGEST_PREDICTOR)
            odds = np.exp(capped)
            survival = 1 / (1 + odds)
            hazard = odds * survival
            log_one_plus_odds = np.log1p(odds) + (predictor - capped)
            value -= weight @ log_one_plus_odds
            gradient -= weighted_powers[:2] @ hazard
            moments += weighted_powers @ (hazard * survival)
        self.latest = Point(beta, value, gradient, _information(moments))
        return self.latest

    def with_unit_slope(self, intercept: np.ndarray) -> Point:
        return _in_intercept(self(np.array([intercept[0], 1.0])))


def _information(moments: np.ndarray) -> np.ndarray:
    """The information on a and b, from the sums of w h (1 - h) times 1, x and x²."""
    return np.array([moments[:2], moments[1:]])


def _in_intercept(point: Point) -> Point:
    return Point(point.beta[:1], point.value, point.gradient[:1], point.information[:1, :1])


def _maximum(evaluate: Callable[[np.ndarray], Point], start: Point) -> Optimum:
    with suppress(DivergenceError):
        optimum = maximise(evaluate, start, np.zeros(len(start.beta)))
        if np.abs(optimum.step).max() <= _LONGEST_LAST_STEP:
            return optimum
    raise InputError(
        "The recalibration model has no finite estimate: the predictions separate the validation events "
        "from all other person-periods. Validate on more patients."
    )


def _fit(cells: Cells, blocks: Callable[[], Iterable[Logits]]) -> Recalibration:
    """Three nested fits, each of which starts from the last: nothing free, a alone, and both a and b."""
    likelihood = _Likelihood(cells, blocks)
    null = likelihood.latest
    offset = _maximum(likelihood.with_unit_slope, _in_intercept(null))
    offset_error = offset.point.information[0, 0] ** -0.5

    line = np.full(2, np.nan)
    line_errors = np.full(2, np.nan)
    line_value = np.nan
    if not cells.are_equal:
        full = _maximum(likelihood, likelihood.latest)
        line = full.beta
        line_errors = np.sqrt(np.diag(np.linalg.inv(full.point.information)))
        line_value = full.value

    gains = np.array([line_value - null.value, offset.value - null.value, line_value - offset.value])
    return Recalibration(
        estimates=np.append(line, offset.beta),
        std_errors=np.append(line_errors, offset_error),
        statistics=np.maximum(2 * gains, 0),
    )


def _sandwich(cells: Cells, a: float, b: float, size: int) -> tuple[Variance, np.ndarray]:
    """The robust variance of a alone (`size` 1) or of a and b (`size` 2), and the likelihood's information on them.

    Their scores are the sums of w (y - h) times 1 and times x, where h is the recalibrated hazard.
    """
    cohort = cells.weights.cohort
    moments = np.empty((len(cohort), 3))

    def terms() -> Iterator[tuple[slice, np.ndarray]]:
        for rows, predicted in cells.predictions.blocks():
            weight, outcome = cells.weights.table(rows)
            logit = special.logit(bounded(predicted))
            hazard = special.expit(a + b * logit)
            variance = weight * hazard * (1 - hazard)
            moments[rows, 0] = variance.sum(axis=1)
            moments[rows, 1] = np.einsum("it,it->i", variance, logit)
            moments[rows, 2] = np.einsum("it,it,it->i", variance, logit, logit)
            residual = weight * (outcome - hazard)
            yield rows, np.array([residual, residual * logit][:size])

    def information_of(rows: Rows) -> np.ndarray:
        return _information(moments[rows].sum(axis=0))[:size, :size]

    scores = cells.weights.influence(terms()).T
    information = information_of(slice(None))
    influence = scores @ np.linalg.inv(information)
    return variance_of(influence, cohort, leverage=Leverage(information, information_of)), information


def _made_robust(fitted: Recalibration, cells: Cells) -> Recalibration:
    """Sandwich errors, and likelihood ratios divided by their design effects.

    With x centred at its mean m, the line is level + b (x - m), and the information on level and b is diagonal.
    Each has a design effect: its sandwich variance over the likelihood's own. Divided by that, the signed roots of
    tests (ii) and (iii) are standard normal. With their correlation r, test (i) is (z1² - 2 r z1 z2 + z2²) / (1 - r²).
    """
    a, b, offset_intercept = fitted.estimates
    if cells.are_equal:
        variance, information = _sandwich(cells, offset_intercept, 1, size=1)
        design_effect = variance.covariance.item() * information.item()
        std_errors = fitted.std_errors * np.sqrt(design_effect)
        return Recalibration(fitted.estimates, std_errors, fitted.statistics / design_effect, variance.df)

    variance, information = _sandwich(cells, a, b, size=2)
    mean_logit = information[0, 1] / information[0, 0]
    centring = np.array([[1, mean_logit], [0, 1]])
    robust = centring @ variance.covariance @ centring.T
    model_based = centring @ np.linalg.inv(information) @ centring.T
    design_effects = np.diag(robust) / np.diag(model_based)
    correlation = robust[0, 1] / np.sqrt(robust[0, 0] * robust[1, 1])

    separate = fitted.statistics[1:] / design_effects
    z_level, z_slope = np.sqrt(separate) * np.sign([offset_intercept, b - 1])
    cross_term = 2 * correlation * z_level * z_slope
    overall = (z_level**2 - cross_term + z_slope**2) / (1 - correlation**2)
    offset_error = fitted.std_errors[2] * np.sqrt(design_effects[0])
    std_errors = np.append(variance.std_errors, offset_error)
    return Recalibration(fitted.estimates, std_errors, np.append(overall, separate), variance.df)
