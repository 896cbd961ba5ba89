"""The decision curve: net benefit of acting on a predicted risk, against treating all or none."""

import numpy as np
import pandas as pd

from analysis.measures.intervals import wald
from analysis.weights.outcome import Outcome


def _gain(outcome: Outcome, threshold: float) -> np.ndarray:
    return np.where(outcome.case, 1, -threshold / (1 - threshold))


def net_benefit_at_incidence(outcome: Outcome, risk: np.ndarray) -> float:
    """One number for the curve: at the threshold where treating all and treating none both give 0."""
    threshold = outcome.incidence
    return float(outcome.weight @ (_gain(outcome, threshold) * (risk >= threshold))) if 0 < threshold < 1 else np.nan


def net_benefit(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    """True positives minus false positives x threshold / (1 - threshold), per patient.

    A patient is treated if the risk is at least the threshold.
    """
    rows = []
    for threshold in thresholds:
        gain = _gain(outcome, threshold)
        value, direct = outcome.mean(gain * (risk >= threshold))
        others = {"treat_all": outcome.weight @ gain, "treat_none": 0.0}
        rows.append(wald("net_benefit", value, outcome.std_error(direct)) | others)
    return pd.DataFrame(rows, pd.Index(thresholds, name="threshold"))
