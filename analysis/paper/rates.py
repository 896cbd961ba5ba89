"""How often tests reject in independent replications, with the Monte Carlo error of those rates."""

from collections.abc import Sequence
from typing import TypeVar

import pandas as pd

from analysis.measures.intervals import wilson

SIGNIFICANCE_LEVEL = 0.05

PValues = TypeVar("PValues", pd.DataFrame, pd.Series)


def rejections(p_values: PValues) -> PValues:
    """1 where a test rejects at the 5% level, 0 where it does not, and NaN where it has no p-value."""
    is_rejected = p_values < SIGNIFICANCE_LEVEL
    return is_rejected.astype(float).where(p_values.notna())


def rejection_rates(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """A row for each group and test: the `rate`, the number of `replications`, and a 95% Wilson interval.

    `table` has a row for each replication, and a column such as `p_overall` for each test.
    """
    p_values = table.filter(regex="^p_")
    rejected = rejections(p_values).rename(columns=lambda name: name.removeprefix("p_"))
    wide = pd.concat([table[list(by)], rejected], axis="columns")
    long = wide.melt(by, var_name="test", value_name="rejected").dropna()

    rates = long.groupby([*by, "test"], sort=False)["rejected"].agg(rate="mean", replications="count")
    lower, upper = wilson(rates["rate"].to_numpy(), rates["replications"].to_numpy())
    return rates.assign(lower=lower, upper=upper)
