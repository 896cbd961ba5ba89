"""Exact percentiles of more hazards than fit in memory."""

import numpy as np

from analysis.measures.hazards.person_periods import Cells, bins

_MOST_SORTED = 2**22
_BITS = 10
_BINS = (40 << _BITS) + 1


def percentiles(cells: Cells, groups: int) -> np.ndarray:
    """The groups + 1 limits, by linear interpolation, as if each row were repeated by its case weight."""
    if cells.count <= _MOST_SORTED and next(iter(cells)).repeats is None:
        ranks, share = _ranks(cells.count, groups)
        below, above = np.sort(np.concatenate([block.hazard for block in cells]))[ranks]
        return below + (above - below) * share
    # Count by bin, then sort only the bins that hold the wanted ranks.
    counts = np.zeros(_BINS)
    for block in cells:
        counts += np.bincount(bins(block.hazard, _BITS), block.repeats, _BINS)
    ranks, share = _ranks(max(int(counts.sum() + 1e-3), 1), groups)
    bin_of_rank = np.searchsorted(counts.cumsum(), ranks + 0.5)
    wanted = np.isin(np.arange(_BINS), bin_of_rank)
    found = []
    for hazard, _, repeats in cells:
        inside = wanted[bins(hazard, _BITS)]
        values, position = np.unique(hazard[inside], return_inverse=True)
        found.append([values, np.bincount(position, None if repeats is None else repeats[inside])])
    values, repeats = np.hstack(found)
    order = np.argsort(values)
    skipped = np.where(wanted, 0, counts).cumsum()[bin_of_rank]
    below, above = values[order].take(np.searchsorted(repeats[order].cumsum(), ranks + 0.5 - skipped), mode="clip")
    return below + (above - below) * share


def _ranks(count: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on both sides of each limit, and where it lies between them. Whole numbers keep ties exact."""
    rank, remainder = np.divmod(np.arange(groups + 1) * (count - 1), groups)
    return np.array([rank, rank + (remainder > 0)]), remainder / groups
