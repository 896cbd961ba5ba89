"""The time-dependent AUC: how often a case has a higher predicted risk than a control."""

import numpy as np

from analysis.measures.intervals import wald
from analysis.weights.outcome import Outcome


def mass_below(mass: np.ndarray) -> np.ndarray:
    """For each rank, the mass at lower ranks plus half of its own: ties count half."""
    return mass.cumsum() - mass / 2


def auc(outcome: Outcome, rank: np.ndarray) -> dict[str, float]:
    """Cumulative cases against dynamic controls, among whom are patients with a competing event."""
    cases, controls = outcome.weight * outcome.case, outcome.weight * ~outcome.case
    if not (cases.any() and controls.any()):
        return wald("auc", np.nan, np.nan)
    cases, controls = cases / cases.sum(), controls / controls.sum()
    beaten = mass_below(np.bincount(rank, controls))[rank]
    beaten_by = 1 - mass_below(np.bincount(rank, cases))[rank]
    value = cases @ beaten
    return wald("auc", value, outcome.std_error(cases * (beaten - value) + controls * (beaten_by - value)), "logit")
