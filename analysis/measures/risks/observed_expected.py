"""Observed against expected risk by a time t."""

from functools import partial

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome


def observed_expected(outcome: Outcome, risk: np.ndarray) -> dict[str, Estimate]:
    """O / E: the Aalen-Johansen incidence over the mean predicted risk. Above 1, predictions are too low.

    A patient's influence on the ratio is (influence on O - influence on E x O / E) / E.

    References
    ----------
    van Geloven et al. (2022), BMJ, the guide to validating prediction models with competing risks.
    """
    cohort = outcome.cohort
    observed = Estimate(outcome.incidence, partial(outcome.mean_influence, outcome.is_case), None, cohort)
    expected = Estimate(outcome.population_mean(risk), partial(outcome.population_mean_influence, risk), None, cohort)

    def influence() -> np.ndarray:
        if not observed.value:
            return np.full(len(cohort), np.nan)
        return (observed.influence() - expected.influence() * observed.value / expected.value) / expected.value

    def share_of_expected() -> np.ndarray:
        return outcome.population_share * risk

    ratio = Estimate.unknown(cohort)
    if expected.value:
        ratio = Estimate(observed.value / expected.value, influence, "log", cohort, share=share_of_expected)
    return {"observed": observed, "expected": expected, "observed_expected": ratio}
