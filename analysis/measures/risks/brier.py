"""The Brier score, and its scaled form, the index of prediction accuracy (IPA)."""

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome


def brier(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """IPA = 1 - Brier / Brier of predicting the cohort's Aalen-Johansen incidence for everyone."""
    value, direct = outcome.mean((outcome.is_case - risk) ** 2)
    null, null_direct = outcome.mean((outcome.is_case - outcome.incidence) ** 2)
    ipa = Estimate.unknown(outcome.cohort)
    if null > 1e-20:
        ipa = Estimate(
            1 - value / null,
            lambda: outcome.influence((value / null * null_direct - direct) / null),
            "linear",
            outcome.cohort,
            ddof=1,
        )
    return {
        "brier": Estimate(value, lambda: outcome.influence(direct), "logit", outcome.cohort, ddof=1),
        "brier_null": Estimate(null, lambda: outcome.influence(null_direct), None, outcome.cohort),
        "ipa": ipa,
    }
