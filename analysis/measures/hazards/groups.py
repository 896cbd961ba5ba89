"""The points of the paper's calibration plot."""

import numpy as np
import pandas as pd

from analysis.measures.hazards.percentiles import percentiles
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.intervals import wilson


def merge_limits(limits: np.ndarray) -> np.ndarray:
    """Group limits with ties merged, and still one group if all are equal."""
    distinct = np.unique(limits)
    return distinct if len(distinct) > 1 else limits[:2]


def hazard_groups(cells: Cells, groups: int) -> pd.DataFrame:
    """Weighted mean predicted and observed hazards in groups (lower, upper], the first closed.

    An event always has weight 1, so the interval treats a group as `events` out of `weight` trials.
    """
    limits = merge_limits(percentiles(cells, groups))
    inner, size = limits[1:-1], len(limits) - 1
    weight, expected, count = np.zeros(size), np.zeros(size), np.zeros(size, dtype=int)
    for block in cells:
        group = np.searchsorted(inner, block.hazard)
        weight += np.bincount(group, block.weight, size)
        expected += np.bincount(group, block.weight * block.hazard, size)
        count += np.bincount(group, minlength=size)
    events = np.bincount(np.searchsorted(inner, cells.event_hazard), minlength=size)
    used = count > 0
    observed = events[used] / weight[used]
    lower, upper = wilson(observed, weight[used])
    columns = {
        "predicted": expected[used] / weight[used],
        "observed": observed,
        "observed_lower": lower,
        "observed_upper": upper,
        "weight": weight[used],
        "events": events[used],
        "person_periods": count[used],
        "lower_limit": limits[:-1][used],
        "upper_limit": limits[1:][used],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(observed) + 1, name="group"))
