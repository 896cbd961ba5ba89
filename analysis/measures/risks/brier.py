"""The Brier score, and its scaled form, the index of prediction accuracy (IPA)."""

import numpy as np

from analysis.measures.intervals import wald
from analysis.weights.outcome import Outcome


def brier(outcome: Outcome, risk: np.ndarray) -> dict[str, float]:
    """IPA = 1 - Brier / Brier of predicting the cohort's Aalen-Johansen incidence for everyone."""
    value, direct = outcome.mean((outcome.case - risk) ** 2)
    null, null_direct = outcome.mean((outcome.case - outcome.incidence) ** 2)
    columns = wald("brier", value, outcome.std_error(direct), "logit") | {"brier_null": null}
    if null < 1e-20:
        return columns | wald("ipa", np.nan, np.nan)
    return columns | wald("ipa", 1 - value / null, outcome.std_error((value / null * null_direct - direct) / null))
