"""P-spline bases: pygam's B-splines, rotated so that the penalty is a plain sum of squares."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

SPLINES = 10
_VARYING_SPLINES = 6


def degree(splines: int) -> int:
    """Cubic, unless there are too few B-splines for that."""
    return min(3, splines - 1)


@lru_cache
def rotation(splines: int) -> np.ndarray:
    """The matrix that turns (constant, slope, second differences) into the B-splines' coefficients θ.

    A P-spline's penalty is |Dθ|², where D takes second differences. With θ = constant + slope x line + D⁺u, where D⁺
    is the pseudo-inverse, that penalty is simply |u|².

    References
    ----------
    Eilers and Marx (1996), Statistical Science 11:89-121, as cited in the manual of `p.spline` in R's mgcv.
    """
    straight = np.column_stack([np.ones(splines), np.linspace(-1, 1, splines)])
    if splines < 3:
        return straight[:, :splines]
    second_differences = np.diff(np.eye(splines), n=2, axis=0)
    return np.column_stack([straight, np.linalg.pinv(second_differences)])


def pspline_basis(values: np.ndarray, low: float, high: float, splines: int) -> np.ndarray:
    """Values x splines: a constant, a straight line, and then the penalised columns.

    The knots are evenly spaced from `low` to `high`. Beyond that range each column runs straight on.
    """
    if splines == 1:
        return np.ones((len(values), 1))
    return continued_straight(_unit_spline(splines), (values - low) / (high - low), 0, 1)


def continued_straight(curve: BSpline, values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The curve's columns at these values, along their tangents below `low` and above `high`."""
    nearest_inside = np.clip(values, low, high)
    columns = curve(nearest_inside)
    is_outside = values != nearest_inside
    slopes = curve(nearest_inside[is_outside], nu=1)
    columns[is_outside] += slopes * (values - nearest_inside)[is_outside, None]
    return columns


@lru_cache
def _unit_spline(splines: int) -> BSpline:
    """The rotated basis on the range from 0 to 1."""
    power = degree(splines)
    knots = np.arange(-power, splines + 1) / (splines - power)
    return BSpline(knots, rotation(splines), power)


@lru_cache
def baseline_basis(horizon: int) -> np.ndarray:
    """Periods x splines, for the baseline."""
    periods = np.arange(1.0, horizon + 1)
    return pspline_basis(periods, 1, horizon, min(SPLINES, horizon))


@lru_cache
def varying_basis(horizon: int) -> np.ndarray:
    """Periods x curves, for an effect's change over time. It is on the root of time, since most change is early."""
    root_of_time = np.sqrt(np.arange(1.0, horizon + 1))
    basis = pspline_basis(root_of_time, 1, np.sqrt(horizon), min(_VARYING_SPLINES, horizon))
    # The constant is the term's own coefficient.
    return basis[:, 1:]
