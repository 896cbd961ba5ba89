"""The Brier score, and its scaled form, the index of prediction accuracy (IPA)."""

from functools import partial

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome

# Below this, the null model's score is the rounding error of a cohort with only cases or only controls.
_NO_ERROR = 1e-20


def brier(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """Brier = the weighted mean of (y - risk)², where y is 1 for a case. IPA = 1 - Brier / null Brier.

    The null model predicts the cohort's Aalen-Johansen incidence for everyone. That minimises its score, so
    estimating the incidence adds nothing to the influence.

    References
    ----------
    Gerds and Schumacher (2006), Biometrical Journal 48, 1029-1040, and Kattan and Gerds (2018), Diagnostic and
    Prognostic Research 2, 7, as used by `Score` in R's riskRegression package.
    """
    score = _mean_squared_error(outcome, risk)
    null = _mean_squared_error(outcome, outcome.incidence)
    ipa = Estimate.unknown(outcome.cohort)
    if null.value > _NO_ERROR:
        relative_error = score.value / null.value

        def influence() -> np.ndarray:
            return (relative_error * null.influence() - score.influence()) / null.value

        ipa = Estimate(1 - relative_error, influence, "linear", outcome.cohort, ddof=1)
    return {"brier": score, "brier_null": null._replace(scale=None), "ipa": ipa}


def _mean_squared_error(outcome: Outcome, risk: np.ndarray | float) -> Estimate:
    squared_error = (outcome.is_case - risk) ** 2
    influence = partial(outcome.mean_influence, squared_error)
    return Estimate(outcome.mean(squared_error), influence, "logit", outcome.cohort, ddof=1)
