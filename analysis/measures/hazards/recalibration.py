"""The paper's logistic recalibration model, logit(hazard) = a + b logit(prediction), and its three tests."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.measures.hazards.person_periods import Cells
from analysis.model.solver.newton import DivergenceError, Point, maximise

TESTS = ("overall", "in_the_large", "refinement")
_DEGREES = np.array([2, 1, 1])
_MOST_UNPOOLED = 2**13
# Pooling's error grows steeply with the slope. Up to this one it stays near 1e-8 or below.
_STEEPEST_POOLED = 3


class Recalibration(NamedTuple):
    """`estimates` and `std_errors` of a, b, and a given b = 1; likelihood ratios in the order of TESTS."""

    estimates: np.ndarray
    std_errors: np.ndarray
    statistics: np.ndarray


def fit_recalibration(cells: Cells, constant: bool) -> Recalibration:
    """If the predictions are `constant` there is no slope, and a, b and their tests are NaN."""
    if cells.count > _MOST_UNPOOLED:
        pooled = [cells.pooled_logits()]
        with contextlib.suppress(InputError):
            fitted = _fit(cells.event_hazard, lambda: pooled, constant)
            if constant or abs(fitted.estimates[1]) <= _STEEPEST_POOLED:
                return fitted
    return _fit(cells.event_hazard, cells.logits, constant)


def _fit(
    event_hazard: np.ndarray, blocks: Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]], constant: bool
) -> Recalibration:
    observed = np.array([len(event_hazard), special.logit(event_hazard).sum()])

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
        full = None if constant else maximise(evaluate, latest, np.zeros(2))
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


def tests_table(statistics: np.ndarray, inflation: float | None) -> pd.DataFrame:
    """With an `inflation` of 1 + N/n, also the tests that allow for the model's estimation error."""
    columns = {"statistic": statistics, "df": _DEGREES, "p_value": special.chdtrc(_DEGREES, statistics)}
    if inflation is not None:
        columns["statistic_adjusted"] = statistics / inflation
        columns["p_value_adjusted"] = special.chdtrc(_DEGREES, statistics / inflation)
    return pd.DataFrame(columns, pd.Index(TESTS, name="test"))
