"""Synthetic cohorts with a known truth, on which a verdict that only looks for listed faults goes wrong."""

import numpy as np
import pandas as pd

import analysis

HORIZON = 10


def cohort_with_rates(
    frame: pd.DataFrame, rate: np.ndarray, competing_rate: np.ndarray | None, rng: np.random.Generator, **options: str
) -> tuple[analysis.Cohort, np.ndarray]:
    """A cohort and its true risks by the horizon. The rates are cumulative over the horizon.

    With a `competing_rate` both are cause-specific. Without one, `rate` is that of Fine and Gray's model.
    """
    patients = len(frame)
    onset = HORIZON * rng.exponential(size=patients) / rate
    if competing_rate is None:
        death = np.where(onset <= HORIZON, np.inf, rng.exponential(HORIZON, patients))
        truth = -np.expm1(-rate)
    else:
        death = HORIZON * rng.exponential(size=patients) / competing_rate
        truth = rate / (rate + competing_rate) * -np.expm1(-rate - competing_rate)
    time = np.minimum(onset, death)
    loss = rng.exponential(4 * HORIZON, patients)
    status = np.where(loss < time, 0, np.where(onset < death, 1, 2))
    frame = frame.assign(day=np.minimum(time, loss), status=status)
    frame.attrs["synthetic"] = True
    return analysis.read_cohort(frame, horizon=HORIZON, interval=1, **options), np.asarray(truth)


def treated(patients: int, seed: int, effect: float) -> tuple[analysis.Cohort, np.ndarray]:
    rng = np.random.default_rng([seed, patients])
    frame = pd.DataFrame(rng.standard_normal((patients, 3)), columns=["age", "size", "lab"])
    frame["treated"] = 1.0 * (rng.random(patients) < 0.4)
    predictor = frame[["age", "size", "lab"]].to_numpy() @ [0.6, 0.5, 0.4] + effect * (frame["treated"] - 0.4)
    return cohort_with_rates(frame, 0.2 * np.exp(predictor), None, rng)


def mild_bends(patients: int, seed: int) -> tuple[analysis.Cohort, np.ndarray]:
    rng = np.random.default_rng([seed, patients])
    values = rng.standard_normal((patients, 6))
    predictor = 0.25 * values.sum(axis=1) + 0.09 * (values**2 - 1).sum(axis=1)
    return cohort_with_rates(pd.DataFrame(values).add_prefix("x"), 0.2 * np.exp(predictor), None, rng)


def unlike_centres(patients: int, seed: int, **options: str) -> tuple[analysis.Cohort, np.ndarray]:
    """Twenty sites differ in level. `volume` is constant within each, and its effect is straight."""
    rng = np.random.default_rng([seed, patients])
    site = rng.integers(20, size=patients)
    frame = pd.DataFrame({"site": site, "volume": rng.normal(size=20)[site], "age": rng.normal(size=patients)})
    predictor = 0.5 * frame["age"] + 0.2 * frame["volume"] + rng.normal(0, 0.35, 20)[site]
    return cohort_with_rates(frame, 0.2 * np.exp(predictor), None, rng, **options)


def strong_competition(patients: int, seed: int, level: float = 0.35) -> tuple[analysis.Cohort, np.ndarray]:
    """A cause-specific truth in which age raises the event's rate, and that of death even more."""
    rng = np.random.default_rng([seed, patients])
    frame = pd.DataFrame(rng.standard_normal((patients, 2)), columns=["age", "size"])
    rate = level * np.exp(0.5 * frame["age"] + 0.5 * frame["size"])
    return cohort_with_rates(frame, rate, np.exp(1.1 * frame["age"]), rng)
