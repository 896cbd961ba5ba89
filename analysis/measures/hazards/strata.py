"""Observed against expected events in strata: bands of time, or subgroups of patients."""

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
from analysis.weights.arrays import cumsum_from_end, ratio
from analysis.weights.periods import Weights
from analysis.weights.variance import NO_TEST, Leverage, Variance, WaldTest, quantile_95, variance_of

FEWEST_EXPECTED = 5
_MOST_BANDS = 15
_MOST_PLAIN_VALUES = 10
_MISSING = "(missing)"


class Strata(NamedTuple):
    """`member` is the stratum of each period (if `by_period`) or of each patient."""

    names: list[str]
    member: np.ndarray
    by_period: bool = False


def time_bands(predictions: Predictions, weights: Weights, most: int = _MOST_BANDS, ends: Sequence[int] = ()) -> Strata:
    """Runs of periods with similar numbers of expected events, enough in each for a chi-squared test.

    For predictions `between` some times, those `ends` name the bands.
    """
    expected = np.zeros(len(weights.periods))
    for rows, hazards in predictions.blocks():
        weight, _ = weights.table(rows)
        expected += (weight * hazards).sum(axis=0)
    enough = max(FEWEST_EXPECTED * weights.mean_event_weight, expected.sum() / most)

    band_of = np.zeros(len(expected), dtype=int)
    band = 0
    in_band = 0.0
    for column, remaining in enumerate(cumsum_from_end(expected)):
        if in_band >= enough and remaining >= enough:
            band += 1
            in_band = 0.0
        band_of[column] = band
        in_band += expected[column]

    is_last_of_band = np.diff(band_of, append=band + 1) > 0
    last_periods = np.array(ends or weights.periods)[is_last_of_band]
    names = [_band_name(previous + 1, last) for previous, last in pairwise([0, *last_periods])]
    return Strata(names, band_of, by_period=True)


def _band_name(first: int, last: int) -> str:
    return f"{first}–{last}" if last > first else f"{last}"


def subgroups(cohort: Cohort, name: str) -> Strata:
    """A column's categories or, for a measurement, its quarters. Missing values form a group of their own."""
    if label(name) in cohort.outcome_columns:
        raise InputError(f"{name!r} is the outcome, so it cannot define subgroups. Name a covariate.")
    has_few_values = cohort.table.column(name, as_codes=True).nunique() <= _MOST_PLAIN_VALUES
    cells = cohort.table.column(name, as_codes=has_few_values)
    if cells.dtype.kind == "f" and not has_few_values:
        return _quarters(cells)
    member, values = pd.factorize(cells, sort=True, use_na_sentinel=False)
    most = min(MAX_CATEGORIES, max(len(cohort) / 2, _MOST_PLAIN_VALUES))
    if len(values) > most:
        raise InputError(f"{name!r} has {len(values):,} values, too many for subgroups. Merge them.")
    return Strata([_MISSING if pd.isna(value) else label(value) for value in values], member)


def _quarters(cells: pd.Series) -> Strata:
    limits = np.unique(cells.quantile([0.25, 0.5, 0.75]))
    names = [f"up to {limits[0]:.4g}"]
    names += [f"over {lower:.4g} to {upper:.4g}" for lower, upper in pairwise(limits)]
    names += [f"over {limits[-1]:.4g}", _MISSING]
    quarter = np.where(cells.isna(), names.index(_MISSING), np.searchsorted(limits, cells))
    present, member = np.unique(quarter, return_inverse=True)
    return Strata([names[number] for number in present], member)


class _Tally:
    """Sums over each stratum's person-periods, with weights w, outcomes y and predicted hazards h.

    Attributes
    ----------
    events : array
        The plain count.
    observed, expected, binomial_variance : array
        The sums of w y, of w h and of w h (1 - h).
    estimation_error : array
        Strata x independent standard errors: how `expected` errs with what the predictions have learned.
    """

    def __init__(self, predictions: Predictions, weights: Weights, strata: Strata) -> None:
        self.weights = weights
        self._strata = strata
        size = len(strata.names)
        self._event_stratum = strata.member[weights.event_column if strata.by_period else weights.event_rows]
        self.events = np.bincount(self._event_stratum, minlength=size)
        self.observed = np.bincount(self._event_stratum, weights.event_weight, size)
        self.expected = np.zeros(size)
        self.binomial_variance = np.zeros(size)
        self.estimation_error = np.zeros((size, 1))
        patients_expected = []

        for rows, hazards in predictions.blocks():
            weight, _ = weights.table(rows)
            expected = weight * hazards
            member = strata.member if strata.by_period else strata.member[rows]
            in_stratum = (member == np.arange(size)[:, None]).astype(float)
            summed_axis = 0 if strata.by_period else 1
            self.expected += in_stratum @ expected.sum(axis=summed_axis)
            self.binomial_variance += in_stratum @ (expected * (1 - hazards)).sum(axis=summed_axis)
            error = predictions.estimation_error(rows, weight, strata.by_period)
            self.estimation_error = self.estimation_error + in_stratum @ error
            if weights.need_robust_errors:
                patients_expected.append(in_stratum @ expected.T if strata.by_period else expected.sum(axis=1))
        self._patients_expected = np.hstack(patients_expected) if patients_expected else np.empty(0)

    def patients_expected(self, stratum: int) -> np.ndarray:
        """Each patient's expected events in a stratum. They are kept only where robust errors are needed."""
        if self._strata.by_period:
            return self._patients_expected[stratum]
        return self._patients_expected * (self._strata.member == stratum)

    def residuals(self, stratum: int) -> np.ndarray:
        """Each patient's observed events in a stratum, minus the expected ones times the stratum's O / E."""
        observed = np.zeros(len(self.weights.cohort))
        observed[self.weights.event_rows] = self.weights.event_weight * (self._event_stratum == stratum)
        level = self.observed[stratum] / self.expected[stratum]
        return observed - level * self.patients_expected(stratum)

    def joint_variance(self) -> Variance:
        """Of all strata's observed events. Each O / E is like a Poisson regression's estimate, with information E."""
        used = np.flatnonzero(self.expected).tolist()
        expected = self.expected[used]
        influence = np.column_stack([self.residuals(stratum) for stratum in used]) / expected
        patients_expected = np.column_stack([self.patients_expected(stratum) for stratum in used])

        def information_of(rows: np.ndarray) -> np.ndarray:
            return np.diag(patients_expected[rows].sum(axis=0))

        leverage = Leverage(np.diag(expected), information_of)
        of_ratios = variance_of(influence, self.weights.cohort, leverage=leverage)
        covariance = np.zeros((len(self.expected), len(self.expected)))
        covariance[np.ix_(used, used)] = of_ratios.covariance * np.outer(expected, expected)
        return Variance(covariance, of_ratios.df)


def compare_strata(
    predictions: Predictions, weights: Weights, strata: Strata, is_learning: bool = False
) -> tuple[pd.DataFrame, WaldTest]:
    """The table of observed/expected with intervals, and a test that it is the same throughout.

    Unless these patients are learning ones, the test adds the model's estimation error to the variance, so it asks
    about the model's form. In the table, `observed` is a count, and `expected` is on its scale.
    """
    tally = _Tally(predictions, weights, strata)
    design_effect, quantile = _design_effects(tally)
    # Counts are scaled down once more where a t quantile takes the place of the normal one.
    scale = design_effect * (quantile / quantile_95()) ** 2
    lower, upper = _poisson_limits(tally.observed / scale, tally.expected / scale)
    count_per_weight = ratio(tally.events, tally.observed, otherwise=1 / weights.mean_event_weight)
    columns = {
        "observed": tally.events,
        "expected": tally.expected * count_per_weight,
        "ratio": ratio(tally.observed, tally.expected, otherwise=np.nan),
        "ratio_lower": lower,
        "ratio_upper": upper,
    }
    return pd.DataFrame(columns, pd.Index(strata.names)), _homogeneity_test(tally, design_effect, is_learning)


def _design_effects(tally: _Tally) -> tuple[np.ndarray, np.ndarray]:
    """By stratum, the robust variance of the patients' residuals over the binomial one, and its 95% quantile.

    Both variances are steadied by adding a few events' share of their totals, which matters in sparse strata.
    """
    size = len(tally.observed)
    quantile = np.full(size, quantile_95())
    if not (tally.weights.need_robust_errors and tally.observed.any()):
        return np.ones(size), quantile
    robust = np.zeros(size)
    for stratum in np.flatnonzero(tally.expected).tolist():
        variance = variance_of(tally.residuals(stratum), tally.weights.cohort, share=tally.patients_expected(stratum))
        robust[stratum] = variance.covariance.item()
        quantile[stratum] = variance.quantile
    binomial = ratio(tally.observed, tally.expected) * tally.binomial_variance
    borrowed = FEWEST_EXPECTED / tally.events.sum()
    steadied_robust = robust + borrowed * robust.sum()
    steadied_binomial = binomial + borrowed * binomial.sum()
    return steadied_robust / steadied_binomial, quantile


def _poisson_limits(observed: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact 95% limits of O / E: the 2.5th percentile of Gamma(O) and the 97.5th of Gamma(O + 1), over E.

    References
    ----------
    The exact method of `cipoisson` in R's survival package.
    """
    lower = np.nan_to_num(special.gammaincinv(observed, 0.025))
    upper = special.gammaincinv(observed + 1, 0.975)
    return ratio(lower, expected, otherwise=np.nan), ratio(upper, expected, otherwise=np.nan)


def _homogeneity_test(tally: _Tally, design_effect: np.ndarray, is_learning: bool) -> WaldTest:
    """A chi-squared test of the strata's O - L E, where L is the ratio of all observed to all expected events."""
    if not (tally.observed.any() and tally.expected.any()):
        return NO_TEST
    level = tally.observed.sum() / tally.expected.sum()

    has_clusters = tally.weights.cohort.design.cluster is not None
    if has_clusters:
        # What a cluster's patients share cancels between strata, so the working variance leaves it out.
        design_effect = np.full(len(design_effect), tally.weights.mean_event_weight)

    # The sparse strata form one pool. Its O - L E is minus the sum of the others', so those alone are tested.
    tested = _not_sparse(level * tally.expected / design_effect)
    share_of_expected = tally.expected[tested] / tally.expected.sum()
    identity = np.eye(len(tally.expected))
    contrasts = identity[tested] - share_of_expected[:, None]
    differences = contrasts @ tally.observed

    loadings = level * contrasts @ tally.estimation_error
    from_estimation = 0 if is_learning else loadings @ loadings.T
    by_stratum = level * tally.binomial_variance * design_effect
    working = contrasts @ np.diag(by_stratum) @ contrasts.T + from_estimation
    if not has_clusters:
        return Variance(working).wald_test(differences)
    of_observed = tally.joint_variance()
    robust = contrasts @ of_observed.covariance @ contrasts.T + from_estimation
    return Variance(robust, of_observed.df).rao_scott_test(differences, working)


def _not_sparse(expected: np.ndarray) -> np.ndarray:
    """The strata that remain once the smallest are pooled: all that are too small, and enough to fill the pool."""
    order = np.argsort(expected)
    too_small = np.count_nonzero(expected < FEWEST_EXPECTED)
    fill_the_pool = int(np.searchsorted(expected[order].cumsum(), FEWEST_EXPECTED)) + 1
    return order[max(too_small, fill_the_pool) :]
