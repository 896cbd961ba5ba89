"""From the rates of all causes to one cause's cumulative incidence, and its derivatives.

`rates` are causes x patients x periods, and above 0. The rate r_k(t) is the cause-specific hazard of cause k, summed
over period t. R(t) is the sum over all causes.

References
----------
This is the absolute risk of Benichou and Gail, Biometrics 1990, as given in the manual of `CSC` in R's
riskRegression, for hazards that are constant within each period.
"""

import numpy as np
from scipy import special

from analysis.base.limits import HAZARD_FLOOR


def _event_free_at_start(total_rate: np.ndarray) -> np.ndarray:
    """S(t - 1) = exp(-Σ_{s < t} R(s)), patients x periods."""
    # Starting a little below 1 keeps rounding from lifting the sum of all risks above 1.
    event_free = np.full_like(total_rate, 1 - HAZARD_FLOOR)
    event_free[:, 1:] *= np.exp(-total_rate[:, :-1].cumsum(axis=1))
    return event_free


def _time_at_risk(total_rate: np.ndarray) -> np.ndarray:
    """(1 - exp(-R)) / R: the share of a period that a patient who enters it can expect to stay event-free."""
    return special.exprel(-total_rate)


def cumulative_incidence(rates: np.ndarray, cause: int) -> np.ndarray:
    """F_c(t) = Σ_{s ≤ t} S(s - 1) (1 - exp(-R(s))) r_c(s) / R(s), patients x periods.

    Each cause gets its share of a period's events, so all causes' F_c(t) and S(t) sum to 1.
    """
    total_rate = rates.sum(axis=0)
    in_period = _event_free_at_start(total_rate) * _time_at_risk(total_rate) * rates[cause]
    return in_period.cumsum(axis=1)


def incidence_derivatives(rates: np.ndarray, cause: int) -> np.ndarray:
    """The derivative of F_c at the last period in each rate, causes x patients x periods.

    Any cause's rate shortens the time at risk in its own period, and takes patients away from all later ones. The
    rate of cause c also adds events.
    """
    total_rate = rates.sum(axis=0)
    event_free = _event_free_at_start(total_rate)
    time_at_risk = _time_at_risk(total_rate)
    incidence = cumulative_incidence(rates, cause)

    slope_of_time_at_risk = (np.exp(-total_rate) - time_at_risk) / total_rate
    in_own_period = event_free * rates[cause] * slope_of_time_at_risk
    in_later_periods = incidence - incidence[:, -1:]
    derivatives = np.tile(in_own_period + in_later_periods, (len(rates), 1, 1))
    derivatives[cause] += event_free * time_at_risk
    return derivatives
