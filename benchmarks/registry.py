"""A synthetic registry of any size, from Fine and Gray's model."""

import numpy as np
import pandas as pd

COVARIATES = [f"x{number}" for number in range(1, 14)]
FORMULA = " + ".join(COVARIATES)
EFFECTS = np.linspace(-0.3, 0.3, 13)
# The baseline's cumulative hazard rises to this total, along a Weibull distribution that peaks early.
_TOTAL_HAZARD = 0.1
_WEIBULL_SCALE = 0.25
_WEIBULL_SHAPE = 1.3


def registry(patients: int, horizon: int, seed: int = 1) -> pd.DataFrame:
    """Three measurements and ten 0/1 covariates. About a tenth have the event and a quarter are censored."""
    rng = np.random.default_rng(seed)
    measurements = rng.standard_normal((patients, 3)).round(2)
    indicators = rng.random((patients, 10)) < 0.3
    covariates = np.column_stack([measurements, indicators])

    # The event comes when the patient's cumulative hazard reaches an exponential draw, if it ever does.
    share_of_total = rng.exponential(size=patients) / np.exp(covariates @ EFFECTS) / _TOTAL_HAZARD
    has_event = share_of_total < 1
    quantile = np.where(has_event, share_of_total, 0)
    event_time = _WEIBULL_SCALE * (-np.log1p(-quantile)) ** (1 / _WEIBULL_SHAPE)
    competing_time = rng.exponential(0.3, patients)
    censoring_time = rng.exponential(1, patients)

    day = 1 + (horizon * np.where(has_event, event_time, competing_time)).astype(int)
    last_day = 1 + (horizon * censoring_time).astype(int)
    status = np.where(has_event, 1, 2)
    status[day > last_day] = 0
    return pd.DataFrame(covariates, columns=COVARIATES).assign(day=np.minimum(day, last_day), status=status)


def with_exact_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Each patient leaves at some time of the last day, in one of five hospitals."""
    rng = np.random.default_rng(0)
    return frame.assign(day=frame["day"] - rng.random(len(frame)), hospital=rng.choice(list("abcde"), len(frame)))
