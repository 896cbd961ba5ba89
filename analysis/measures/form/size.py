"""How much a fault matters, in the patients' risks."""

from typing import Any, NamedTuple

import numpy as np

from analysis.measures.predictions import Predictions
from analysis.weights.curve import ratio

LARGE_FACTOR = 1.5
# A fault matters if at least these shares of the patients have risks that are off by these factors.
MATTERS = ((0.1, 1.25), (0.5, 1.15))


class Size(NamedTuple):
    """`share` of the patients have a risk by `time` that is off by over LARGE_FACTOR, and a tenth by `factor`.

    A fault that has evened out by then may still matter through its `earlier` size. A wrong level `is_average`:
    it has one factor for all patients.
    """

    share: float
    factor: float
    time: int
    matters: bool
    earlier: "Size | None" = None
    is_average: bool = False

    @classmethod
    def of(cls, predictions: Predictions, times: Any, right: np.ndarray, given: np.ndarray) -> "Size":
        """At the worst of the times. The risks are times x patients."""
        case = predictions.cohort.design.weight
        sizes = []
        for time, quotient in zip(times, ratio(right, given, otherwise=1), strict=True):
            off = np.maximum(quotient, ratio(1, quotient, otherwise=np.inf))
            matters = any(np.average(off > factor, weights=case) >= share for share, factor in MATTERS)
            tenth = np.quantile(off, 0.9, weights=case, method="inverted_cdf")
            sizes.append(cls(float(np.average(off > LARGE_FACTOR, weights=case)), float(tenth), int(time), matters))
        return max(sizes, key=lambda size: (size.matters, size.share, size.factor))

    def __str__(self) -> str:
        if self.is_average:
            return f"on average the risk is off by {self.factor:.2f} times"
        if self.share >= 0.1:
            return f"for {self.share:.0%} of patients the risk is off by more than {LARGE_FACTOR} times"
        share = "under 1%" if self.share < 0.005 else f"{self.share:.0%}"
        tenth = f"for a tenth of patients the risk is off by {self.factor:.2f} times or more"
        earlier = f", but earlier in follow-up {self.earlier}" if self.earlier else ""
        return f"{tenth}, and for {share} by more than {LARGE_FACTOR} times{earlier}"


def shifted_risks(predictions: Predictions, times: Any, stretch: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Times x patients, after `shifts` (patients or 1 x stretches) of the hazards on the cloglog scale."""
    risks = np.empty((len(times), len(predictions.cohort)))
    for rows, hazards in predictions.blocks():
        factors = np.exp(np.minimum(shifts[rows] if len(shifts) > 1 else shifts, 50))[:, stretch]
        total = np.cumsum(np.log1p(-np.minimum(hazards, 1 - 1e-12)) * factors, axis=1)
        risks[:, rows] = -np.expm1(total[:, np.asarray(times) - 1].T)
    return risks
