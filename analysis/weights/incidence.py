"""The Aalen-Johansen estimate of the cumulative incidence."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import Censoring, KaplanMeier, patients_at_risk


def incidence_curves(cohort: Cohort, censoring: Censoring | None = None) -> np.ndarray:
    """Two rows by period: of the event and of competing events. `censoring` saves estimating it again."""
    chance = censoring if isinstance(censoring, KaplanMeier) else KaplanMeier(cohort)
    mass = ratio(1 if cohort.design.weight is None else cohort.design.weight, chance.at_exit) / chance.population
    width = cohort.horizon + 2
    by_status = np.bincount(cohort.status.astype(np.intp) * width + cohort.period, mass, 3 * width).reshape(3, width)
    return by_status[[EVENT, COMPETING], 1:-1].cumsum(axis=1)


def aalen_johansen(cohort: Cohort) -> pd.DataFrame:
    """The cumulative incidence at the end of each period, on the exact times and under the cohort's design.

    Assumes that censoring and entry are unrelated to the events, within the strata of `censoring_by`. After the
    last follow-up the curves stay flat.

    Parameters
    ----------
    cohort : Cohort

    Returns
    -------
    DataFrame
        By period: the count of patients `at_risk`, and the incidence of the `event` and of `competing` events.
    """
    require_cohort(cohort)
    event, competing = incidence_curves(cohort)
    columns = {"at_risk": patients_at_risk(cohort), "event": event, "competing": competing}
    return pd.DataFrame(columns, pd.RangeIndex(1, cohort.horizon + 1, name="period"))
