"""Strata of patients who share a censoring curve, from the columns of `censoring_by`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.design import SMALLEST_STRATUM
from analysis.weights.curve import Censorings, Curve

_MOST_BINS = 30
_PATIENTS_A_BIN = 100
_CENSORED_A_BIN = 20
_NEWTON_STEPS = 8
# The most by which one Newton step may change a patient's log rate.
_LONGEST_STEP = 2

# From patients' positions to their curve, or to None if it would be unstable.
CurveIfStable = Callable[[np.ndarray], Curve | None]


def censoring_curves(cohort: Cohort) -> list[Curve]:
    """A curve for each stratum. Measurements cut the named strata further, by how likely censoring is.

    A stratum joins others if it is tiny, if its curve reaches 0, or if it is small and its weights would be extreme.
    """
    overall = Curve(cohort)
    design = cohort.design
    if design.stratum is None:
        return [overall]

    curves = _named_strata(cohort, design.stratum, partial(_curve_if_stable, cohort, overall, is_named=True))
    if design.measurements is None:
        return curves

    is_censored = overall.censorings().observed
    log_rate = _log_censoring_rate(design.measurements, curves)
    finer = []
    for curve in curves:
        bins = _bins(np.asarray(curve.members), log_rate, is_censored)
        finer += _merge_until_stable(cohort, bins, partial(_curve_if_stable, cohort, overall, is_named=False))
    return finer


def censorings_in(curves: list[Curve], patients: int) -> Censorings:
    """Each patient's observed and expected censorings, by the curve of the patient's stratum."""
    observed = np.empty(patients)
    expected = np.empty(patients)
    for curve in curves:
        observed[curve.members], expected[curve.members] = curve.censorings()
    return Censorings(observed, expected)


def _curve_if_stable(cohort: Cohort, overall: Curve, members: np.ndarray, is_named: bool) -> Curve | None:
    """A large stratum that the user has named need only stay above 0. Others must stay near the overall curve."""
    if len(members) < SMALLEST_STRATUM:
        return None
    try:
        curve = Curve(cohort, members)
    except InputError:
        return None
    # The larger the cohort, the larger the weight that one patient can bear.
    largest_relative_weight = max(5, np.sqrt(len(cohort)) / 5)
    is_trusted = is_named and len(members) >= _PATIENTS_A_BIN
    floor = 0 if is_trusted else overall.at_end / largest_relative_weight
    is_stable = np.all((curve.at_end > floor) | (overall.at_end == 0))
    return curve if is_stable else None


def _named_strata(cohort: Cohort, stratum: np.ndarray, curve_if_stable: CurveIfStable) -> list[Curve]:
    """The strata's curves. The unstable strata are pooled, and then join the smallest stable ones as needed."""
    order = np.argsort(stratum, kind="stable")
    boundaries = np.flatnonzero(np.diff(stratum[order])) + 1
    curves = []
    unstable = []
    for members in sorted(np.split(order, boundaries), key=len):
        curve = curve_if_stable(members)
        if curve is None:
            unstable.append(members)
        else:
            curves.append(curve)
    if not unstable:
        return curves
    stable = [np.asarray(curve.members) for curve in curves]
    return _merge_until_stable(cohort, [np.concatenate(unstable), *stable], curve_if_stable)


def _bins(members: np.ndarray, log_rate: np.ndarray, is_censored: np.ndarray) -> list[np.ndarray]:
    """A stratum's patients in bins of equal size, from the highest rate of censoring to the lowest."""
    count = min(_MOST_BINS, len(members) // _PATIENTS_A_BIN, is_censored[members].sum() // _CENSORED_A_BIN)
    limits = np.quantile(log_rate[members], np.arange(1, count) / max(count, 1))
    bin_of = np.searchsorted(limits, log_rate[members])
    return [members[bin_of == number] for number in np.unique(bin_of)[::-1]]


def _merge_until_stable(cohort: Cohort, groups: list[np.ndarray], curve_if_stable: CurveIfStable) -> list[Curve]:
    """Each unstable group joins the next. What is left at the end joins those before."""
    nobody = np.empty(0, dtype=np.intp)
    curves = []
    waiting = nobody
    for group in groups:
        waiting = np.concatenate([waiting, group])
        curve = curve_if_stable(waiting)
        if curve is not None:
            curves.append(curve)
            waiting = nobody
    while len(waiting) and curves:
        waiting = np.concatenate([np.asarray(curves.pop().members), waiting])
        curve = curve_if_stable(waiting)
        if curve is not None:
            return [*curves, curve]
    return curves or [Curve(cohort, waiting)]


def _log_censoring_rate(measurements: np.ndarray, curves: list[Curve]) -> np.ndarray:
    """Each patient's x'b in the Poisson regression E(censored) = expected exp(x'b), with a ridge penalty b'b / 2.

    `expected` comes from the patient's named stratum. The rate only ranks the patients, so a few steps are enough.
    """
    matrix = _broken_lines(measurements)
    censored, expected = censorings_in(curves, len(matrix))
    ridge = np.eye(matrix.shape[1])
    beta = np.zeros(matrix.shape[1])
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(matrix @ beta)
        score = (censored - fitted) @ matrix - beta
        information = matrix.T * fitted @ matrix + ridge
        step = np.linalg.solve(information, score)
        largest_change = np.abs(matrix @ step).max()
        beta += step / max(1, largest_change / _LONGEST_STEP)
    return matrix @ beta


def _broken_lines(measurements: np.ndarray) -> np.ndarray:
    """A constant and, standardised, each measurement as a line with knots at its tertiles and a flag for missing."""
    columns = []
    for values in measurements.T:
        is_missing = np.isnan(values)
        median = 0 if is_missing.all() else np.nanmedian(values)
        filled = np.where(is_missing, median, values)
        lowest, *knots, highest = np.quantile(filled, [0.002, 1 / 3, 2 / 3, 0.998])
        winsorised = np.clip(filled, lowest, highest)
        columns.append(winsorised)
        columns += [np.maximum(winsorised - knot, 0) for knot in knots]
        columns.append(is_missing.astype(float))
    standardised = [(column - column.mean()) / column.std() for column in columns if np.ptp(column) > 0]
    return np.column_stack([np.ones(len(measurements)), *standardised])
