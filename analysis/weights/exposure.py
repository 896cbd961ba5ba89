"""For a cause-specific hazard: how much of a period a patient with a competing event in it counts as at risk."""

import numpy as np
from scipy import special

from analysis.data.cohort import Cohort
from analysis.weights.arrays import ratio
from analysis.weights.censoring import Censoring
from analysis.weights.incidence import incidence_curves

# Where everyone at risk has an event, the rates are infinite. Stopping just short of that keeps their ratio.
_MOST_WITH_EVENT = 1 - 1e-4


def share_at_risk(cohort: Cohort, censoring: Censoring) -> np.ndarray:
    """For each patient, the share c of the last period that counts if a competing event ended it.

    A life table takes c = 1/2. This c is close to that, and is exact for rates that are constant within a period.
    Of those at risk, let the share h have the event, o a competing event, and s = 1 - h - o neither. The total rate
    is then R = -log s, of which the event has r = R h / (h + o). c is the share for which the weighted proportion of
    events, h / (h + s + c o), equals 1 - exp(-r).
    """
    new_events = np.diff(incidence_curves(cohort, censoring), prepend=0)
    with_any_event = new_events.sum(axis=0)
    at_risk = 1 - (with_any_event.cumsum() - with_any_event)
    event = ratio(new_events[0], at_risk)
    competing = ratio(new_events[1], at_risk)
    either = event + competing

    total_rate = -np.log1p(-np.minimum(either, _MOST_WITH_EVENT))
    event_rate = total_rate * ratio(event, either)
    # This is h / (exp(r) - 1), in a form that holds at h = 0 too.
    without_event = ratio(either, total_rate) / special.exprel(event_rate)
    by_period = np.clip(ratio(without_event - (1 - either), competing), 0, 1)
    return by_period[np.minimum(cohort.period, cohort.horizon) - 1]
