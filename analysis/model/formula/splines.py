"""P-spline bases: pygam's B-splines, rotated so that the penalty is a plain sum of squares."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

SPLINES = 10
_VARYING_SPLINES = 6


def degree(splines: int) -> int:
    return min(3, splines - 1)


@lru_cache
def rotation(splines: int) -> np.ndarray:
    """B-spline coefficients from (constant, slope, second differences)."""
    straight = np.column_stack([np.ones(splines), np.linspace(-1, 1, splines)])[:, :splines]
    if splines < 3:
        return straight
    return np.column_stack([straight, np.linalg.pinv(np.diff(np.eye(splines), n=2, axis=0))])


def pspline_basis(values: np.ndarray, low: float, high: float, splines: int) -> np.ndarray:
    """Columns: constant, straight line, then the penalised ones. Beyond the range it runs straight on."""
    if splines == 1:
        return np.ones((len(values), 1))
    order = degree(splines)
    knots = np.arange(-order, splines + 1) / (splines - order)
    curve = BSpline(knots, rotation(splines), order)
    position = (values - low) / (high - low)
    inside = np.clip(position, 0, 1)
    basis = curve(inside)
    outside = position != inside
    basis[outside] += curve(inside[outside], nu=1) * (position - inside)[outside, None]
    return basis


@lru_cache
def varying_basis(horizon: int) -> np.ndarray:
    """For an effect's change over time, without the constant. On the root of time, since most change is early."""
    return pspline_basis(np.sqrt(np.arange(1.0, horizon + 1)), 1, np.sqrt(horizon), min(_VARYING_SPLINES, horizon))[
        :, 1:
    ]


@lru_cache
def baseline_basis(horizon: int) -> np.ndarray:
    return pspline_basis(np.arange(1.0, horizon + 1), 1, horizon, min(SPLINES, horizon))
