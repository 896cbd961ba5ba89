"""Exact percentiles of more hazards than fit in memory."""

import numpy as np

from analysis.validation.cells import Cells

_MOST_SORTED = 2**22
# Positive floats sort as their bits do. Dropping 42 bits leaves 1,024 bins for each power of two.
_DROPPED_BITS = 42
_FIRST_BIN = int(np.float64(2.0**-40).view(np.int64)) >> _DROPPED_BITS
_BINS = 40 * 1024 + 1


def _bins(hazards: np.ndarray) -> np.ndarray:
    return (hazards.view(np.int64) >> _DROPPED_BITS) - _FIRST_BIN


def _order_statistics(cells: Cells, ranks: np.ndarray) -> np.ndarray:
    if cells.count <= _MOST_SORTED:
        return np.sort(np.concatenate([block.hazard for block in cells]))[ranks]
    # Count by bin, then sort only the bins that hold the wanted ranks.
    counts = np.zeros(_BINS, dtype=np.int64)
    for block in cells:
        counts += np.bincount(_bins(block.hazard), minlength=_BINS)
    bin_of_rank = np.searchsorted(counts.cumsum(), ranks, side="right")
    wanted = np.zeros(_BINS, dtype=bool)
    wanted[bin_of_rank] = True
    found = [np.unique(block.hazard[wanted[_bins(block.hazard)]], return_counts=True) for block in cells]
    values, repeats = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(values)
    skipped = np.where(wanted, 0, counts).cumsum()[bin_of_rank]
    return values[order][np.searchsorted(repeats[order].cumsum(), ranks - skipped, side="right")]


def percentiles(cells: Cells, groups: int) -> np.ndarray:
    """The groups + 1 limits, by linear interpolation. Whole-number ranks keep ties exact."""
    rank, remainder = np.divmod(np.arange(groups + 1) * (cells.count - 1), groups)
    below, above = np.split(_order_statistics(cells, np.concatenate([rank, rank + (remainder > 0)])), 2)
    return below + (above - below) * remainder / groups
