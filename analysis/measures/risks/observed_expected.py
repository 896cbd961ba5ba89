"""Observed against expected risk by a time t."""

import numpy as np

from analysis.measures.intervals import wald
from analysis.weights.outcome import Outcome


def observed_expected(outcome: Outcome, risk: np.ndarray) -> dict[str, float]:
    """The Aalen-Johansen incidence over the mean predicted risk. Above 1, predictions are too low."""
    observed, direct = outcome.mean(outcome.case)
    expected = float(risk.mean())
    columns = {"observed": observed, "expected": expected}
    if not expected:
        return columns | wald("observed_expected", np.nan, np.nan)
    ratio = observed / expected
    influence = (outcome.influence(direct) - ratio * (risk - expected) / len(risk)) / expected
    error = float(np.sqrt(influence @ influence)) if observed else np.nan
    return columns | wald("observed_expected", ratio, error, "log")
