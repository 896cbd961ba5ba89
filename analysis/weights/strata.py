"""Strata of patients who share a censoring curve, from the columns of `censoring_by`."""

from collections.abc import Callable

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.design import SMALLEST_STRATUM
from analysis.weights.curve import Curve

_MOST_BINS = 30
_PATIENTS_A_BIN, _CENSORED_A_BIN = 100, 20
_SCORE_STEPS = 8


def censoring_curves(cohort: Cohort) -> list[Curve]:
    """A curve for each stratum. Measurements cut the named strata further, by how likely censoring is.

    A stratum joins others if it is tiny, if its curve reaches 0, or if it is small and its weights would be wild.
    """
    whole, design = Curve(cohort), cohort.design
    if design.stratum is None:
        return [whole]
    # The larger the cohort, the larger the weight that one patient can bear.
    lowest = whole.at_end / max(5, np.sqrt(len(cohort)) / 5)

    def sound(members: np.ndarray, is_named: bool = False) -> Curve | None:
        try:
            curve = Curve(cohort, members)
        except InputError:
            return None
        floor = 0 if is_named and len(members) >= _PATIENTS_A_BIN else lowest
        is_steady = np.all((curve.at_end > floor) | (whole.at_end == 0))
        return curve if is_steady and len(members) >= SMALLEST_STRATUM else None

    order = np.argsort(design.stratum, kind="stable")
    named = sorted(np.split(order, np.flatnonzero(np.diff(design.stratum[order])) + 1), key=len)
    found = [sound(members, is_named=True) for members in named]
    curves = [curve for curve in found if curve]
    if weak := [members for members, curve in zip(named, found, strict=True) if not curve]:
        groups = [np.concatenate(weak), *(np.asarray(curve.members) for curve in curves)]
        curves = _joined(cohort, groups, lambda members: sound(members, is_named=True))
    if design.measurements is None:
        return curves
    censored, score = whole.censorings()[0], _censoring_score(design.measurements, curves)
    finer = []
    for members in (np.asarray(curve.members) for curve in curves):
        bins = min(_MOST_BINS, len(members) // _PATIENTS_A_BIN, censored[members].sum() // _CENSORED_A_BIN)
        cuts = np.quantile(score[members], np.arange(1, bins) / max(bins, 1))
        position = np.searchsorted(cuts, score[members])
        finer += _joined(cohort, [members[position == number] for number in np.unique(position)[::-1]], sound)
    return finer


def _joined(cohort: Cohort, groups: list[np.ndarray], sound: Callable[[np.ndarray], Curve | None]) -> list[Curve]:
    """Each group that is not sound joins the next. What is left at the end joins those before."""
    curves, waiting = [], groups[0][:0]
    for group in groups:
        waiting = np.concatenate([waiting, group])
        if curve := sound(waiting):
            curves.append(curve)
            waiting = waiting[:0]
    while len(waiting) and curves:
        waiting = np.concatenate([np.asarray(curves.pop().members), waiting])
        if curve := sound(waiting):
            return [*curves, curve]
    return curves or [Curve(cohort, waiting)]


def _censoring_score(measurements: np.ndarray, curves: list[Curve]) -> np.ndarray:
    """The log rate of censoring, by Poisson regression on each measurement with bends at its thirds."""
    columns = []
    for values in measurements.T:
        is_missing = np.isnan(values)
        values = np.where(is_missing, np.nanmedian(values) if not is_missing.all() else 0, values)
        low, *bends, high = np.quantile(values, [0.002, 1 / 3, 2 / 3, 0.998])
        values = np.clip(values, low, high)
        columns += [values, *(np.maximum(values - bend, 0) for bend in bends), is_missing]
    matrix = np.column_stack([np.ones(len(measurements)), *(c / c.std() for c in columns if np.ptp(1.0 * c) > 0)])
    matrix[:, 1:] -= matrix[:, 1:].mean(axis=0)
    censored, exposure = np.zeros((2, len(matrix)))
    for curve in curves:
        censored[curve.members], exposure[curve.members] = curve.censorings()
    beta, ridge = np.zeros(matrix.shape[1]), np.eye(matrix.shape[1])
    for _ in range(_SCORE_STEPS):
        expected = exposure * np.exp(matrix @ beta)
        step = np.linalg.solve(matrix.T * expected @ matrix + ridge, (censored - expected) @ matrix - beta)
        beta += step / max(1, np.abs(matrix @ step).max() / 2)
    return matrix @ beta
