"""Estimates with their 95% confidence intervals."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.weights.variance import Variance, quantile_95, variance_of

Scale = Literal["linear", "log", "logit"]
Numbers = TypeVar("Numbers", float, np.ndarray, pd.Series)
_NO_ERROR = 1e-10


class Estimate(NamedTuple):
    """A measure's value, and how to get each patient's influence on it, which resampling does not need.

    The interval is symmetric on the `scale`. Without a scale, a table shows the value alone. `ddof` and `share`
    are as in `variance_of`. A regression's coefficient brings its `own_variance`, which knows the clusters' leverage.
    """

    value: float
    influence: Callable[[], np.ndarray]
    scale: Scale | None
    cohort: Cohort
    ddof: int = 0
    share: Callable[[], np.ndarray] | None = None
    own_variance: Callable[[], Variance] | None = None

    @classmethod
    def unknown(cls, cohort: Cohort) -> "Estimate":
        """A measure that these patients cannot give."""
        return cls(np.nan, lambda: np.full(len(cohort), np.nan), "linear", cohort)

    def minus(self, other: "Estimate") -> "Estimate":
        """The paired difference from an estimate in the same patients."""

        def influence() -> np.ndarray:
            return self.influence() - other.influence()

        return self._replace(value=self.value - other.value, influence=influence, scale="linear", own_variance=None)

    def variance(self) -> Variance:
        if self.own_variance:
            return self.own_variance()
        share = self.share() if self.share else None
        return variance_of(self.influence(), self.cohort, self.ddof, share=share)

    def columns(self, name: str) -> dict[str, float]:
        """The value, its standard error and its limits, as cells of a table's row."""
        if self.scale is None:
            return {name: self.value}
        variance = self.variance()
        return interval_columns(name, self.value, variance.std_error, self.scale, variance.df)


class Distance(NamedTuple):
    """A distance between two curves, which has no derivative at 0. Its interval is value ± margin, cut off at 0."""

    value: float
    margin: Callable[[], float]

    def columns(self, name: str) -> dict[str, float]:
        margin = self.margin()
        lower = np.maximum(self.value - margin, 0)
        return {name: self.value, f"{name}_lower": lower, f"{name}_upper": self.value + margin}


def interval_columns(
    name: str, value: float, std_error: float, scale: Scale = "linear", df: float = np.inf
) -> dict[str, float]:
    """A value with its standard error and 95% limits, as cells of a table's row.

    By the delta method the limits are g^-1(g(value) ± q g'(value) std_error), where g is the `scale` and q the
    quantile for `df` degrees of freedom.
    """
    value = np.float64(value)
    margins = np.array([-1, 1]) * quantile_95(df) * std_error
    with np.errstate(all="ignore"):
        if scale == "log":
            limits = value * np.exp(margins / value)
        elif scale == "logit":
            odds_against = (1 - value) / value
            logit_margins = margins / (value * (1 - value))
            limits = 1 / (1 + odds_against * np.exp(-logit_margins))
        else:
            limits = value + margins
    return {name: value, f"{name}_std_error": std_error, f"{name}_lower": limits[0], f"{name}_upper": limits[1]}


def proportion_limits(proportion: float, variance: Variance, trials: float) -> tuple[float, float]:
    """Wilson's interval for a weighted proportion p with variance V, at the effective sample size p (1 - p) / V.

    A proportion of 0 or 1 has no variance, and takes the plain number of `trials`.
    """
    effective_size = trials
    if variance.std_error > _NO_ERROR:
        effective_size = proportion * (1 - proportion) / variance.std_error**2
    return wilson(proportion, max(effective_size, 1), variance.df)


def wilson(proportion: Numbers, size: Numbers | float, df: float = np.inf) -> tuple[Numbers, Numbers]:
    """Wilson's 95% score interval, which stays informative when there are no events.

    For a proportion p of n trials, and with k = q² / n for the quantile q, the limits are
    (p + k / 2 ± sqrt(k p (1 - p) + k² / 4)) / (1 + k).
    """
    k = quantile_95(df) ** 2 / size
    centre = (proportion + k / 2) / (1 + k)
    binomial_variance = np.maximum(proportion * (1 - proportion), 0)
    margin = np.sqrt(k * binomial_variance + k**2 / 4) / (1 + k)
    lower = np.clip(centre - margin, 0, proportion)
    upper = np.clip(centre + margin, proportion, 1)
    return lower, upper
