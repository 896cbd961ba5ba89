"""Splines in the truncated power basis, which is the form that a pocket calculator can work."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

# A power that changes a curve by less than this share of its size is rounding error.
_NEGLIGIBLE_JUMP = 1e-11
_NEGLIGIBLE_POWER = 1e-9


class TruncatedPowers(NamedTuple):
    """Curves f(x) = a_0 + a_1 x + sum_{j > 1} a_j (x - centre)^j + sum_k sum_{j > 0} c_kj (x > k) (x - k)^j.

    The a_j are the polynomial below the first knot: `first_piece` is curves x powers. At each of the `knots` k, c_kj
    is the jump of the j-th derivative over j!: `jumps` is curves x knots x powers. A smooth spline jumps only in its
    highest derivative, which leaves one term for each knot.
    """

    centre: float
    first_piece: np.ndarray
    knots: np.ndarray
    jumps: np.ndarray


def truncated_powers(curves_at: Callable[[np.ndarray], np.ndarray], knots: np.ndarray, degree: int) -> TruncatedPowers:
    """Of continuous curves that are polynomials between the rising knots, and beyond them on either side.

    `curves_at` gives their values, as curves x points. Each piece is recovered exactly from degree + 1 points in it.
    """
    span = knots[-1] - knots[0]
    edges = np.concatenate([[knots[0] - span], knots, [knots[-1] + span]])
    widths = np.diff(edges)
    powers = np.arange(degree + 1)
    shares_of_width = (powers + 0.5) / (degree + 1)
    points = edges[:-1, None] + np.outer(widths, shares_of_width)
    values = curves_at(points.ravel()).reshape(-1, *points.shape)

    decimals = 1 - math.floor(math.log10(span))
    centre = round(float(knots[0] + span / 2), decimals)
    first_piece = np.empty((len(values), degree + 1))
    jumps = np.empty((len(values), len(knots), degree + 1))
    for curve, by_piece in enumerate(values):
        pieces = [Polynomial.fit(x, y, degree) for x, y in zip(points, by_piece, strict=True)]
        first_piece[curve] = _taylor(pieces[0], centre)
        for number, knot in enumerate(knots):
            jumps[curve, number] = _taylor(pieces[number + 1], knot) - _taylor(pieces[number], knot)

    size = np.abs(values).max(axis=(1, 2))
    effect_over_span = np.abs(first_piece) * span**powers
    first_piece[effect_over_span < _NEGLIGIBLE_POWER * size[:, None]] = 0
    narrower_side = np.minimum(widths[:-1], widths[1:])
    effect_near_knot = np.abs(jumps) * narrower_side[:, None] ** powers
    jumps[effect_near_knot < _NEGLIGIBLE_JUMP * size[:, None, None]] = 0

    # The straight part goes from a_0 + a_1 (x - centre) to x itself.
    first_piece[:, 0] -= first_piece[:, 1] * centre
    return TruncatedPowers(centre, first_piece, knots, jumps)


def _taylor(polynomial: Polynomial, point: float) -> np.ndarray:
    """Its coefficients in powers of (x - point)."""
    coefficients = np.empty(len(polynomial.coef))
    for power in range(len(coefficients)):
        derivative = polynomial.deriv(power)
        coefficients[power] = derivative(point) / math.factorial(power)
    return coefficients
