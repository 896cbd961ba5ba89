"""Newton's method for a concave log-likelihood with a ridge penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from analysis.base.errors import InputError

EXACT = 1e-12
_MOST_STEPS = 200
_MOST_HALVINGS = 40
# No coefficient moves further than this in one step, which keeps the first steps from overflowing.
_LONGEST_STEP = 20
# The relative rounding error of a log-likelihood.
_ROUNDING = 1e-11


class Point(NamedTuple):
    """The unpenalised log-likelihood at `beta`, with its gradient and its observed information (minus its Hessian).

    A likelihood of person-periods also gives `by_period`: the score and the information that an intercept for each
    period would have.
    """

    beta: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray
    by_period: tuple[np.ndarray, np.ndarray] | None = None

    def penalised_value(self, ridge: np.ndarray) -> float:
        return self.value - ridge @ self.beta**2 / 2


LogLikelihood = Callable[[np.ndarray], Point]


class Optimum(NamedTuple):
    """The last point that was evaluated, and the small Newton step that remains from it."""

    point: Point
    step: np.ndarray

    @property
    def beta(self) -> np.ndarray:
        return self.point.beta + self.step

    @property
    def value(self) -> float:
        """The unpenalised log-likelihood after the step d, to second order: l + d'U - d'I d / 2."""
        point = self.point
        return float(point.value + self.step @ (point.gradient - point.information @ self.step / 2))


class DivergenceError(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The fit does not converge: there are too few events for this model, or its covariates separate "
            "patients with the event from the others. Drop covariates, merge rare categories or widen interval."
        )


def solve(information: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(information + diag(ridge))⁻¹ right, by Cholesky's method."""
    penalised = information.copy()
    penalised.ravel()[:: len(ridge) + 1] += ridge
    # LAPACK is called directly, since scipy's checks would take longer than the solution.
    _, solution, failed = lapack.dposv(penalised, right)
    if failed:
        raise DivergenceError
    return solution


def maximise(
    evaluate: LogLikelihood, point: Point, ridge: np.ndarray, tolerance: float = EXACT, tiny_step: float = 0
) -> Optimum:
    """Maximise l(β) - β'Rβ / 2, where R = diag(ridge), starting from `point`.

    With the gradient U and the information I, each step is d = (I + R)⁻¹ (U - Rβ). It promises to gain half of the
    Newton decrement d'(U - Rβ), and the search ends when that decrement is below the tolerance. It also ends when no
    coefficient moves by as much as `tiny_step`, since the error after a step is about that step's square.

    A point does not depend on the penalty, so one fit's last point starts the next at no cost.
    """
    for _ in range(_MOST_STEPS):
        penalised_gradient = point.gradient - ridge * point.beta
        step = solve(point.information, ridge, penalised_gradient)
        decrement = penalised_gradient @ step
        if decrement < tolerance:
            return Optimum(point, step)
        length = np.abs(step).max()
        if length < tiny_step:
            return Optimum(point, step)
        if length > _LONGEST_STEP:
            step *= _LONGEST_STEP / length
        point = _step_uphill(evaluate, point, step, ridge)
    raise DivergenceError


def _step_uphill(evaluate: LogLikelihood, point: Point, step: np.ndarray, ridge: np.ndarray) -> Point:
    """Halve the step until it does not lower the penalised log-likelihood."""
    # The slack lets the last steps through, whose gain is below the rounding error.
    least = point.penalised_value(ridge) - _ROUNDING * (1 + abs(point.value))
    for _ in range(_MOST_HALVINGS):
        trial = evaluate(point.beta + step)
        if trial.penalised_value(ridge) >= least:
            return trial
        step = step / 2
    raise DivergenceError
