"""Sensitivity, specificity and predictive values at thresholds of the predicted risk, and the ROC curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.measures.intervals import proportion_limits
from analysis.measures.risks.net_benefit import positives
from analysis.weights.arrays import ratio
from analysis.weights.outcome import Outcome

ACCURACIES = ("sensitivity", "specificity", "ppv", "npv")
Thresholds = float | Sequence[float] | np.ndarray
# The ROC curve has a point at so many quantiles of the cases' risks, and at as many of everyone's.
_ROC_QUANTILES = 100
# A group that weighs less than this is the rounding error of a difference.
_NOBODY = 1e-12


def check_thresholds(thresholds: Thresholds) -> np.ndarray:
    """The distinct thresholds, in their order."""
    chosen = np.ravel(thresholds)
    if chosen.dtype.kind not in "fi" or not np.all((chosen >= 0) & (chosen <= 1)):
        raise InputError("thresholds are risks: give numbers from 0 to 1, such as 0.1 for 10%.")
    return pd.unique(chosen.astype(float))


def classification_table(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> pd.DataFrame:
    """By threshold: the four accuracies with their intervals, and the share of patients who are `positive`.

    A patient is positive if the risk is at least the threshold. Each accuracy is a weighted share of correctly
    classified patients: the sensitivity among cases, the specificity among controls, the PPV among the positive
    and the NPV among the negative. The table's `attrs["roc"]` holds the points of the whole ROC curve.

    References
    ----------
    Blanche, Dartigues and Jacqmin-Gadda (2013), Statistics in Medicine 32, 5381-5397, as used by `Score` in R's
    riskRegression package. As there, patients with a competing event are controls.
    """
    rows = []
    for threshold in thresholds:
        is_positive = risk >= threshold
        is_correct = is_positive == outcome.is_case
        row = []
        for is_member in (outcome.is_case, ~outcome.is_case, is_positive, ~is_positive):
            value, variance = outcome.share_among(is_member, is_correct)
            trials = np.count_nonzero(outcome.weight[is_member])
            row += [value, *proportion_limits(value, variance, int(trials))]
        rows.append([*row, outcome.population_mean(is_positive)])

    columns = []
    for name in ACCURACIES:
        columns += [name, f"{name}_lower", f"{name}_upper"]
    table = pd.DataFrame(rows, pd.Index(thresholds, name="threshold"), [*columns, "positive"], dtype=float)
    table.attrs["roc"] = _roc_points(outcome, risk)
    return table


def accuracies(outcome: Outcome, risk: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """The values alone, as ACCURACIES x thresholds."""
    rising, position = np.unique(thresholds, return_inverse=True)
    true_positives, false_positives = positives(outcome, risk, rising)
    false_negatives = outcome.incidence - true_positives
    true_negatives = outcome.weight.sum() - outcome.incidence - false_positives
    correct = np.array([true_positives, true_negatives, true_positives, true_negatives])
    wrong = np.array([false_negatives, false_positives, false_positives, false_negatives])
    total = correct + wrong
    total[total < _NOBODY] = 0
    return np.clip(ratio(correct, total, otherwise=np.nan), 0, 1)[:, position]


def less_optimism(apparent: pd.DataFrame, optimism: np.ndarray) -> pd.DataFrame:
    """The table corrected for an `optimism`, as ACCURACIES x thresholds. Columns x_apparent keep the old values."""
    table = apparent.copy()
    for name, amount in zip(ACCURACIES, optimism, strict=True):
        columns = [name, f"{name}_lower", f"{name}_upper"]
        table[columns] = apparent[columns].sub(np.nan_to_num(amount), axis=0).clip(0, 1)
        table[f"{name}_apparent"] = apparent[name]
    return table


def _roc_points(outcome: Outcome, risk: np.ndarray) -> tuple[tuple[float, float], ...]:
    """(1 - specificity, sensitivity) from (1, 1) down to (0, 0). They are tuples, since pandas compares `attrs`."""
    if not outcome.is_case.any():
        return ()
    shares = np.linspace(0, 1, _ROC_QUANTILES + 1)
    of_cases = np.quantile(risk[outcome.is_case], shares, method="nearest")
    of_everyone = np.quantile(risk, shares, method="nearest")
    # A threshold just above each one marks the other end of its step.
    corners = np.concatenate([of_cases, of_everyone])
    thresholds = np.unique([corners, np.nextafter(corners, np.inf)])
    sensitivity, specificity, _, _ = accuracies(outcome, risk, thresholds)
    return tuple(zip((1 - specificity).tolist(), sensitivity.tolist(), strict=True))
