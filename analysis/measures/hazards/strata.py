"""Observed against expected events in strata: stretches of time, or subgroups of patients."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.outcomes import EVENT
from analysis.measures.hazards.proportionality import quadratic_test
from analysis.measures.predictions import Predictions
from analysis.model.solver.links import LINKS
from analysis.weights.censoring import period_weights

FEWEST_EXPECTED = 5
_MOST_STRETCHES = 15
_MOST_PLAIN_VALUES = 10


class Strata(NamedTuple):
    """`member` is the stratum of each period (if `by_period`) or of each patient."""

    names: list[str]
    member: np.ndarray
    by_period: bool = False


def _weighted_blocks(predictions: Predictions, survival: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    cohort = predictions.cohort
    for rows, hazards in predictions.blocks():
        yield rows, hazards, period_weights(cohort.period[rows], cohort.status[rows], survival)


def stretches(predictions: Predictions, survival: np.ndarray) -> Strata:
    """Runs of periods with similar numbers of expected events, enough in each for a chi-squared test."""
    expected = np.sum([(h * w).sum(axis=0) for _, h, w in _weighted_blocks(predictions, survival)], axis=0)
    enough = max(FEWEST_EXPECTED, expected.sum() / _MOST_STRETCHES)
    member, held, stratum = np.zeros(len(expected), dtype=int), 0.0, 0
    for period, remaining in enumerate(expected[::-1].cumsum()[::-1]):
        if held >= enough and remaining >= enough:
            held, stratum = 0.0, stratum + 1
        member[period] = stratum
        held += expected[period]
    spans = (np.flatnonzero(member == number) + 1 for number in range(stratum + 1))
    return Strata([f"{span[0]}" + f"–{span[-1]}" * (len(span) > 1) for span in spans], member, by_period=True)


def subgroups(cohort: Cohort, name: str) -> Strata:
    """A column's categories; for a measurement, its quarters. Missing values form a group of their own."""
    if label(name) in cohort.outcome_columns:
        raise InputError(f"{name!r} is the outcome, so it cannot define subgroups. Name a covariate.")
    few_values = cohort.table.column(name, as_codes=True).nunique() <= _MOST_PLAIN_VALUES
    cells = cohort.table.column(name, as_codes=few_values)
    if cells.dtype.kind == "f" and not few_values:
        cuts = np.unique(cells.quantile([0.25, 0.5, 0.75]))
        names = [f"up to {cuts[0]:.4g}", *(f"over {a:.4g} to {b:.4g}" for a, b in pairwise(cuts))]
        names.append(f"over {cuts[-1]:.4g}")
        quarter = np.where(cells.isna(), len(names), np.searchsorted(cuts, cells))
        present, member = np.unique(quarter, return_inverse=True)
        return Strata([[*names, "(missing)"][number] for number in present], member)
    member, distinct = pd.factorize(cells, sort=True, use_na_sentinel=False)
    if len(distinct) > min(MAX_CATEGORIES, max(len(cohort) / 2, _MOST_PLAIN_VALUES)):
        raise InputError(f"{name!r} has {len(distinct):,} values, too many for subgroups. Merge them.")
    return Strata(["(missing)" if pd.isna(value) else label(value) for value in distinct], member)


def _tally(predictions: Predictions, survival: np.ndarray, strata: Strata) -> tuple[np.ndarray, ...]:
    """By stratum: expected events, their binomial variance, and their derivative in the model's parameters."""
    model, size = predictions.model, len(strata.names)
    expected, variance = np.zeros(size), np.zeros(size)
    by_period = np.zeros((size, predictions.cohort.horizon))
    covariates = np.zeros((0, len(predictions.cohort)))
    if model:
        covariates = model.design.matrix(predictions.cohort.table) - model.learning.covariate_means[:, None]
    by_covariate = np.zeros((size, len(covariates)))
    for rows, hazards, weights in _weighted_blocks(predictions, survival):
        member = (strata.member if strata.by_period else strata.member[rows]) == np.arange(size)[:, None]
        axis = 0 if strata.by_period else 1
        expected += member @ (weights * hazards).sum(axis=axis)
        variance += member @ (weights * hazards * (1 - hazards)).sum(axis=axis)
        if model:
            link = LINKS[model.link]
            slopes = weights * link.density(link.predictor(hazards)) * (model.recalibration or (0, 1))[1]
            by_period += member * slopes.sum(axis=0) if strata.by_period else member @ slopes
            by_patient = member @ slopes.T if strata.by_period else member * slopes.sum(axis=1)
            by_covariate += by_patient @ covariates[:, rows].T
    by_baseline = model.baseline_form.project(by_period.T).T if model else np.zeros((size, 0))
    return expected, variance, np.hstack([by_baseline, by_covariate])


def compare_strata(
    predictions: Predictions, survival: np.ndarray, strata: Strata
) -> tuple[pd.DataFrame, tuple[float, int, float]]:
    """The table with exact Poisson intervals, and a test that observed/expected is the same throughout.

    The test adds the model's estimation error to the variance, so it asks about the model's form. Strata
    with too few expected events are pooled for it.
    """
    cohort, size = predictions.cohort, len(strata.names)
    is_event = cohort.status == EVENT
    observed = np.bincount(strata.member[cohort.period[is_event] - 1 if strata.by_period else is_event], minlength=size)
    expected, variance, derivative = _tally(predictions, survival, strata)
    divisor = np.where(expected > 0, expected, np.nan)
    table = pd.DataFrame(
        {
            "observed": observed,
            "expected": expected,
            "ratio": observed / divisor,
            "ratio_lower": np.nan_to_num(special.gammaincinv(observed, 0.025)) / divisor,
            "ratio_upper": special.gammaincinv(observed + 1, 0.975) / divisor,
        },
        pd.Index(strata.names),
    )
    if not (observed.any() and expected.any()):
        return table, (np.nan, 0, np.nan)
    level = observed.sum() / expected.sum()
    covariance = level * np.diag(variance)
    if predictions.model:
        covariance += level**2 * derivative @ predictions.model.covariance @ derivative.T
    # Pool the smallest strata until the pool is large enough; then remove the common level.
    order = np.argsort(expected)
    small = np.count_nonzero(level * expected < FEWEST_EXPECTED)
    pooled = max(small, int(np.searchsorted(level * expected[order].cumsum(), FEWEST_EXPECTED)) + 1)
    pooling = np.vstack([np.eye(size)[order[:pooled]].sum(axis=0), np.eye(size)[order[pooled:]]])
    contrast = pooling[1:] - np.outer(pooling[1:] @ expected, np.ones(size)) / expected.sum()
    return table, quadratic_test(contrast @ observed, contrast @ covariance @ contrast.T)
