"""Predicted risks of 0 or 1, or nearly so, which forests, nearest neighbours and rounded tables all give.

On a logit or cloglog scale such a risk lies at infinity, or wherever rounding has put it. A handful of them would
then decide a slope or a curve. So lines and curves are fitted to the other patients. Choosing patients by their
prediction alone leaves a well calibrated model well calibrated. All other measures keep every patient.
"""

from typing import NamedTuple

import numpy as np

from analysis.weights.outcome import Outcome

# A risk is extreme below this share of the mean risk, which is about 7 units lower on either scale.
_SHARE_OF_MEAN = 1e-3
# High risks rise steeply in any proportional hazards model, so only those that round to 1 are extreme.
_ALMOST_ONE = 1 - 2e-6
_NOTABLE_SHARE = 0.01


class Extremes(NamedTuple):
    """For each patient, whether the predicted risk is almost 0, and whether it is almost 1."""

    is_low: np.ndarray
    is_high: np.ndarray

    @classmethod
    def of(cls, risk: np.ndarray) -> "Extremes":
        mean = risk.sum() / len(risk)
        return cls(risk <= _SHARE_OF_MEAN * mean, risk >= _ALMOST_ONE)

    @property
    def is_ordinary(self) -> np.ndarray:
        return ~(self.is_low | self.is_high)

    def caution(self, outcome: Outcome) -> str:
        """What was left out, if that is many patients or any whose outcome belied the prediction. Otherwise empty."""
        is_known = outcome.weight > 0
        groups = [
            ("0", self.is_low, outcome.is_case, "had the event"),
            ("1", self.is_high, is_known & ~outcome.is_case, "did not have the event"),
        ]
        sentences = []
        for limit, is_member, belies, what_happened in groups:
            surprises = np.count_nonzero(is_member & belies)
            if surprises or is_member.mean() >= _NOTABLE_SHARE:
                sentences.append(
                    f"The predicted risk by {outcome.cohort.clock.label(outcome.time)} is {limit}, or almost "
                    f"{limit}, for {is_member.sum():,} of {len(is_member):,} patients, and {surprises:,} of them "
                    f"{what_happened}."
                )
        if not sentences:
            return ""
        return (
            f"{' '.join(sentences)} Such risks have no place on the scale of the risk slope, the risk intercept and "
            "the smooth calibration curve, so these describe the other patients. All other measures count everyone. "
            "A learner with larger leaves or more neighbours, or risks with more decimals, would avoid this."
        )


def observed_risk(outcome: Outcome, is_member: np.ndarray) -> float:
    """The weighted share of cases in a group, or NaN if none of its outcomes is known."""
    weight = outcome.weight[is_member]
    return float(weight @ outcome.is_case[is_member] / weight.sum()) if weight.any() else np.nan
