"""Exact percentiles of more hazards than fit in memory."""

import numpy as np

from analysis.measures.hazards.person_periods import DOUBLINGS_BELOW_ONE, Cells, log_bins

_MOST_SORTED = 2**22
_BITS = 10
_BINS = (DOUBLINGS_BELOW_ONE << _BITS) + 1


def percentiles(cells: Cells, groups: int) -> np.ndarray:
    """The groups + 1 limits, by linear interpolation, as if each row were repeated by its sampling weight."""
    if cells.count <= _MOST_SORTED and cells.weights.cohort.design.weight is None:
        ranks, fraction = _ranks(cells.count, groups)
        ordered = np.sort(np.concatenate([block.hazard for block in cells]))
        below, above = ordered[ranks]
    else:
        # Count by bin, and then sort only the bins that hold the wanted ranks.
        counts = np.zeros(_BINS)
        for block in cells:
            counts += np.bincount(log_bins(block.hazard, _BITS), block.sampling_weight, _BINS)
        whole_rows = max(int(counts.sum() + 1e-3), 1)
        ranks, fraction = _ranks(whole_rows, groups)
        below, above = _hazards_at(ranks, cells, counts)
    return below + (above - below) * fraction


def _ranks(count: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on both sides of each limit, and where it lies between them. Whole numbers keep ties exact."""
    below, remainder = np.divmod(np.arange(groups + 1) * (count - 1), groups)
    above = below + (remainder > 0)
    return np.array([below, above]), remainder / groups


def _hazards_at(ranks: np.ndarray, cells: Cells, counts: np.ndarray) -> np.ndarray:
    """The hazards of the given ranks, from 0. `counts` are the rows in each bin."""
    # Half a row keeps the searches clear of rounding errors in the sums.
    positions = ranks + 0.5
    bin_of_rank = np.searchsorted(counts.cumsum(), positions)
    is_wanted = np.isin(np.arange(_BINS), bin_of_rank)

    hazards_by_block = []
    repeats_by_block = []
    for block in cells:
        inside = is_wanted[log_bins(block.hazard, _BITS)]
        distinct, which = np.unique(block.hazard[inside], return_inverse=True)
        sampling_weight = None if block.sampling_weight is None else block.sampling_weight[inside]
        hazards_by_block.append(distinct)
        repeats_by_block.append(np.bincount(which, sampling_weight))
    hazards = np.concatenate(hazards_by_block)
    repeats = np.concatenate(repeats_by_block)

    order = np.argsort(hazards)
    rows_in_skipped_bins = np.where(is_wanted, 0, counts).cumsum()[bin_of_rank]
    found = np.searchsorted(repeats[order].cumsum(), positions - rows_in_skipped_bins)
    return hazards[order].take(found, mode="clip")
