"""From the times that a user asks a model about to the model's periods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.clock import Clock, Time, is_spoken
from analysis.data.cohort import Cohort

Times = Time | Sequence[Time]


def asked_periods(times: Times | None, clock: Clock, horizon: int, patients: Cohort | pd.DataFrame) -> np.ndarray:
    """The periods that end at these times, or all of them, for a model with this clock and horizon."""
    if times is None:
        _require_same_periods(clock, horizon, patients)
        return np.arange(1, horizon + 1)

    asked = np.ravel(np.array(times, dtype=object)).tolist()
    if not asked:
        raise InputError("times is empty. Name at least one time, or leave it out.")
    in_words = [time for time in asked if is_spoken(time)]
    if len(in_words) < len(asked):
        _require_same_periods(clock, horizon, patients)
    if in_words and clock.time_unit is None:
        raise InputError(
            f"The model does not know its unit of time, so it cannot tell when {in_words[0]!r} is. Count its periods, "
            f"from 1 to {horizon}, or fit it to a cohort that was read with time_unit."
        )

    periods = np.array(clock.periods(asked))
    if periods.max() > horizon:
        raise InputError(
            f"The model predicts up to {clock.label(horizon)}, and not up to {clock.label(periods.max())}. Ask for an "
            "earlier time, or fit it with a longer horizon."
        )
    return periods


def _require_same_periods(clock: Clock, horizon: int, patients: Cohort | pd.DataFrame) -> None:
    """A count of periods is ambiguous if the patients come with periods of another length."""
    if not (isinstance(patients, Cohort) and patients.time_unit and clock.time_unit):
        return
    if not clock.same_periods(patients.clock):
        raise InputError(
            f"The model's periods last {clock.label(1)} and the cohort's {patients.clock.label(1)}. Read the cohort "
            f"with interval={clock.interval_text!r}, or give the times with a unit, such as {clock.label(horizon)!r}."
        )
