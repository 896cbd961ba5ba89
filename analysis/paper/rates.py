"""Rejection rates of independent replications, with their Monte Carlo error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.measures.intervals import wilson

LEVEL = 0.05


def rejections(p_values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """1 where a test rejects, 0 where it does not, and NaN where there is none."""
    return (p_values < LEVEL).astype(float).where(p_values.notna())


def rejection_rates(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """A row for each group and test: the `rate`, its 95% Wilson interval, and the `replications`."""
    rejected = rejections(table.filter(regex="^p_")).rename(columns=lambda name: name[2:])
    long = pd.concat([table[list(by)], rejected], axis=1).melt(by, var_name="test").dropna()
    rates = long.groupby([*by, "test"], sort=False)["value"].agg(rate="mean", replications="count")
    rates["lower"], rates["upper"] = wilson(*(np.asarray(rates[name]) for name in ("rate", "replications")))
    return rates
