"""Observed against expected risk by a time t."""

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome


def observed_expected(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """The Aalen-Johansen incidence over the mean predicted risk. Above 1, predictions are too low."""
    observed, expected = outcome.incidence, float(outcome.population_share @ risk)

    def observed_influence() -> np.ndarray:
        return outcome.influence(outcome.mean(outcome.is_case)[1])

    def expected_influence() -> np.ndarray:
        return outcome.mix_influence(risk)

    def ratio_influence() -> np.ndarray:
        if not observed:
            return np.full(len(risk), np.nan)
        return (observed_influence() - observed / expected * expected_influence()) / expected

    cohort = outcome.cohort
    ratio = Estimate(observed / expected, ratio_influence, "log", cohort) if expected else Estimate.unknown(cohort)
    return {
        "observed": Estimate(observed, observed_influence, None, cohort),
        "expected": Estimate(expected, expected_influence, None, cohort),
        "observed_expected": ratio,
    }
