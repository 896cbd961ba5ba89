"""Scores centre by centre: their pooled values, and whether calibration differs between the centres."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.measures.pooling import LINEAR, SCALES, homogeneity_tests, pool

# A centre is notably off by this factor. The spread matters where it puts one centre in twenty that far off.
_NOTABLE_FACTOR = 1.25
_NOTABLE_TAU = np.log(_NOTABLE_FACTOR) / 2
_SIGNIFICANCE = 0.04
_EVENTS_TO_TEST_A_SLOPE = 20
# Level and slope each have a test of all centres, and a family of tests of single centres.
_TESTS_AT_A_TIME = 4


CALIBRATION_MEASURES = ("observed_expected", "risk_slope")


class Heterogeneity(NamedTuple):
    """The p-values allow for all tests of the study. `stands_out` has a row for each centre that could be tested."""

    differs: bool
    p_differs: float
    stands_out: pd.Series


def pooled_score(centres: pd.DataFrame, measure: str) -> dict[str, float]:
    """The random-effects mean of one measure at one time, over the centres that have an estimate."""
    scale = SCALES.get(measure, LINEAR)
    usable = centres[centres[f"{measure}_std_error"] > 1e-9]
    values = usable[measure].to_numpy()
    std_errors = scale.derivative(values) * usable[f"{measure}_std_error"].to_numpy()
    row = pool(scale.transform(values), std_errors**2)._asdict()
    for name in ("estimate", "lower", "upper", "prediction_lower", "prediction_upper"):
        row[name] = scale.inverse(row[name])
    return row | {"centres": len(usable)}


def heterogeneity(centres: pd.DataFrame, measure: str, tau: float, times: int, left_out: bool) -> Heterogeneity:
    """Whether the level or the slope differs between centres, both clearly and notably.

    It does if the centres vary beyond chance with a notable `tau`, or if one centre is clearly and notably off.
    Bonferroni's correction covers the study's `times` and, for single centres, their number.
    """
    compare = _compare_levels if measure == "observed_expected" else _compare_slopes
    estimates, variances, ratio_to_mean = compare(centres)
    p_all, p_each = homogeneity_tests(estimates.to_numpy(), variances.to_numpy(), left_out)

    tests = _TESTS_AT_A_TIME * times
    p_all = p_all * tests
    p_each = p_each * len(p_each) * tests
    is_notable = ~ratio_to_mean.between(1 / _NOTABLE_FACTOR, _NOTABLE_FACTOR)
    stands_out = is_notable & (p_each < _SIGNIFICANCE)
    all_vary = p_all < _SIGNIFICANCE and tau > _NOTABLE_TAU
    return Heterogeneity(bool(stands_out.any() or all_vary), np.min([p_all, *p_each, 1]), stands_out)


def _compare_levels(centres: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Observed/expected on a scale for testing, its variance if all centres are alike, and its ratio to their mean.

    A ratio r is treated as a Poisson count over its `information` I, with variance r / I. The power 2/3 makes a
    count nearly normal, even a count of 0, and by the delta method 1.5 r^(2/3) has the variance r^(1/3) / I.
    """
    usable = centres[centres["information"] > 1]
    ratio = usable["observed"] / usable["expected"]
    information = usable["information"]
    mean = ratio @ information / max(information.sum(), 1)
    return 1.5 * ratio ** (2 / 3), mean ** (1 / 3) / information, ratio / mean


def _compare_slopes(centres: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The risk slope, its variance, and its ratio to the median."""
    has_enough = centres["events"] >= _EVENTS_TO_TEST_A_SLOPE
    usable = centres[has_enough & (centres["risk_slope_std_error"] > 0)]
    slope = usable["risk_slope"]
    return slope, usable["risk_slope_std_error"] ** 2, slope / slope.median()


def shrunken_departure(centres: pd.DataFrame, measure: str, mean: float, tau: float) -> pd.Series:
    """Each centre's empirical Bayes distance from the mean: its own, times tau^2 / (tau^2 + its variance).

    A centre that stands out is not shrunk. Observed/expected gives a factor, and the slope a difference.
    """
    scale = SCALES.get(measure, LINEAR)
    std_error = scale.derivative(centres[measure]) * centres[f"{measure}_std_error"]
    variance = (std_error * ~centres["stands_out"]) ** 2
    shrinkage = (variance / (variance + tau**2)).fillna(0)
    distance = scale.transform(centres[measure]) - scale.transform(np.asarray(mean))
    return scale.inverse(((1 - shrinkage) * distance).fillna(0))
