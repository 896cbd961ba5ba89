"""The paper's logistic recalibration model, logit(hazard) = a + b logit(prediction), and its three tests."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.base.errors import InputError
from analysis.measures.hazards.person_periods import Cells, bounded
from analysis.model.solver.newton import DivergenceError, Point, maximise

TESTS = ("overall", "in_the_large", "refinement")
ESTIMATES = ("intercept", "slope", "offset_intercept")
P_VALUES = tuple(f"p_{test}{suffix}" for suffix in ("", "_adjusted") for test in TESTS)
_DEGREES = np.array([2, 1, 1])
_MOST_UNPOOLED = 2**13
# Pooling's error grows steeply with the slope. Up to this one it stays near 1e-8 or below.
_STEEPEST_POOLED = 3


class Recalibration(NamedTuple):
    """`estimates` and `std_errors` of a, b, and a given b = 1; likelihood ratios in the order of TESTS."""

    estimates: np.ndarray
    std_errors: np.ndarray
    statistics: np.ndarray

    def tests(self, inflation: float | None) -> dict[str, np.ndarray]:
        """With an `inflation` such as 1 + N/n, also the tests that allow for the model's estimation error."""
        columns = {"statistic": self.statistics, "df": _DEGREES, "p_value": special.chdtrc(_DEGREES, self.statistics)}
        if inflation is not None:
            columns["statistic_adjusted"] = self.statistics / inflation
            columns["p_value_adjusted"] = special.chdtrc(_DEGREES, self.statistics / inflation)
        return columns


def calibration_row(estimates: Iterable[float], tests: Any) -> dict[str, float]:
    """The estimates and the p-values of one calibration, as a row of a study's table."""
    p_values = [value for name in ("p_value", "p_value_adjusted") for value in tests.get(name, ())]
    return dict(zip([*ESTIMATES, *P_VALUES], [*estimates, *p_values], strict=False))


def fit_recalibration(cells: Cells) -> Recalibration:
    """If the predictions are all equal there is no slope, and a, b and their tests are NaN."""
    if not cells.event_hazard.size:
        raise InputError("The validation sample has no event of interest. Validate on more patients.")
    fitted = None
    if cells.count > _MOST_UNPOOLED:
        pooled = [cells.pooled_logits()]
        with contextlib.suppress(InputError):
            fitted = _fit(cells, lambda: pooled)
    if fitted is None or abs(fitted.estimates[1]) > _STEEPEST_POOLED:
        fitted = _fit(cells, cells.logits)
    return _made_robust(fitted, cells) if cells.weights.need_robust_errors else fitted


def _made_robust(fitted: Recalibration, cells: Cells) -> Recalibration:
    """Scale the likelihood ratios by the robust variance of their scores, which come from whole patients.

    The signed roots of tests (ii) and (iii) are then standard normal, and test (i) allows for their correlation.
    """
    (a, b, offset), weights = fitted.estimates, cells.weights
    a, b = (offset, 1) if cells.are_equal else (a, b)
    information = np.zeros(3)

    def scores() -> Iterator[tuple[slice, np.ndarray]]:
        for rows, hazards in cells.predictions.blocks():
            logit, (weight, outcome) = special.logit(bounded(hazards)), weights.table(rows)
            hazard = special.expit(a + b * logit)
            information[:] += [np.vdot(weight * hazard * (1 - hazard), logit**power) for power in range(3)]
            yield rows, weight * (outcome - hazard) * np.array([np.ones_like(logit), logit])

    level, tilt = weights.influence(scores())
    mean = information[1] / information[0]
    level_effect = level @ level / information[0]
    statistics, errors = fitted.statistics / level_effect, fitted.std_errors * np.sqrt(level_effect)
    if not cells.are_equal:
        tilt, spread = tilt - mean * level, information[2] - mean * information[1]
        statistics[2] = fitted.statistics[2] * spread / (tilt @ tilt)
        first, second = np.sqrt(statistics[1:]) * np.sign([offset, b - 1])
        correlation = level @ tilt / np.sqrt(level @ level * (tilt @ tilt))
        statistics[0] = (first**2 - 2 * correlation * first * second + second**2) / (1 - correlation**2)
        errors[:2] = np.linalg.norm([level / information[0] - mean * tilt / spread, tilt / spread], axis=1)
    return Recalibration(fitted.estimates, errors, statistics)


def _fit(cells: Cells, blocks: Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]) -> Recalibration:
    own = cells.weights.event_weight
    observed = np.array([own.sum(), own @ special.logit(cells.event_hazard)])

    def evaluate(beta: np.ndarray) -> Point:
        value, gradient, moments = beta @ observed, observed.copy(), np.zeros(3)
        for logit, weight in blocks():
            powers = np.array([weight, weight * logit, weight * logit**2])
            predictor = beta[0] + beta[1] * logit
            capped = np.minimum(predictor, 300)
            odds = np.exp(capped)
            survival = 1 / (1 + odds)
            hazard = odds * survival
            value -= weight @ (np.log1p(odds) + (predictor - capped))
            gradient -= powers[:2] @ hazard
            moments += powers @ (hazard * survival)
        return Point(beta, value, gradient, moments[[0, 1, 1, 2]].reshape(2, 2))

    null = latest = evaluate(np.array([0.0, 1.0]))

    def intercept_only(point: Point) -> Point:
        return Point(point.beta[:1], point.value, point.gradient[:1], point.information[:1, :1])

    def evaluate_offset(beta: np.ndarray) -> Point:
        nonlocal latest
        latest = evaluate(np.array([beta[0], 1.0]))
        return intercept_only(latest)

    try:
        offset = maximise(evaluate_offset, intercept_only(null), np.zeros(1))
        full = None if cells.are_equal else maximise(evaluate, latest, np.zeros(2))
        if abs(offset.step[0]) > 0.01 or (full and np.abs(full.step).max() > 0.01):
            raise DivergenceError
    except DivergenceError:
        raise InputError(
            "The recalibration model has no finite estimate: the predictions separate the validation events "
            "from all other person-periods. Validate on more patients."
        ) from None
    best = full.value if full else np.nan
    errors = np.sqrt(np.diag(np.linalg.inv(full.point.information))) if full else [np.nan] * 2
    return Recalibration(
        np.append(full.beta if full else [np.nan] * 2, offset.beta),
        np.append(errors, offset.point.information[0] ** -0.5),
        np.maximum(2 * np.array([best - null.value, offset.value - null.value, best - offset.value]), 0),
    )
