"""Measures under multiple imputation: each completed copy is measured, and the results are pooled by Rubin's rules.

Without imputations there is one copy, and each function here gives that copy's result as it is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.hazards.calibration import Calibration
from analysis.measures.hazards.recalibration import ESTIMATES
from analysis.measures.pooling import LINEAR, SCALES
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import decision_table, default_thresholds
from analysis.measures.risks.risk_calibration import RiskCalibration, risk_calibration
from analysis.measures.risks.scores import at_times, require_observed, score_table
from analysis.weights.outcome import Outcome
from analysis.weights.rubin import pool_estimates, pool_p_values
from analysis.weights.variance import degrees_of_freedom, quantile_95

Tests = TypeVar("Tests", pd.DataFrame, dict[str, np.ndarray])


def pooled_table(tables: Sequence[pd.DataFrame], complete_df: float = np.inf) -> pd.DataFrame:
    """Pool the copies' tables, row by row of their index.

    A column x with `x_std_error` is pooled by Rubin's rules, on the scale of its interval. One with only `x_lower`
    and `x_upper` has each side of its interval widened. Other numbers are averaged.
    """
    first = tables[0]
    if len(tables) == 1:
        return first
    aligned = [table.reindex(first.index) for table in tables]
    pooled = first.copy()
    numeric = first.select_dtypes("number").columns
    copies = {name: np.array([table[name] for table in aligned], dtype=float) for name in numeric}
    for name in numeric:
        mean = pd.DataFrame(copies[name]).mean().to_numpy()
        pooled[name] = mean.round().astype(int) if first[name].dtype.kind in "iu" else mean

    for name in numeric:
        if f"{name}_std_error" in first:
            columns = _rubin(name, copies[name], copies[f"{name}_std_error"], complete_df)
        elif f"{name}_lower" in first:
            columns = _widened(name, copies[name], copies[f"{name}_lower"], copies[f"{name}_upper"])
        else:
            continue
        pooled = pooled.assign(**columns)
    return pooled


def _rubin(name: str, values: np.ndarray, std_errors: np.ndarray, complete_df: float) -> dict[str, np.ndarray]:
    """The arrays are copies x rows. A row has no interval unless every copy gives it one."""
    scale = SCALES.get(name, LINEAR)
    with np.errstate(all="ignore"):
        transformed = scale.transform(values)
        variances = (scale.derivative(values) * std_errors) ** 2

    rows = []
    for row, plain_mean in enumerate(values.mean(axis=0)):
        estimates = transformed[:, row]
        if not np.isfinite(estimates + variances[:, row]).all():
            rows.append([plain_mean, np.nan, np.nan, np.nan])
            continue
        pooled = pool_estimates(estimates.reshape(-1, 1), variances[:, row].reshape(-1, 1, 1), complete_df)
        std_error = np.sqrt(pooled.covariance.item())
        margin = quantile_95(pooled.df.item()) * std_error
        value, lower, upper = scale.inverse(pooled.estimates + np.array([0, -margin, margin]))
        rows.append([value, std_error / scale.derivative(value), lower, upper])
    names = [name, f"{name}_std_error", f"{name}_lower", f"{name}_upper"]
    return dict(zip(names, np.transpose(rows), strict=True))


def _widened(name: str, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    """Rubin's total variance, for each side of an interval that need not be symmetric. Such measures lie in 0 to 1."""
    copies = len(values)
    mean = values.mean(axis=0)
    between_variance = (1 + 1 / copies) * values.var(axis=0, ddof=1)
    between_margin = quantile_95(copies - 1) * np.sqrt(between_variance)
    margin_below = np.hypot(_root_mean_square(values - lower), between_margin)
    margin_above = np.hypot(_root_mean_square(upper - values), between_margin)
    return {
        name: mean,
        f"{name}_lower": np.maximum(mean - margin_below, 0),
        f"{name}_upper": np.minimum(mean + margin_above, 1),
    }


def _root_mean_square(margins: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(margins**2, axis=0))


def pooled_scores(predictions: Predictions, times: Sequence[int], quick: bool = False) -> pd.DataFrame:
    """As `score_table`."""
    tables = [score_table(copy, times, quick) for copy in predictions.each_copy()]
    return pooled_table(tables, degrees_of_freedom(predictions.cohort))


def risks_by_copy(predictions: Predictions, time: int) -> tuple[Outcome, list[np.ndarray]]:
    """The outcome by a time, which the copies share, and each copy's predicted risks."""
    outcome, risk = next(at_times(predictions, [time]))
    require_observed(outcome)
    return outcome, [risk, *(copy.risks([time])[0] for copy in predictions.further_copies)]


def pooled_risk_calibration(predictions: Predictions, time: int, groups: int) -> RiskCalibration:
    """As `risk_calibration`. Each copy has its own groups, and the curves are read at the first copy's risks."""
    outcome, risks = risks_by_copy(predictions, time)
    results = [risk_calibration(outcome, risk, groups) for risk in risks]
    first = results[0]
    if len(results) == 1:
        return first
    curves = [_curve_at(result.curve, first.curve["predicted"]) for result in results]
    # Tied risks can leave a copy with fewer groups, which then are not the same groups.
    alike = [result.groups for result in results if len(result.groups) == len(first.groups)]
    return replace(first, groups=pooled_table(alike), curve=pooled_table(curves))


def _curve_at(curve: pd.DataFrame, predicted: pd.Series) -> pd.DataFrame:
    observed = {name: np.interp(predicted, curve["predicted"], curve[name]) for name in curve.filter(like="observed")}
    return pd.DataFrame({"predicted": predicted, **observed})


def pooled_decisions(predictions: Predictions, time: int, thresholds: np.ndarray | None = None) -> pd.DataFrame:
    """As `decision_table`."""
    outcome, risks = risks_by_copy(predictions, time)
    if thresholds is None:
        thresholds = default_thresholds(outcome, risks[0])
    tables = [decision_table(outcome, risk, thresholds).reset_index() for risk in risks]
    pooled = pooled_table(tables, degrees_of_freedom(predictions.cohort))
    return pooled.drop(columns="threshold").set_index(pd.Index(thresholds, name="threshold"))


def pooled_tests(tests: Sequence[Tests]) -> Tests:
    """Tables of chi-squared tests with `statistic`, `df` and `p_value`, pooled by the D2 rule.

    The pooled `statistic` is the chi-squared one that has the pooled p-value.
    """
    pooled = tests[0].copy()
    if len(tests) == 1:
        return pooled
    p_columns = [name for name in pooled if name.startswith("p_value")]
    for column in p_columns:
        p_values = np.array([table[column] for table in tests], dtype=float)
        pooled_p_values = np.array(list(map(pool_p_values, p_values.T, pooled["df"])))
        statistic_column = column.replace("p_value", "statistic")
        pooled[column] = pooled_p_values
        pooled[statistic_column] = special.chdtri(pooled["df"], pooled_p_values)
    return pooled


def pooled_calibration(results: Sequence[Calibration]) -> Calibration:
    """The paper's check: its a and b, its tests and the groups of its plot."""
    first = results[0]
    if len(results) == 1:
        return first
    estimates = np.array([result.estimates["estimate"] for result in results])
    variances = np.array([result.estimates["std_error"] ** 2 for result in results])
    pooled = pool_estimates(estimates, variances[:, :, None] * np.eye(len(ESTIMATES)), first.variance_df)
    intercept, slope, offset_intercept = pooled.estimates.tolist()
    alike = [result.groups for result in results if len(result.groups) == len(first.groups)]
    return replace(
        first,
        intercept=intercept,
        slope=slope,
        offset_intercept=offset_intercept,
        std_errors=dict(zip(ESTIMATES, np.sqrt(np.diag(pooled.covariance)).tolist(), strict=True)),
        tests=pooled_tests([result.tests for result in results]),
        groups=pooled_table(alike),
        variance_df=float(np.nanmin(pooled.df)),
        expected=float(np.mean([result.expected for result in results])),
    )
