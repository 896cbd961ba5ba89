"""95% confidence intervals and the chi-squared test that several measures share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.model.fitted import Z


def wilson(proportion: Any, size: Any) -> tuple[Any, Any]:
    """Wilson's score interval, which stays informative when there are no events."""
    shrink = Z**2 / size
    centre = (proportion + shrink / 2) / (1 + shrink)
    margin = np.sqrt(shrink * np.maximum(proportion * (1 - proportion), 0) + shrink**2 / 4) / (1 + shrink)
    return np.clip(centre - margin, 0, proportion), np.clip(centre + margin, proportion, 1)


class Estimate(NamedTuple):
    """A measure's value, and how to get its standard error, which resampling does not need.

    The interval is formed on the `scale`: linear, log, logit, or distance, which is linear and stops at 0.
    """

    value: float
    error: Callable[[], float] | None = None
    scale: str = "linear"

    def columns(self, name: str) -> dict[str, float]:
        if self.error is None:
            return {name: self.value}
        value, error = np.float64(self.value), self.error()
        ends = np.array([-Z, Z]) * error
        with np.errstate(all="ignore"):
            if self.scale == "log":
                lower, upper = value * np.exp(ends / value)
            elif self.scale == "logit":
                lower, upper = 1 / (1 + (1 - value) / value * np.exp(-ends / (value * (1 - value))))
            else:
                lower, upper = value + ends
        if self.scale == "distance":
            return {name: value, f"{name}_lower": np.maximum(lower, 0), f"{name}_upper": upper}
        return {name: value, f"{name}_std_error": error, f"{name}_lower": lower, f"{name}_upper": upper}


UNKNOWN = Estimate(np.nan, lambda: np.nan)


def quadratic_test(score: np.ndarray, variance: np.ndarray) -> tuple[float, int, float]:
    """Statistic, degrees of freedom and p-value, leaving out directions without variance."""
    values, vectors = np.linalg.eigh(variance)
    usable = values > max(1e-9 * values.max(initial=0), 1e-8)
    if not usable.any():
        return np.nan, 0, np.nan
    statistic = float(np.sum((score @ vectors[:, usable]) ** 2 / values[usable]))
    return statistic, int(usable.sum()), float(special.chdtrc(usable.sum(), statistic))
