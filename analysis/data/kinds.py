"""Whether predictions are of the kind that they are said to be: hazards, incidences or survival probabilities."""

from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.data.clock import Clock
from analysis.data.cohort import Cohort
from analysis.data.hazards import incidence_from_hazards
from analysis.data.outcomes import CENSORED, EVENT

# Other software's arithmetic lets a flat incidence wobble by about this much.
ROUNDING = 1e-12
# Another reading must come within this odds ratio of the observed risk, and be this many times nearer to it.
_NEAR = 3
_TIMES_NEARER = 2
# A boosted model's incidence dips here and there. Its falls stay below this share of its rises.
_MOST_DIPPING = 0.5
# Its mean over the patients falls by at most this share.
_LARGEST_MEAN_DIP = 0.02
# So many patients show whether the values rise or fall.
_SAMPLE = 1000
# With competing events, hazards hardly ever imply a mean risk above this.
_HIGHEST_PLAUSIBLE_RISK = 0.9

_LIKE_INCIDENCES = (
    "cumulative incidences, since they rise over time. Set prediction_kind to incidence, or in Python give "
    "Risks(times, values)."
)
_LIKE_SURVIVAL = "survival probabilities. Give each patient's risk of this event instead."


class Doubt(NamedTuple):
    """Each patient's risk by period `time` with the values `taken` as `kind`, and as the `other` kind they may be."""

    kind: str
    time: int
    taken: np.ndarray
    other: np.ndarray
    looks_like: str

    def cautions(self, cohort: Cohort) -> list[str]:
        """A caution if the cohort's outcomes bear the doubt out."""
        if self.time > cohort.horizon or len(cohort) != len(self.taken):
            return []
        observed = rough_incidence(cohort, self.time)
        taken = float(np.average(self.taken, weights=cohort.design.weight))
        other = float(np.average(self.other, weights=cohort.design.weight))
        if not _is_much_nearer(other, taken, observed):
            return []
        return [self._caution(taken, f"where about {observed:.1%} had the event", cohort.clock)]

    def cautions_without_outcomes(self, usual_risk: float | None = None) -> list[str]:
        """A caution if the mean risk is far from the `usual_risk` of such predictions, or implausible anywhere."""
        taken = float(self.taken.mean())
        if usual_risk is not None and _is_much_nearer(float(self.other.mean()), taken, usual_risk):
            return [self._caution(taken, f"where the update was made for risks of about {usual_risk:.1%}", Clock())]
        if usual_risk is None and taken > _HIGHEST_PLAUSIBLE_RISK:
            return [self._caution(taken, "which is implausibly high", Clock())]
        return []

    def _caution(self, taken: float, contrast: str, clock: Clock) -> str:
        return (
            f"Taken as {self.kind}s, the predictions give a mean risk of {taken:.1%} by {clock.label(self.time)}, "
            f"{contrast}. They look like {self.looks_like}"
        )


def rough_incidence(cohort: Cohort, time: int) -> float:
    """The share with the event by a period, where a censored patient counts for the part that was observed.

    That will do here, since a wrong kind is wrong by far.
    """
    had_event = (cohort.status == EVENT) & (cohort.period <= time)
    observed_part = np.where(cohort.status == CENSORED, np.minimum(cohort.period / time, 1), 1)
    weights = cohort.design.weight
    return float(np.average(had_event, weights=weights) / np.average(observed_part, weights=weights))


def _is_much_nearer(other: float, taken: float, observed: float) -> bool:
    """Whether the mean risk under an `other` reading is near the observed one, and that as `taken` is far from it."""
    with np.errstate(invalid="ignore"):
        gap_of_other = abs(special.logit(other) - special.logit(observed))
        gap_as_taken = abs(special.logit(taken) - special.logit(observed))
    return bool(gap_of_other < np.log(_NEAR) and gap_as_taken > gap_of_other + np.log(_TIMES_NEARER))


def doubts_about(values: np.ndarray, kind: str, time: int) -> list[Doubt]:
    """The other kinds whose course over time the values have. Their last column is for period `time`.

    True hazards can rise or fall steadily too, so a doubt alone is no reason for a caution.
    """
    sample = values[:: 1 + len(values) // _SAMPLE]
    steps = np.diff(sample, axis=1)
    rises = steps[steps > ROUNDING].sum()
    falls = -steps[steps < -ROUNDING].sum()

    last = values[:, -1]
    others = {}
    if kind == "hazard" and rises > 0 and falls <= _MOST_DIPPING * rises:
        others[_LIKE_INCIDENCES] = last
    if rises <= _MOST_DIPPING * falls:
        others[_LIKE_SURVIVAL] = 1 - last
    if not others:
        return []
    taken = incidence_from_hazards(values)[:, -1] if kind == "hazard" else last
    return [Doubt(kind, time, taken, other, looks_like) for looks_like, other in others.items()]


def falling_column(incidence: np.ndarray) -> int | None:
    """The first column in which the values fall by more than a model's noise could make an incidence dip."""
    steps = np.diff(incidence, axis=1)
    is_fall = steps < -ROUNDING
    if not is_fall.any():
        return None
    means = incidence.mean(axis=0)
    mean_has_fallen = means < np.maximum.accumulate(means) * (1 - _LARGEST_MEAN_DIP)
    if mean_has_fallen.any():
        return int(np.argmax(mean_has_fallen))
    if -steps[is_fall].sum() >= steps[~is_fall].sum():
        return int(np.argmax(is_fall.any(axis=0))) + 1
    return None


def dip_cautions(incidence: np.ndarray) -> list[str]:
    dips = -np.diff(incidence, axis=1)
    patients = np.count_nonzero((dips > ROUNDING).any(axis=1))
    if not patients:
        return []
    return [
        f"The risks of {patients:,} of {len(incidence):,} patients fall from one time to the next, by up to "
        f"{100 * dips.max():.2g} percentage points. A true cumulative incidence cannot fall, but a model that predicts "
        "each time on its own can dip. The risks were scored as given."
    ]


def kind_cautions(values: np.ndarray, kind: str, cohort: Cohort, time: int | None = None) -> list[str]:
    """A caution if the values, whose last column is for period `time`, suit the outcomes only as another kind."""
    cautions = []
    for doubt in doubts_about(values, kind, time or cohort.horizon):
        cautions += doubt.cautions(cohort)
    return cautions
