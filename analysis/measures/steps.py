"""Risks that are step functions, as a Cox or Fine-Gray model's are: flat wherever its learning sample had no event."""

import numpy as np

from analysis.base.errors import listing
from analysis.base.limits import HAZARD_FLOOR
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort
from analysis.data.hazards import incidence_from_hazards
from analysis.data.outcomes import EVENT
from analysis.weights.periods import period_list

_MOST_BANDS = 8
# Below the floor of subcal's own models, whose empty periods stay as the paper has them.
_FLAT = HAZARD_FLOOR / 10
# A stratified model is flat for one stratum at a time.
_SHARE_FLAT = 0.1


def band_ends(hazards: np.ndarray, cohort: Cohort) -> tuple[int, ...] | None:
    """The last periods of bands in which every risk rises, by about equal amounts. None if there are no steps.

    Hazards of 0 in periods that really have no event are no steps: they are right as they stand.
    """
    ever_rises = hazards.max(axis=1) >= _FLAT
    is_flat = (hazards < _FLAT) & ever_rises[:, None]
    if not _has_event_on_a_step(is_flat, cohort):
        return None

    mean_risk = incidence_from_hazards(hazards).mean(axis=0)
    jumps = np.flatnonzero((~is_flat[ever_rises]).any(axis=0)) + 1
    # A last flat run like the others is a step whose jump lies beyond the horizon. A longer one is a prediction.
    longest_step = np.diff(jumps, prepend=0).max()
    last_end = jumps[-1] if cohort.horizon - jumps[-1] < longest_step else cohort.horizon

    for bands in range(_MOST_BANDS, 0, -1):
        equal_rises = mean_risk[-1] * np.arange(1, bands) / bands
        inner_ends = np.unique(np.searchsorted(mean_risk, equal_rises)) + 1
        inner_ends = inner_ends[inner_ends < jumps[-1]]
        is_flat_in_band = np.logical_and.reduceat(is_flat, [0, *inner_ends], axis=1)
        if not is_flat_in_band.any():
            break
    return (*inner_ends.tolist(), int(last_end))


def _has_event_on_a_step(is_flat: np.ndarray, cohort: Cohort) -> bool:
    """Whether a patient had the event in a period where the patient's risk is flat, and many others' too."""
    is_step = is_flat.mean(axis=0) >= _SHARE_FLAT
    rows = np.flatnonzero(cohort.status == EVENT)
    columns = cohort.period[rows] - 1
    return bool(np.any(is_flat[rows, columns] & is_step[columns]))


def pooling_note(ends: tuple[int, ...], clock: Clock | None = None) -> str:
    named = period_list(ends, clock) if clock and clock.time_unit else f"which end with {listing(ends)}"
    return (
        "The predicted risks are a step function, as a Cox or Fine-Gray model's are, and some events fall where they "
        f"are flat. So the hazards were checked in longer periods, {named}. Risks are as given."
    )
