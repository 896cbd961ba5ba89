"""The Aalen-Johansen estimate of the cumulative incidence."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort, require_cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import Censoring, KaplanMeier, patients_at_risk, sampling_weights


def incidence_curves(cohort: Cohort, censoring: Censoring | None = None) -> np.ndarray:
    """Two rows by period: of the event and of competing events. `censoring` saves estimating it again.

    F(t) = sum of w / (N K(T)) over the events at times T <= t. Here w is the sampling weight, and N and K are as in
    `Curve`. Since N K(T) = n(T) / S(T-), this is the Aalen-Johansen estimate.

    References
    ----------
    Geskus (2011), Biometrics 67, 39-49, as used by `finegray` in R's survival package.
    """
    if not isinstance(censoring, KaplanMeier):
        censoring = KaplanMeier(cohort)
    jump = ratio(sampling_weights(cohort), censoring.at_exit) / censoring.population
    # Columns 0 and horizon + 1 lie outside the periods.
    columns = cohort.horizon + 2
    cell = cohort.status.astype(np.intp) * columns + cohort.period
    by_status = np.bincount(cell, jump, 3 * columns).reshape(3, columns)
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
