"""The small, slightly penalised regressions of the chained equations."""

from collections.abc import Callable

import numpy as np
from scipy import special

# The precisions of weak normal priors on the coefficients. They keep rare categories and separation finite.
_LINEAR_RIDGE = 0.01
_RIDGE = 0.25
_NEWTON_STEPS = 25
_NEWTON_TOLERANCE = 0.1


def linear(predictors: np.ndarray, outcome: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients of weighted least squares, for `predictors` given as predictors x patients."""
    weighted = predictors * weight
    gram = weighted @ predictors.T + _LINEAR_RIDGE * np.eye(len(predictors))
    return np.linalg.solve(gram, weighted @ outcome)


def logistic(predictors: np.ndarray, outcome: np.ndarray, weight: np.ndarray, start: np.ndarray) -> np.ndarray:
    def moments(linear_predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = special.expit(linear_predictor)
        return chance, chance * (1 - chance)

    return _newton(moments, predictors, outcome, weight, start)


def poisson(
    predictors: np.ndarray, outcome: np.ndarray, exposure: np.ndarray, weight: np.ndarray, start: np.ndarray
) -> np.ndarray:
    def moments(linear_predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = exposure * np.exp(linear_predictor)
        return expected, expected

    return _newton(moments, predictors, outcome, weight, start)


def _newton(
    moments: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    predictors: np.ndarray,
    outcome: np.ndarray,
    weight: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """A generalised linear model with its canonical link. `moments` gives the outcome's mean and variance.

    The first predictor is the intercept.
    """
    ridge = np.full(len(start), _RIDGE)
    ridge[0] = _LINEAR_RIDGE
    coefficients = start
    for _ in range(_NEWTON_STEPS):
        mean, variance = moments(coefficients @ predictors)
        score = predictors @ (weight * (outcome - mean)) - ridge * coefficients
        information = (predictors * (weight * variance)) @ predictors.T + np.diag(ridge)
        step = np.linalg.solve(information, score)
        # Newton's method overshoots from far away, so no patient's linear predictor moves by more than 2 at a time.
        longest_move = np.abs(step @ predictors).max()
        coefficients = coefficients + step / max(longest_move / 2, 1)
        if step @ score < _NEWTON_TOLERANCE:
            break
    return coefficients
