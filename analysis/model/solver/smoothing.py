"""Choosing the size of each penalty by its criterion.

The criteria are flat and often have several minima. So each penalty is first scanned over its whole range with rough
fits, each of which starts from the last, and every promising minimum is then refined with precise fits. The search
works on the exponent, log10(size).
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.model.solver.criteria import reml, ubre
from analysis.model.solver.likelihood import Likelihood
from analysis.model.solver.local import LocalLikelihood
from analysis.model.solver.newton import DivergenceError, Point, maximise

# At the highest exponent a term is a straight line. At the lowest it is all but unpenalised.
HIGHEST = 8
LOWEST = -6

# Tolerances of Newton's method.
_ROUGH = 0.05
_PRECISE = 1e-5
# A minimum of the scan is refined if its criterion is within this of the lowest.
_PROMISING = 0.5
# A criterion that changes by less than this over the probes is flat.
_FLAT = 1e-5

# Distances between exponents: of the probes for finite differences, and of the longest move.
_PROBE = 0.05
_LONGEST_MOVE = 0.5
# The search has settled when a sweep over the penalties moves no exponent further than this.
_SETTLED_AFTER_SCAN = 0.02
_SETTLED_AFTER_REFINING = 0.3

_MOST_ANCHORS = 8
_MOST_SWEEPS = 10
_MOST_MOVES = 30

# The local likelihood is close enough while the mean hazard at the events is below this.
_SMALL_HAZARD = 0.05


class Penalty(NamedTuple):
    """`ridge` is the penalty on beta when its size is 1. A `size` of None is to be chosen by the `criterion`."""

    ridge: np.ndarray
    size: float | None
    criterion: str


class Smoothing(NamedTuple):
    """The size of each penalty, and a point near the fit with those sizes."""

    sizes: np.ndarray
    point: Point


class _Minimum(NamedTuple):
    value: float
    exponent: float
    point: Point


def choose_smoothing(
    likelihood: Likelihood, penalties: Sequence[Penalty], start: np.ndarray, rough: bool = False
) -> Smoothing:
    """Choose each size that is not given, with fits that begin at the beta `start`.

    With `rough`, the size of the baseline's penalty may be just interpolated between the points of the scan.
    """
    if all(penalty.size is not None for penalty in penalties):
        return Smoothing(_sizes(penalties, otherwise=0), likelihood(start))

    with contextlib.suppress(DivergenceError):
        local = _near_the_fit(likelihood, penalties, start)
        if likelihood.event_hazard(local.anchor.beta) < _SMALL_HAZARD:
            return _search_locally(likelihood, local, penalties, rough)

    search = _Search(likelihood, penalties, _sizes(penalties, otherwise=10.0**HIGHEST), likelihood(start))
    search.settle(scan=True)
    return Smoothing(search.sizes, search.point)


def total_ridge(penalties: Sequence[Penalty], sizes: np.ndarray) -> np.ndarray:
    """What the penalties add up to on each coefficient."""
    return sizes @ np.array([penalty.ridge for penalty in penalties])


def _sizes(penalties: Sequence[Penalty], otherwise: float) -> np.ndarray:
    return np.array([otherwise if penalty.size is None else penalty.size for penalty in penalties], dtype=float)


def _near_the_fit(likelihood: Likelihood, penalties: Sequence[Penalty], beta: np.ndarray) -> LocalLikelihood:
    """The local likelihood, anchored close to the fit with moderate penalties."""
    ridge = total_ridge(penalties, _sizes(penalties, otherwise=1))
    for _ in range(_MOST_ANCHORS):
        local = LocalLikelihood(likelihood, beta)
        optimum = maximise(local, local.anchor, ridge, _ROUGH)
        if optimum.point is local.anchor:
            return local
        beta = optimum.beta
    raise DivergenceError


def _search_locally(
    likelihood: Likelihood, local: LocalLikelihood, penalties: Sequence[Penalty], rough: bool
) -> Smoothing:
    """Search on the local likelihood, and refine the result on the true one where the two may differ."""
    # The approximation is as good as exact only for the baseline of a cloglog model.
    is_exact = len(penalties) == 1 and likelihood.is_factored
    search = _Search(local, penalties, _sizes(penalties, otherwise=10.0**HIGHEST), local.anchor)
    search.sweep(scan=True, refine=not (rough and is_exact))
    if len(search.free) > 1:
        search.settle(scan=False)
    optimum = maximise(local, search.point, total_ridge(penalties, search.sizes), _PRECISE)
    point = likelihood(optimum.beta)

    if is_exact:
        return Smoothing(search.sizes, point)
    search = _Search(likelihood, penalties, search.sizes, point)
    search.settle(scan=False)
    return Smoothing(search.sizes, search.point)


class _Search:
    """Minimises the criteria over one penalty at a time. `sizes` and `point` are those of the latest fit."""

    def __init__(
        self, likelihood: Likelihood | LocalLikelihood, penalties: Sequence[Penalty], sizes: np.ndarray, point: Point
    ) -> None:
        self.sizes = sizes
        self.point = point
        self.free = [which for which, penalty in enumerate(penalties) if penalty.size is None]
        self._likelihood = likelihood
        self._ridges = np.array([penalty.ridge for penalty in penalties])
        self._criteria = [penalty.criterion for penalty in penalties]

    def settle(self, scan: bool) -> None:
        """Sweep until the sizes stop moving. A single penalty needs one sweep."""
        tolerance = _SETTLED_AFTER_SCAN if scan else _SETTLED_AFTER_REFINING
        for _ in range(_MOST_SWEEPS):
            before = self.sizes[self.free]
            self.sweep(scan)
            moves = np.log10(self.sizes[self.free] / before)
            if len(self.free) == 1 or np.abs(moves).max() < tolerance:
                break

    def sweep(self, scan: bool, refine: bool = True) -> None:
        """Choose each free size in turn: over its whole range with `scan`, and otherwise near its present value."""
        for which in self.free:
            best = self._scan(which, refine) if scan else self._refine(which, np.log10(self.sizes[which]))
            self.sizes[which] = 10.0**best.exponent
            self.point = best.point

    def _criterion(self, which: int, exponent: float, precise: bool) -> float:
        """Fit with one size changed, and return that penalty's criterion.

        A rough value makes do with the observed information of the last point before the optimum.
        """
        self.sizes[which] = 10.0**exponent
        ridge = self.sizes @ self._ridges
        optimum = maximise(self._likelihood, self.point, ridge, _PRECISE if precise else _ROUGH)
        self.point = optimum.point

        if self._criteria[which] == "ubre":
            information = self._likelihood.expected_information(optimum.beta) if precise else self.point.information
            return ubre(optimum, information, ridge)
        information = self._likelihood(optimum.beta).information if precise else self.point.information
        return reml(optimum, information, ridge)

    def _scan(self, which: int, refine: bool) -> _Minimum:
        """Try every whole exponent, `refine` each promising minimum, and return the best."""
        exponents = np.arange(HIGHEST, LOWEST - 1, -1.0)
        values = np.empty(len(exponents))
        points = []
        for position, exponent in enumerate(exponents):
            values[position] = self._criterion(which, exponent, precise=False)
            points.append(self.point)

        minima = []
        for position in _promising_minima(values):
            value = values[position]
            exponent = exponents[position]
            if 0 < position < len(exponents) - 1:
                offset, value = _parabola_minimum(*values[position - 1 : position + 2])
                exponent -= offset  # The exponents fall.
            self.point = points[position]
            minima.append(self._refine(which, exponent) if refine else _Minimum(value, exponent, self.point))
        return min(minima, key=lambda minimum: minimum.value)

    def _refine(self, which: int, exponent: float) -> _Minimum:
        """Newton's method on finite differences. The longest move is halved whenever the direction turns."""
        longest_move = _LONGEST_MOVE
        move = 0.0
        for _ in range(_MOST_MOVES):
            values = [self._criterion(which, exponent + shift, precise=True) for shift in (-_PROBE, 0, _PROBE)]
            if max(values) - min(values) < _FLAT:
                break
            offset, lowest = _parabola_minimum(*values)
            if np.sign(offset) * move < 0:
                longest_move /= 2
            furthest_down = max(-longest_move, LOWEST - exponent)
            furthest_up = min(longest_move, HIGHEST - exponent)
            move = min(max(offset * _PROBE, furthest_down), furthest_up)
            exponent += move
            if abs(offset) < 1 and abs(move) < _PROBE:
                return _Minimum(lowest, exponent, self.point)
            if abs(move) < _PROBE:
                break
        return _Minimum(values[1], exponent, self.point)


def _promising_minima(values: np.ndarray) -> list[int]:
    """The positions of the local minima that are nearly as low as the lowest."""
    before = np.append(np.inf, values[:-1])
    after = np.append(values[1:], np.inf)
    is_minimum = (values <= before) & (values < after)
    return np.flatnonzero(is_minimum & (values < values.min() + _PROMISING)).tolist()


def _parabola_minimum(left: float, middle: float, right: float) -> tuple[float, float]:
    """The position and the value of the lowest point of the parabola with these values at -1, 0 and 1."""
    slope = (right - left) / 2
    curvature = left - 2 * middle + right
    if curvature <= 0:
        return -np.copysign(np.inf, slope), -np.inf
    return -slope / curvature, middle - slope**2 / curvature / 2
