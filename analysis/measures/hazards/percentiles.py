"""Exact percentiles of more hazards than fit in memory."""

from typing import NamedTuple

import numpy as np

from analysis.measures.hazards.person_periods import Cells


class Lumps(NamedTuple):
    """Lumps of person-periods, none of which a percentile divides. `hazard` is a lump's weighted mean.

    The other fields are as in `Histogram`.
    """

    hazard: np.ndarray
    person_periods: np.ndarray
    rows: np.ndarray
    weight: np.ndarray


def percentiles(cells: Cells, groups: int) -> tuple[np.ndarray, Lumps]:
    """The groups + 1 limits, by linear interpolation, as if each row were repeated by its sampling weight.

    The histogram tells which bins hold the wanted ranks, and only the hazards in those bins are sorted. The lumps
    that result are enough to add up each group.
    """
    histogram = cells.histogram
    whole_rows = max(int(histogram.rows.sum() + 1e-3), 1)
    # Whole numbers keep ties exact.
    rank_below, remainder = np.divmod(np.arange(groups + 1) * (whole_rows - 1), groups)
    rank_above = rank_below + (remainder > 0)
    # Half a row keeps the searches clear of rounding errors in the sums.
    positions = np.array([rank_below, rank_above]) + 0.5

    last_bin = np.flatnonzero(histogram.rows)[-1]
    is_wanted = np.zeros(histogram.size, dtype=bool)
    is_wanted[np.minimum(np.searchsorted(histogram.rows.cumsum(), positions), last_bin)] = True
    lumps = _lumps(cells, is_wanted)
    below, above = lumps.hazard.take(np.searchsorted(lumps.rows.cumsum(), positions), mode="clip")
    return below + (above - below) * (remainder / groups), lumps


def _lumps(cells: Cells, is_wanted: np.ndarray) -> Lumps:
    """In rising order: a lump for each distinct hazard in the wanted bins, and one for each other bin."""
    histogram = cells.histogram
    whole = np.flatnonzero((histogram.person_periods > 0) & ~is_wanted)
    mean_hazard = histogram.expected[whole] / histogram.weight[whole]
    parts = [Lumps(mean_hazard, histogram.person_periods[whole], histogram.rows[whole], histogram.weight[whole])]
    for block in cells:
        inside = np.flatnonzero(is_wanted[histogram.bins_of(block.odds)])
        hazard, lump, count = np.unique(block.hazard[inside], return_inverse=True, return_counts=True)
        rows = count if block.sampling_weight is None else np.bincount(lump, block.sampling_weight[inside])
        parts.append(Lumps(hazard, count, rows, np.bincount(lump, block.weight[inside])))
    fields = np.concatenate(parts, axis=1)
    return Lumps(*fields[:, np.argsort(fields[0])])
