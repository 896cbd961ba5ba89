"""Exact percentiles of more hazards than fit in memory."""

from typing import NamedTuple

import numpy as np

from analysis.measures.hazards.histogram import Block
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
    ranks, fraction = _ranks(whole_rows, groups)
    # Half a row keeps the searches clear of rounding errors in the sums.
    positions = ranks + 0.5

    bin_of_rank = np.searchsorted(histogram.rows.cumsum(), positions)
    last_bin = np.flatnonzero(histogram.rows)[-1]
    is_wanted = np.zeros(histogram.size, dtype=bool)
    is_wanted[np.minimum(bin_of_rank, last_bin)] = True

    lumps = _lumps(cells, is_wanted)
    lump_of_rank = np.searchsorted(lumps.rows.cumsum(), positions)
    below, above = lumps.hazard.take(lump_of_rank, mode="clip")
    return below + (above - below) * fraction, lumps


def _ranks(count: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on both sides of each limit, and where it lies between them. Whole numbers keep ties exact."""
    numerators = np.arange(groups + 1) * (count - 1)
    below, remainder = np.divmod(numerators, groups)
    above = below + (remainder > 0)
    return np.array([below, above]), remainder / groups


def _lumps(cells: Cells, is_wanted: np.ndarray) -> Lumps:
    """In rising order: a lump for each distinct hazard in the wanted bins, and one for each other bin."""
    histogram = cells.histogram
    is_whole = (histogram.person_periods > 0) & ~is_wanted
    whole_bins = Lumps(
        hazard=histogram.expected[is_whole] / histogram.weight[is_whole],
        person_periods=histogram.person_periods[is_whole],
        rows=histogram.rows[is_whole],
        weight=histogram.weight[is_whole],
    )
    parts = [whole_bins]
    for block in cells:
        bins = histogram.bins_of(block.odds)
        parts.append(_distinct_hazards(block, np.flatnonzero(is_wanted[bins])))
    unordered = Lumps(*np.concatenate(parts, axis=1))
    order = np.argsort(unordered.hazard)
    return Lumps(*(field[order] for field in unordered))


def _distinct_hazards(block: Block, chosen: np.ndarray) -> Lumps:
    hazard, lump_of, count = np.unique(block.hazard[chosen], return_inverse=True, return_counts=True)
    weight = np.bincount(lump_of, block.weight[chosen])
    rows = count
    if block.sampling_weight is not None:
        rows = np.bincount(lump_of, block.sampling_weight[chosen])
    return Lumps(hazard, count, rows, weight)
