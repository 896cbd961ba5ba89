"""The points of the paper's calibration plot."""

import numpy as np
import pandas as pd
from scipy import sparse

from analysis.measures.hazards.percentiles import percentiles
from analysis.measures.hazards.person_periods import Cells, bounded
from analysis.measures.intervals import proportion_limits, wilson
from analysis.weights.arrays import ratio
from analysis.weights.variance import variance_of


def merge_limits(limits: np.ndarray) -> np.ndarray:
    """Group limits with ties merged, and still one group if all are equal."""
    distinct = np.unique(limits)
    return distinct if len(distinct) > 1 else limits[:2]


def hazard_groups(cells: Cells, groups: int) -> pd.DataFrame:
    """Weighted mean predicted and observed hazards in groups (lower, upper], the first closed.

    Over a group's person-periods, predicted = sum of w h / sum of w, and observed = sum of w y / sum of w. Wilson's
    interval treats the group as (sum of w) / k trials, where k = sum of w² y / sum of w y allows for events that
    weigh more than 1. With clusters, the number of trials follows from the jackknife.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 4.
    """
    limits, lumps = percentiles(cells, groups)
    limits = merge_limits(limits)
    inner_limits = limits[1:-1]
    size = len(limits) - 1

    group = np.searchsorted(inner_limits, lumps.hazard)
    weight = np.bincount(group, lumps.weight, size)
    expected = np.bincount(group, lumps.weight * lumps.hazard, size)
    person_periods = np.bincount(group, lumps.person_periods, size).astype(int)

    event_group = np.searchsorted(inner_limits, cells.event_hazard)
    event_weight = cells.weights.event_weight
    events = np.bincount(event_group, minlength=size)
    weighted_events = np.bincount(event_group, event_weight, size)
    squared_weights = np.bincount(event_group, event_weight**2, size)
    overall_effect = squared_weights.sum() / weighted_events.sum()
    design_effect = ratio(squared_weights, weighted_events, otherwise=overall_effect)

    used = person_periods > 0
    observed = np.minimum(weighted_events[used] / weight[used], 1)
    lower, upper = wilson(observed, weight[used] / design_effect[used])
    if cells.weights.cohort.design.cluster is not None:
        lower, upper = _limits_for_clusters(cells, inner_limits)[used].T
    columns = {
        "predicted": expected[used] / weight[used],
        "observed": observed,
        "observed_lower": lower,
        "observed_upper": upper,
        "weight": weight[used],
        "events": events[used],
        "person_periods": person_periods[used],
        "lower_limit": limits[:-1][used],
        "upper_limit": limits[1:][used],
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(observed) + 1, name="group"))


def _limits_for_clusters(cells: Cells, inner_limits: np.ndarray) -> np.ndarray:
    """Groups x (lower, upper). A group's observed hazard is a ratio: its patients' events over their weights."""
    weights = cells.weights
    by_group = _weights_by_group(cells, inner_limits)
    event_group = np.searchsorted(inner_limits, cells.event_hazard)
    limits = np.full((by_group.shape[1], 2), np.nan)
    for group in np.flatnonzero(by_group.sum(axis=0)):
        weight = by_group[:, [group]].toarray()[:, 0]
        events = np.zeros(len(weight))
        events[weights.event_rows] = weights.event_weight * (event_group == group)
        observed = min(events.sum() / weight.sum(), 1)
        influence = (events - observed * weight) / weight.sum()
        variance = variance_of(influence, weights.cohort, share=weight)
        limits[group] = proportion_limits(observed, variance, trials=weight.sum() / weights.mean_event_weight)
    return limits


def _weights_by_group(cells: Cells, inner_limits: np.ndarray) -> sparse.csc_array:
    """Patients x groups: the summed weights of a patient's person-periods in each group."""
    groups = len(inner_limits) + 1
    blocks = []
    for rows, hazards in cells.predictions.blocks():
        weight, _ = cells.weights.table(rows)
        cell = np.arange(len(weight))[:, None] * groups + np.searchsorted(inner_limits, bounded(hazards))
        sums = np.bincount(cell.ravel(), weight.ravel(), len(weight) * groups)
        blocks.append(sparse.csr_array(sums.reshape(-1, groups)))
    return sparse.csc_array(sparse.vstack(blocks))
