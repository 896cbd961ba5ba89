"""Random-effects pooling of estimates: REML, with Knapp and Hartung's interval."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special


class Pooled(NamedTuple):
    """The mean with its 95% interval, and the 95% prediction interval for a new centre.

    `tau` is the standard deviation between centres, and `p_value` is Cochran's test that it is 0.
    """

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    prediction_lower: float = np.nan
    prediction_upper: float = np.nan
    tau: float = np.nan
    p_value: float = np.nan


def pool(estimates: np.ndarray, variances: np.ndarray) -> Pooled:
    """Assumes independent, normal estimates. The mean needs two of them, and the prediction interval three."""
    count = len(estimates)
    if count < 2:
        return Pooled()

    def about_mean(between: float) -> tuple[np.ndarray, float, float]:
        weights = 1 / (variances + between)
        mean = weights @ estimates / weights.sum()
        return weights, mean, weights @ (estimates - mean) ** 2

    def restricted_deviance(tau: float) -> float:
        weights, _, squares = about_mean(tau**2)
        return squares - np.log(weights).sum() + np.log(weights.sum())

    # The deviance can have two minima, so a grid finds the lower one first.
    grid = np.append(0, np.geomspace(1e-4, 2, 60) * np.ptp(estimates))
    best = int(np.argmin([restricted_deviance(tau) for tau in grid[:-1]]))
    tau = 0.0
    if best:
        bounds = grid[best - 1], grid[best + 1]
        tau = optimize.minimize_scalar(restricted_deviance, bounds=bounds, options={"xatol": 1e-10}).x
    weights, mean, squares = about_mean(tau**2)
    variance = squares / (count - 1) / weights.sum()
    margin = special.stdtrit(count - 1, 0.975) * np.sqrt(variance)
    reach = special.stdtrit(count - 2, 0.975) * np.sqrt(variance + tau**2) if count > 2 else np.nan
    p_value = special.chdtrc(count - 1, about_mean(0)[2])
    return Pooled(mean, mean - margin, mean + margin, mean - reach, mean + reach, tau, p_value)


def departures(estimates: np.ndarray, variances: np.ndarray, left_out: bool) -> tuple[float, np.ndarray]:
    """The p-value that all estimates have one mean, and for each that it has the mean of the others.

    Where each comes from a model fitted with it `left_out`, the others' errors are in it already.
    """
    if len(estimates) < 2 or not variances.all():
        return np.nan, np.full(len(estimates), np.nan)
    rest = 1 - 1 / variances / np.sum(1 / variances)
    gaps = (estimates - np.average(estimates, weights=1 / variances)) * (rest if left_out else 1)
    squares = (gaps - np.average(gaps, weights=1 / variances)) ** 2 / variances
    return float(special.chdtrc(len(squares) - 1, squares.sum())), special.chdtrc(1, squares / rest)
