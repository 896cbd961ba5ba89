"""The Brier score, and its scaled form, the index of prediction accuracy (IPA)."""

import numpy as np

from analysis.measures.intervals import UNKNOWN, Estimate
from analysis.weights.outcome import Outcome


def brier(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """IPA = 1 - Brier / Brier of predicting the cohort's Aalen-Johansen incidence for everyone."""
    value, direct = outcome.mean((outcome.case - risk) ** 2)
    null, null_direct = outcome.mean((outcome.case - outcome.incidence) ** 2)
    ipa = UNKNOWN
    if null > 1e-20:
        ipa = Estimate(1 - value / null, lambda: outcome.std_error((value / null * null_direct - direct) / null))
    return {
        "brier": Estimate(value, lambda: outcome.std_error(direct), "logit"),
        "brier_null": Estimate(null),
        "ipa": ipa,
    }
