"""Risks that are step functions, as a Cox or Fine-Gray model's are: flat wherever its learning sample had no event."""

import numpy as np

from analysis.base.errors import listing
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT

_MOST_STRETCHES = 8
# Below the floor of subcal's own models, whose empty periods stay as the paper has them.
_FLAT = HAZARD_FLOOR / 10
# A stratified model is flat for one stratum at a time.
_SHARE_FLAT = 0.1


def band_ends(hazards: np.ndarray, cohort: Cohort) -> tuple[int, ...] | None:
    """The last periods of stretches in which every risk rises, by about equal amounts. None if there are no steps.

    Hazards of 0 in periods that really have no event are no steps: they are right as they stand.
    """
    can_rise = hazards.max(axis=1) >= _FLAT
    is_flat, events = (hazards < _FLAT) & can_rise[:, None], np.flatnonzero(cohort.status == EVENT)
    is_step = is_flat.mean(axis=0) >= _SHARE_FLAT
    if not np.any((is_flat[events] & is_step)[np.arange(len(events)), cohort.period[events] - 1]):
        return None
    risk = 1 - np.cumprod(1 - hazards, axis=1).mean(axis=0)
    jumps = np.flatnonzero((~is_flat[can_rise]).any(axis=0)) + 1
    # A last flat stretch like the others is a step whose jump lies beyond the horizon. A longer one is a prediction.
    last = jumps[-1] if cohort.horizon - jumps[-1] < np.diff(jumps, prepend=0).max() else cohort.horizon
    for count in range(_MOST_STRETCHES, 0, -1):
        inner = np.unique(np.searchsorted(risk, risk[-1] * np.arange(1, count) / count)) + 1
        inner = inner[inner < jumps[-1]]
        if not np.logical_and.reduceat(is_flat, [0, *inner], axis=1).any():
            break
    return (*inner.tolist(), int(last))


stretch_ends = band_ends  # ALIAS


def pooling_note(ends: tuple[int, ...]) -> str:
    return (
        "The predicted risks are a step function, as a Cox or Fine-Gray model's are, and some events fall where they "
        f"are flat. So the hazards were checked in longer periods, which end with {listing(ends)}. Risks are as given."
    )
