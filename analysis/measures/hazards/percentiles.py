"""Exact percentiles of more hazards than fit in memory."""

import numpy as np

from analysis.measures.hazards.person_periods import Cells, bins

_MOST_SORTED = 2**22
_BITS = 10
_BINS = (40 << _BITS) + 1


def _order_statistics(cells: Cells, ranks: np.ndarray) -> np.ndarray:
    if cells.count <= _MOST_SORTED:
        return np.sort(np.concatenate([block.hazard for block in cells]))[ranks]
    # Count by bin, then sort only the bins that hold the wanted ranks.
    counts = np.zeros(_BINS, dtype=np.int64)
    for block in cells:
        counts += np.bincount(bins(block.hazard, _BITS), minlength=_BINS)
    bin_of_rank = np.searchsorted(counts.cumsum(), ranks, side="right")
    wanted = np.zeros(_BINS, dtype=bool)
    wanted[bin_of_rank] = True
    found = [np.unique(block.hazard[wanted[bins(block.hazard, _BITS)]], return_counts=True) for block in cells]
    values, repeats = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(values)
    skipped = np.where(wanted, 0, counts).cumsum()[bin_of_rank]
    return values[order][np.searchsorted(repeats[order].cumsum(), ranks - skipped, side="right")]


def percentiles(cells: Cells, groups: int) -> np.ndarray:
    """The groups + 1 limits, by linear interpolation. Whole-number ranks keep ties exact."""
    rank, remainder = np.divmod(np.arange(groups + 1) * (cells.count - 1), groups)
    below, above = np.split(_order_statistics(cells, np.concatenate([rank, rank + (remainder > 0)])), 2)
    return below + (above - below) * remainder / groups
