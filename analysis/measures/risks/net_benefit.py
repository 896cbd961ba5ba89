"""The decision curve: net benefit of acting on a predicted risk, against treating all or none."""

from functools import partial

import numpy as np
import pandas as pd

from analysis.measures.intervals import Estimate
from analysis.weights.arrays import cumsum_from_end
from analysis.weights.outcome import Outcome


def net_benefit(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """True positives minus false positives x threshold / (1 - threshold), per patient, at rising thresholds.

    A patient is treated if the risk is at least the threshold.
    """
    reached, width = np.searchsorted(thresholds, risk, side="right"), len(thresholds) + 1
    false, true = cumsum_from_end(
        np.bincount(reached + width * outcome.is_case, outcome.weight, 2 * width).reshape(2, width)
    )
    return true[1:] - false[1:] * thresholds / (1 - thresholds)


def net_benefit_at_incidence(outcome: Outcome, risk: np.ndarray) -> float:
    """One number for the curve: at the threshold where treating all and treating none both give 0."""
    return net_benefit(outcome, risk, np.array([outcome.incidence]))[0] if 0 < outcome.incidence < 1 else np.nan


def default_thresholds(outcome: Outcome, risk: np.ndarray) -> np.ndarray:
    highest = np.clip(max(outcome.quantiles(risk, [0.99])[0], 1.5 * outcome.incidence), 0.001, 0.9)
    return np.linspace(0, float(f"{highest:.2g}"), 41)[1:]


def decision_table(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    rows = []
    for threshold in thresholds:
        gain = np.where(outcome.is_case, 1, -threshold / (1 - threshold))
        value, direct = outcome.mean(gain * (risk >= threshold))
        others = {"treat_all": outcome.weight @ gain, "treat_none": 0.0}
        rows.append(
            Estimate(value, partial(outcome.influence, direct), "linear", outcome.cohort, ddof=1).columns("net_benefit")
            | others
        )
    return pd.DataFrame(rows, pd.Index(thresholds, name="threshold"))
