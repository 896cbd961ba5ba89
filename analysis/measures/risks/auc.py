"""The time-dependent AUC: how often a case has a higher predicted risk than a control."""

import numpy as np

from analysis.measures.intervals import Estimate
from analysis.weights.outcome import Outcome


def ranks_of(risk: np.ndarray) -> np.ndarray:
    """Each risk's position among the distinct risks, from 0."""
    return np.unique(risk, return_inverse=True)[1]


def has_ranks(risk: np.ndarray, rank: np.ndarray) -> bool:
    """Whether these are the risks' ranks. Checking that is quicker than sorting."""
    distinct = np.empty(rank.max() + 1)
    distinct[rank] = risk
    return bool((distinct[1:] > distinct[:-1]).all() and (distinct[rank] == risk).all())


def mass_below(mass: np.ndarray) -> np.ndarray:
    """For each rank along the last axis, the mass at lower ranks plus half of its own: ties count half."""
    return mass.cumsum(axis=-1) - mass / 2


def auc(outcome: Outcome, rank: np.ndarray) -> Estimate:
    """Cumulative cases against dynamic controls, among whom are patients with a competing event.

    AUC = sum over cases i and controls j of u(i) v(j) [risk i > risk j], where a tie counts half, and u and v are
    the outcome's weights scaled to sum to 1 on each side. A patient's direct influence is the scaled weight times
    (the share of the other side with which the patient is concordant - AUC).

    References
    ----------
    Blanche, Dartigues and Jacqmin-Gadda (2013), Statistics in Medicine 32, 5381-5397, as used by `Score` in R's
    riskRegression package.
    """
    of_cases = outcome.weight * outcome.is_case
    of_controls = outcome.weight * ~outcome.is_case
    if not (of_cases.any() and of_controls.any()):
        return Estimate.unknown(outcome.cohort)
    of_cases /= of_cases.sum()
    of_controls /= of_controls.sum()
    controls_below = mass_below(np.bincount(rank, of_controls))[rank]
    value = float(of_cases @ controls_below)

    def influence() -> np.ndarray:
        cases_above = 1 - mass_below(np.bincount(rank, of_cases))[rank]
        as_case = of_cases * (controls_below - value)
        as_control = of_controls * (cases_above - value)
        return outcome.influence(as_case + as_control)

    return Estimate(value, influence, "logit", outcome.cohort, ddof=1, share=lambda: outcome.pair_share)
