"""Summaries of independent replications, each with its 95% Monte Carlo interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.measures.intervals import wilson


class Measured(NamedTuple):
    """An estimate with its interval. All three are NaN if there were no replications."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def _t_interval(estimate: float, std_error: float, replications: int) -> Measured:
    margin = special.stdtrit(replications - 1, 0.975) * std_error
    return Measured(estimate, estimate - margin, estimate + margin)


def mean(values: pd.Series) -> Measured:
    return _t_interval(values.mean(), values.sem(), values.count())


def rate(flags: pd.Series) -> Measured:
    """The share of true flags, with Wilson's interval."""
    if not flags.count():
        return Measured()
    lower, upper = wilson(flags.mean(), flags.count())
    return Measured(flags.mean(), lower, upper)


def difference(first: pd.Series, second: pd.Series) -> Measured:
    """The first mean less the second. The interval has the smaller sample's degrees of freedom."""
    std_error = np.hypot(first.sem(), second.sem())
    replications = min(first.count(), second.count())
    return _t_interval(first.mean() - second.mean(), std_error, replications)


def ratio_of_spreads(first: pd.Series, second: pd.Series) -> Measured:
    """The ratio of two standard deviations, from each sample's squared deviations.

    The log of a mean m has the standard error se(m) / m by the delta method, and the log of the ratio is half the
    difference of the two logs.
    """
    if not (first.mean() > 0 and second.mean() > 0):
        return Measured()
    log_ratio = np.log(first.mean() / second.mean()) / 2
    std_error = np.hypot(first.sem() / first.mean(), second.sem() / second.mean()) / 2
    on_log_scale = _t_interval(log_ratio, std_error, min(first.count(), second.count()))
    return Measured(*np.exp(on_log_scale))
