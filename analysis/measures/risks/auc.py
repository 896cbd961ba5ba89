"""The time-dependent AUC: how often a case has a higher predicted risk than a control."""

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome


def mass_below(mass: np.ndarray) -> np.ndarray:
    """For each rank along the last axis, the mass at lower ranks plus half of its own: ties count half."""
    return mass.cumsum(axis=-1) - mass / 2


def auc(outcome: Outcome, rank: np.ndarray) -> Estimate:
    """Cumulative cases against dynamic controls, among whom are patients with a competing event."""
    cases, controls = outcome.weight * outcome.is_case, outcome.weight * ~outcome.is_case
    if not (cases.any() and controls.any()):
        return Estimate.unknown(outcome.cohort)
    cases, controls = cases / cases.sum(), controls / controls.sum()
    beaten = mass_below(np.bincount(rank, controls))[rank]
    value = cases @ beaten

    def influence() -> np.ndarray:
        beaten_by = 1 - mass_below(np.bincount(rank, cases))[rank]
        return outcome.influence(cases * (beaten - value) + controls * (beaten_by - value))

    return Estimate(value, influence, "logit", outcome.cohort, ddof=1)
