"""Newton's method for a concave log-likelihood with a ridge penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from analysis.base.errors import InputError

EXACT = 1e-12
_MOST_STEPS = 200
_LONGEST_STEP = 20


class Point(NamedTuple):
    """The unpenalised log-likelihood at `beta`, with its gradient and minus its Hessian."""

    beta: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray


class Optimum(NamedTuple):
    """The last point that was evaluated, and the small Newton step that remains from it."""

    point: Point
    step: np.ndarray

    @property
    def beta(self) -> np.ndarray:
        return self.point.beta + self.step

    @property
    def value(self) -> float:
        point, step = self
        return float(point.value + step @ (point.gradient - point.information @ step / 2))


class DivergenceError(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The fit does not converge: there are too few events for this model, or its covariates separate "
            "patients with the event from the others. Drop covariates, merge rare categories or widen interval."
        )


def solve(information: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
    _, solution, failed = lapack.dposv(information + np.diag(ridge), right)
    if failed:
        raise DivergenceError
    return solution


def maximise(
    evaluate: Callable[[np.ndarray], Point], point: Point, ridge: np.ndarray, tolerance: float = EXACT
) -> Optimum:
    """Maximise value - sum(ridge * beta**2) / 2, until a step promises to gain less than tolerance / 2.

    A point does not depend on the penalty, so one fit's last point starts the next at no cost.
    """
    for _ in range(_MOST_STEPS):
        slope = point.gradient - ridge * point.beta
        step = solve(point.information, ridge, slope)
        decrement = slope @ step
        if decrement < tolerance:
            return Optimum(point, step)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        # The slack lets the last steps through, whose gain is below the value's rounding error.
        floor = point.value - ridge @ point.beta**2 / 2 - 1e-11 * (1 + abs(point.value))
        for _ in range(40):
            trial = evaluate(point.beta + step)
            if trial.value - ridge @ trial.beta**2 / 2 >= floor:
                break
            step /= 2
        else:
            break
        point = trial
    raise DivergenceError
