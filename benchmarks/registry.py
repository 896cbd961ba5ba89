"""A synthetic registry of any size, from Fine and Gray's model."""

import numpy as np
import pandas as pd

COVARIATES = [f"x{number}" for number in range(1, 14)]
FORMULA = " + ".join(COVARIATES)
EFFECTS = np.linspace(-0.3, 0.3, 13)


def registry(patients: int, horizon: int, seed: int = 1) -> pd.DataFrame:
    """Three measurements and ten 0/1 covariates. About a tenth have the event and a quarter are censored."""
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.standard_normal((patients, 3)).round(2), rng.random((patients, 10)) < 0.3])
    # The baseline is a Weibull hazard that peaks early.
    reached = rng.exponential(size=patients) / np.exp(covariates @ EFFECTS) / 0.1
    has_event = reached < 1
    onset = 0.25 * (-np.log1p(-np.where(has_event, reached, 0))) ** (1 / 1.3)
    time, follow_up = np.where(has_event, onset, rng.exponential(0.3, patients)), rng.exponential(1, patients)
    day, last_day = (1 + (horizon * values).astype(int) for values in (time, follow_up))
    frame = pd.DataFrame(covariates, columns=COVARIATES)
    return frame.assign(day=np.minimum(day, last_day), status=np.where(day > last_day, 0, np.where(has_event, 1, 2)))


def with_exact_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Each patient leaves at some time of the last day, in one of five hospitals."""
    rng = np.random.default_rng(0)
    return frame.assign(day=frame["day"] - rng.random(len(frame)), hospital=rng.choice(list("abcde"), len(frame)))
