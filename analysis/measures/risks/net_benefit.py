"""The decision curve: net benefit of acting on a predicted risk, against treating all or none."""

from functools import partial

import numpy as np
import pandas as pd

from analysis.measures.intervals import Estimate
from analysis.weights.arrays import cumsum_from_end
from analysis.weights.outcome import Outcome

_DEFAULT_THRESHOLDS = 40


def positives(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true and the false positives, as shares of all patients, at rising thresholds.

    A patient is positive if the risk is at least the threshold.
    """
    thresholds_reached = np.searchsorted(thresholds, risk, side="right")
    size = len(thresholds) + 1
    cell = outcome.is_case * size + thresholds_reached
    controls, cases = np.bincount(cell, outcome.weight, 2 * size).reshape(2, size)
    return cumsum_from_end(cases)[1:], cumsum_from_end(controls)[1:]


def net_benefit(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """True positives - false positives x p / (1 - p), per patient, at rising thresholds p.

    References
    ----------
    van Geloven et al. (2022), BMJ, the guide to validating prediction models with competing risks.
    """
    true_positives, false_positives = positives(outcome, risk, thresholds)
    return true_positives - false_positives * thresholds / (1 - thresholds)


def net_benefit_at_incidence(outcome: Outcome, risk: np.ndarray) -> float:
    """One number for the curve: at the threshold where treating all and treating none both give 0."""
    if not 0 < outcome.incidence < 1:
        return np.nan
    return net_benefit(outcome, risk, np.array([outcome.incidence]))[0]


def default_thresholds(outcome: Outcome, risk: np.ndarray) -> np.ndarray:
    """Even steps up to the 99th percentile of the risks, or to 1.5 times the incidence if that is higher."""
    high_risk = outcome.quantiles(risk, [0.99])[0]
    highest = np.clip(max(high_risk, 1.5 * outcome.incidence), 0.001, 0.9)
    rounded = float(f"{highest:.2g}")
    return np.linspace(0, rounded, _DEFAULT_THRESHOLDS + 1)[1:]


def _gain_if_treated(outcome: Outcome, threshold: float) -> np.ndarray:
    return np.where(outcome.is_case, 1, -threshold / (1 - threshold))


def net_benefit_estimate(outcome: Outcome, risk: np.ndarray, threshold: float) -> Estimate:
    """The net benefit as a weighted mean: a treated case gains 1, and a treated control -p / (1 - p)."""
    gain = _gain_if_treated(outcome, threshold) * (risk >= threshold)
    return Estimate(outcome.mean(gain), partial(outcome.mean_influence, gain), "linear", outcome.cohort, ddof=1)


def decision_table(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    """By threshold: the net benefit with its interval, and that of treating all or none."""
    rows = []
    for threshold in thresholds:
        row = net_benefit_estimate(outcome, risk, threshold).columns("net_benefit")
        rows.append(row | {"treat_all": outcome.mean(_gain_if_treated(outcome, threshold)), "treat_none": 0.0})
    return pd.DataFrame(rows, pd.Index(thresholds, name="threshold"))
