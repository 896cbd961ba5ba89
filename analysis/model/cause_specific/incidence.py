"""From the hazards of all causes to one cause's cumulative incidence, and its derivatives.

`hazards` are causes x patients x periods. The hazard h_k(t) is the chance of cause k in period t for a patient who
is free of every event at the period's start.

References
----------
This is the discrete-time form of the absolute risk of Benichou and Gail, Biometrics 1990, as given in the manual
of `CSC` in R's riskRegression.
"""

import numpy as np

from analysis.base.limits import HAZARD_FLOOR

_ALMOST_1 = 1 - HAZARD_FLOOR


def exclusive(hazards: np.ndarray) -> np.ndarray:
    """The hazards, scaled down together wherever their sum passes 1.

    Each cause has its own regression, so nothing else keeps that sum below 1 for an extreme patient.
    """
    return hazards / np.maximum(hazards.sum(axis=0), 1)


def _event_free_at_start(hazards: np.ndarray) -> np.ndarray:
    """S(t - 1) = Π_{s < t} (1 - Σ_k h_k(s)), patients x periods."""
    no_event = np.maximum(1 - hazards.sum(axis=0), 0)
    # Starting a little below 1 keeps rounding from lifting the sum of all risks above 1.
    event_free = np.full_like(no_event, _ALMOST_1)
    event_free[:, 1:] *= no_event[:, :-1].cumprod(axis=1)
    return event_free


def cumulative_incidence(hazards: np.ndarray, cause: int) -> np.ndarray:
    """F_c(t) = Σ_{s ≤ t} h_c(s) S(s - 1), patients x periods. All causes' F_c(t) and S(t) sum to 1."""
    return (hazards[cause] * _event_free_at_start(hazards)).cumsum(axis=1)


def incidence_derivatives(hazards: np.ndarray, cause: int) -> np.ndarray:
    """The derivative of F_c at the last period in each hazard, causes x patients x periods.

    It is S(s - 1) ([k = c] - R(s)) for h_k(s), where R(s) is the later risk of a patient who is event-free after
    period s. So every hazard takes patients away from a later event, and the cause's own hazard also adds one.
    """
    _, patients, periods = hazards.shape
    no_event = 1 - hazards.sum(axis=0)
    later_risk = np.zeros((patients, periods))
    for period in reversed(range(1, periods)):
        later_risk[:, period - 1] = hazards[cause, :, period] + no_event[:, period] * later_risk[:, period]

    is_own = np.arange(len(hazards)) == cause
    return _event_free_at_start(hazards) * (is_own[:, None, None] - later_risk)
