"""Observed against expected events in strata: stretches of time, or subgroups of patients."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.measures.predictions import Predictions
from analysis.weights.arrays import ratio
from analysis.weights.periods import Weights
from analysis.weights.variance import Variance

FEWEST_EXPECTED = 5
_MOST_STRETCHES = 15
_MOST_PLAIN_VALUES = 10


class Strata(NamedTuple):
    """`member` is the stratum of each period (if `by_period`) or of each patient."""

    names: list[str]
    member: np.ndarray
    by_period: bool = False


def time_bands(
    predictions: Predictions, weights: Weights, most: int = _MOST_STRETCHES, ends: Sequence[int] = ()
) -> Strata:
    """Runs of periods with similar numbers of expected events, enough in each for a chi-squared test.

    For predictions `between` some times, those `ends` name the runs.
    """
    expected = np.sum([(h * weights.table(rows)[0]).sum(axis=0) for rows, h in predictions.blocks()], axis=0)
    enough = max(FEWEST_EXPECTED * weights.mean_event_weight, expected.sum() / most)
    member, held, stratum = np.zeros(len(expected), dtype=int), 0.0, 0
    for period, remaining in enumerate(expected[::-1].cumsum()[::-1]):
        if held >= enough and remaining >= enough:
            held, stratum = 0.0, stratum + 1
        member[period] = stratum
        held += expected[period]
    last = np.array(ends or weights.periods)[np.diff(member, append=stratum + 1) > 0]
    names = [f"{start + 1}–{end}" if end > start + 1 else f"{end}" for start, end in pairwise([0, *last])]
    return Strata(names, member, by_period=True)


stretches = time_bands  # ALIAS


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


def _tally(predictions: Predictions, weights: Weights, strata: Strata) -> tuple[np.ndarray, np.ndarray]:
    """By stratum, the sums of O, E, the binomial variance, and each patient's OO, OE and EE. And E's error."""
    sums, loadings = np.zeros((6, len(strata.names))), 0.0
    for rows, hazards in predictions.blocks():
        weight, outcome = weights.table(rows)
        member = 1.0 * (
            (strata.member if strata.by_period else strata.member[rows]) == np.arange(sums.shape[1])[:, None]
        )
        terms = weight * np.array([outcome, hazards, hazards * (1 - hazards)])
        observed, expected, variance = terms @ member.T if strata.by_period else terms.sum(axis=2)
        own = np.array([observed, expected, variance, observed**2, observed * expected, expected**2])
        sums += own.sum(axis=1) if strata.by_period else own @ member.T
        loadings = loadings + member @ predictions.estimation_error(rows, weight, strata.by_period)
    return sums, np.asarray(loadings)


def compare_strata(
    predictions: Predictions, weights: Weights, strata: Strata, is_learning: bool = False
) -> tuple[pd.DataFrame, tuple[float, int, float]]:
    """The table with exact Poisson intervals, and a test that observed/expected is the same throughout.

    Unless these patients are learning ones, the test adds the model's estimation error to the variance, so it asks
    about the model's form. Strata with too few expected events are pooled for it. In the table, `observed` is a
    count, and `expected` is on its scale.
    """
    size = len(strata.names)
    counts = np.bincount(
        strata.member[weights.event_column if strata.by_period else weights.event_rows], minlength=size
    )
    (observed, expected, variance, *squares), loadings = _tally(predictions, weights, strata)
    own, effect = ratio(observed, expected, otherwise=np.nan), np.ones(size)
    if weights.need_robust_errors and observed.any():
        # The design effect: the patients' squared residuals over their binomial variance, steadied in sparse strata.
        robust, plain = np.nan_to_num([squares[0] - 2 * own * squares[1] + own**2 * squares[2], own * variance])
        effect = (robust + robust.sum() * FEWEST_EXPECTED / counts.sum()) / (
            plain + plain.sum() * FEWEST_EXPECTED / counts.sum()
        )
    divisor = np.where(expected > 0, expected / effect, np.nan)
    table = pd.DataFrame(
        {
            "observed": counts,
            "expected": expected * ratio(counts, observed, otherwise=1 / weights.mean_event_weight),
            "ratio": own,
            "ratio_lower": np.nan_to_num(special.gammaincinv(observed / effect, 0.025)) / divisor,
            "ratio_upper": special.gammaincinv(observed / effect + 1, 0.975) / divisor,
        },
        pd.Index(strata.names),
    )
    if not (observed.any() and expected.any()):
        return table, (np.nan, 0, np.nan)
    level = observed.sum() / expected.sum()
    covariance = level * np.diag(variance * effect) + (0 if is_learning else level**2 * loadings @ loadings.T)
    # Pool the smallest strata until the pool is large enough; then remove the common level.
    worth = level * expected / effect
    order = np.argsort(worth)
    pooled = max(np.count_nonzero(worth < FEWEST_EXPECTED), np.searchsorted(worth[order].cumsum(), FEWEST_EXPECTED) + 1)
    pooling = np.vstack([np.eye(size)[order[:pooled]].sum(axis=0), np.eye(size)[order[pooled:]]])
    contrast = pooling[1:] - np.outer(pooling[1:] @ expected, np.ones(size)) / expected.sum()
    return table, Variance(contrast @ covariance @ contrast.T).wald_test(contrast @ observed)
