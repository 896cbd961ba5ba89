"""The points of the paper's calibration plot."""

import numpy as np
import pandas as pd

from analysis.measures.hazards.percentiles import percentiles
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.intervals import wilson
from analysis.weights.arrays import ratio


def merge_limits(limits: np.ndarray) -> np.ndarray:
    """Group limits with ties merged, and still one group if all are equal."""
    distinct = np.unique(limits)
    return distinct if len(distinct) > 1 else limits[:2]


def hazard_groups(cells: Cells, groups: int) -> pd.DataFrame:
    """Weighted mean predicted and observed hazards in groups (lower, upper], the first closed.

    The interval treats a group as `weight` trials, or as fewer where its events weigh more than 1.
    """
    limits = merge_limits(percentiles(cells, groups))
    inner, size = limits[1:-1], len(limits) - 1
    weight, expected, count = np.zeros(size), np.zeros(size), np.zeros(size, dtype=int)
    for block in cells:
        group = np.searchsorted(inner, block.hazard)
        weight += np.bincount(group, block.weight, size)
        expected += np.bincount(group, block.weight * block.hazard, size)
        count += np.bincount(group, minlength=size)
    group, own = np.searchsorted(inner, cells.event_hazard), cells.weights.event_weight
    events, mass, squares = (np.bincount(group, values, size) for values in (None, own, own**2))
    used, event_size = count > 0, ratio(squares, mass, otherwise=squares.sum() / mass.sum())
    observed = np.minimum(mass[used] / weight[used], 1)
    lower, upper = wilson(observed, weight[used] / event_size[used])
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
