"""Choosing the penalties by UBRE or REML.

The criteria are flat and often have several minima, so each penalty is first scanned over its whole range
with rough warm-started fits; every promising minimum is then refined with precise ones.
"""

import contextlib

import numpy as np

from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.local import LocalLikelihood
from analysis.model.solver.newton import DivergenceError, Point, maximise, solve

# Of log10(smoothing). At the top a term is a straight line; at the bottom it is all but unpenalised.
HIGHEST, LOWEST = 8, -6
_ROUGH, _PRECISE = 0.05, 1e-5
_PROMISING = 0.5
_PROBE = 0.05
_SMALL_HAZARD = 0.05


def choose_smoothing(
    likelihood: Likelihood, penalties: np.ndarray, criteria: list[str], smoothing: np.ndarray
) -> tuple[np.ndarray, Point]:
    """The smoothing with its NaN entries filled in, each by its criterion, and a point near its fit."""
    free = np.flatnonzero(np.isnan(smoothing)).tolist()
    with contextlib.suppress(DivergenceError):
        local = _near_the_fit(likelihood, np.nan_to_num(smoothing, nan=1) @ penalties)
        if likelihood.event_hazard(local.anchor.beta) < _SMALL_HAZARD:
            search = SmoothingSearch(local, penalties, criteria, smoothing, local.anchor)
            search.sweep(free, scan=True)
            if len(free) > 1:
                search.settle(free, scan=False, tolerance=0.3)
            point = likelihood(maximise(local, search.point, search.smoothing @ penalties, _PRECISE).beta)
            search = SmoothingSearch(likelihood, penalties, criteria, search.smoothing, point)
            # The approximation is as good as exact only for the baseline of a cloglog model.
            if len(penalties) > 1 or not likelihood.is_factored:
                search.settle(free, scan=False, tolerance=0.3)
            return search.smoothing, search.point
    search = SmoothingSearch(likelihood, penalties, criteria, smoothing, likelihood(likelihood.start()))
    search.settle(free, scan=True)
    return search.smoothing, search.point


def _near_the_fit(likelihood: Likelihood, ridge: np.ndarray) -> LocalLikelihood:
    beta = likelihood.start()
    for _ in range(8):
        local = LocalLikelihood(likelihood, beta)
        optimum = maximise(local, local.anchor, ridge, _ROUGH)
        if optimum.point is local.anchor:
            return local
        beta = optimum.beta
    raise DivergenceError


class SmoothingSearch:
    """`penalties` has a row for each smooth: the ridge on beta when its smoothing is 1."""

    def __init__(
        self,
        likelihood: Likelihood | LocalLikelihood,
        penalties: np.ndarray,
        criteria: list[str],
        smoothing: np.ndarray,
        point: Point,
    ) -> None:
        self.likelihood, self.penalties, self.criteria, self.point = likelihood, penalties, criteria, point
        self.smoothing = np.nan_to_num(smoothing, nan=10.0**HIGHEST)

    def sweep(self, free: list[int], scan: bool) -> None:
        """Choose each in turn: over its whole range, or else near its present value."""
        for which in free:
            exponent = self._scan(which) if scan else self._refine(which, np.log10(self.smoothing[which]))[1]
            self.smoothing[which] = 10.0**exponent

    def settle(self, free: list[int], scan: bool, tolerance: float = 0.02) -> None:
        """Sweep until no exponent moves by more than the tolerance."""
        for _ in range(1 if len(free) == 1 else 10):
            before = self.smoothing[free]
            self.sweep(free, scan)
            if np.abs(np.log10(self.smoothing[free] / before)).max() < tolerance:
                break

    def _value(self, which: int, exponent: float, precise: bool) -> float:
        self.smoothing[which] = 10.0**exponent
        ridge = self.smoothing @ self.penalties
        optimum = maximise(self.likelihood, self.point, ridge, _PRECISE if precise else _ROUGH)
        self.point = optimum.point
        information = self.point.information
        if self.criteria[which] == "ubre":
            if precise:
                information = self.likelihood.expected_information(optimum.beta)
            return 2 * (np.trace(solve(information, ridge, information)) - optimum.value)
        if precise:
            information = self.likelihood(optimum.beta).information
        volume = np.linalg.slogdet(information + np.diag(ridge))[1] - np.log(ridge[ridge > 0]).sum()
        return ridge @ optimum.beta**2 + volume - 2 * optimum.value

    def _scan(self, which: int) -> float:
        grid = np.arange(HIGHEST, LOWEST - 1, -1.0)
        values, points = np.empty(len(grid)), []
        for position, exponent in enumerate(grid):
            values[position] = self._value(which, exponent, precise=False)
            points.append(self.point)
        padded = np.concatenate([[np.inf], values, [np.inf]])
        minima = (values <= padded[:-2]) & (values < padded[2:]) & (values < values.min() + _PROMISING)
        refined = []
        for position in np.flatnonzero(minima).tolist():
            self.point, exponent = points[position], grid[position]
            if 0 < position < len(grid) - 1:
                exponent -= _vertex(*values[position - 1 : position + 2])[0]
            refined.append((*self._refine(which, exponent), self.point))
        _, exponent, self.point = min(refined, key=lambda candidate: candidate[0])
        return exponent

    def _refine(self, which: int, exponent: float) -> tuple[float, float]:
        """Newton's method on finite differences: the lowest value, and where it is."""
        reach = 0.5
        last_move = 0.0
        for _ in range(30):
            values = [self._value(which, exponent + shift, precise=True) for shift in (-_PROBE, 0, _PROBE)]
            if np.ptp(values) < 1e-5:
                break
            offset, lowest = _vertex(*values)
            if np.sign(offset) * last_move < 0:
                reach /= 2
            last_move = np.clip(offset * _PROBE, max(-reach, LOWEST - exponent), min(reach, HIGHEST - exponent))
            exponent += last_move
            if abs(last_move) < _PROBE:
                return (lowest if abs(offset) < 1 else values[1]), exponent
        return values[1], exponent


def _vertex(left: float, middle: float, right: float) -> tuple[float, float]:
    """Position and value of the lowest point of the parabola through -1, 0 and 1."""
    slope, curvature = (right - left) / 2, left - 2 * middle + right
    if curvature <= 0:
        return -np.copysign(np.inf, slope), -np.inf
    return -slope / curvature, middle - slope**2 / curvature / 2
