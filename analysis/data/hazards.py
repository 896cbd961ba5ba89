"""From subdistribution hazards to the cumulative incidence, and back. Periods run along the last axis."""

import numpy as np


def incidence_from_hazards(hazards: np.ndarray) -> np.ndarray:
    """The cumulative incidence by the end of each period.

    F(t) = 1 - (1 - h(1)) x ... x (1 - h(t)), where h(s) is the subdistribution hazard of period s. The product is
    taken as a sum of logarithms, which keeps the digits of a small risk.

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 2.
    """
    with np.errstate(divide="ignore"):
        log_survival = np.log1p(-hazards).cumsum(axis=-1)
    return -np.expm1(log_survival)


def hazards_from_incidence(incidence: np.ndarray) -> np.ndarray:
    """The subdistribution hazard of each period: the inverse of `incidence_from_hazards`.

    h(t) = (F(t) - F(t - 1)) / (1 - F(t - 1)), with F(0) = 0. Incidences at a few times give the hazards of the
    longer periods between those times. The hazard is 0 where the incidence falls, and 1 once it has reached 1.
    """
    earlier = np.zeros_like(incidence, dtype=float)
    earlier[..., 1:] = incidence[..., :-1]
    rise = incidence - earlier
    event_free = 1 - earlier
    hazards = np.divide(rise, event_free, out=np.ones_like(rise), where=event_free > 0)
    return np.clip(hazards, 0, 1)
