"""Whether predictions are of the kind that they are said to be: hazards, incidences or survival probabilities."""

import numpy as np
from scipy import special

from analysis.data.cohort import Cohort
from analysis.data.hazards import incidence_from_hazards
from analysis.data.outcomes import CENSORED, EVENT

# Other software's arithmetic lets a flat incidence wobble by about this much.
ROUNDING = 1e-12
# Another reading must come within this odds ratio of the observed risk, and be this many times nearer to it.
_NEAR = 3
_TIMES_NEARER = 2


def rough_incidence(cohort: Cohort, time: int) -> float:
    """The share with the event by a period, where a censored patient counts for the part that was observed.

    That will do here, since a wrong kind is wrong by far.
    """
    had_event = (cohort.status == EVENT) & (cohort.period <= time)
    observed_part = np.where(cohort.status == CENSORED, np.minimum(cohort.period / time, 1), 1)
    weights = cohort.design.weight
    return float(np.average(had_event, weights=weights) / np.average(observed_part, weights=weights))


def is_much_nearer(other: float, taken: float, observed: float) -> bool:
    """Whether the mean risk under an `other` reading is near the observed one, and that as `taken` is far from it."""
    with np.errstate(invalid="ignore"):
        gap_of_other = abs(special.logit(other) - special.logit(observed))
        gap_as_taken = abs(special.logit(taken) - special.logit(observed))
    return bool(gap_of_other < np.log(_NEAR) and gap_as_taken > gap_of_other + np.log(_TIMES_NEARER))


def kind_cautions(values: np.ndarray, kind: str, cohort: Cohort, time: int | None = None) -> list[str]:
    """A caution if the values, whose last column is for period `time`, suit the outcomes only as another kind."""
    time = time or cohort.horizon
    steps = np.diff(values, axis=1)
    if kind == "hazard" and np.all(steps >= -ROUNDING):
        other_risk = values[:, -1]
        looks = "cumulative incidences: they never fall. Set prediction_kind to incidence."
    elif np.all(steps <= ROUNDING):
        other_risk = 1 - values[:, -1]
        looks = "survival probabilities. Give each patient's risk of this event instead."
    else:
        return []
    incidence = incidence_from_hazards(values) if kind == "hazard" else values
    taken = float(np.average(incidence[:, -1], weights=cohort.design.weight))
    other = float(np.average(other_risk, weights=cohort.design.weight))
    observed = rough_incidence(cohort, time)
    if not is_much_nearer(other, taken, observed):
        return []
    return [
        f"Taken as {kind}s, the predictions give a mean risk of {taken:.1%} by period {time}, where about "
        f"{observed:.1%} had the event. They look like {looks}"
    ]
