"""The Aalen-Johansen estimate of the cumulative incidence."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import COMPETING, EVENT


def incidence_curves(cohort: Cohort) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Patients still followed, and the incidence of the event and of competing events, by period."""
    counts = cohort.counts()
    at_risk = counts.sum(axis=0)[::-1].cumsum()[::-1][:-1]
    hazards = counts[[EVENT, COMPETING], :-1] / np.maximum(at_risk, 1)
    event_free = np.concatenate([[1], np.cumprod(1 - hazards.sum(axis=0))[:-1]])
    event, competing = np.cumsum(hazards * event_free, axis=1)
    return at_risk, event, competing


def aalen_johansen(cohort: Cohort) -> pd.DataFrame:
    """By period: patients `at_risk`, and the cumulative incidence of the `event` and of `competing` events.

    Assumes that censoring is independent of the events. After the last follow-up the curves stay flat.
    """
    require_cohort(cohort)
    columns = dict(zip(("at_risk", "event", "competing"), incidence_curves(cohort), strict=True))
    return pd.DataFrame(columns, pd.RangeIndex(1, cohort.horizon + 1, name="period"))
