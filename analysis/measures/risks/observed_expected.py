"""Observed against expected risk by a time t."""

import numpy as np

from analysis.measures.intervals import UNKNOWN, Estimate
from analysis.weights.outcome import Outcome


def observed_expected(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """The Aalen-Johansen incidence over the mean predicted risk. Above 1, predictions are too low."""
    observed, expected = outcome.incidence, float(outcome.mix @ risk)

    def error() -> float:
        influence = outcome.influence(outcome.mean(outcome.case)[1]) - observed / expected * outcome.mix_influence(risk)
        return float(np.sqrt(influence @ influence) / expected) if observed else np.nan

    ratio = Estimate(observed / expected, error, "log") if expected else UNKNOWN
    return {"observed": Estimate(observed), "expected": Estimate(expected), "observed_expected": ratio}
