"""python -m scripts.measure_cause_specific [COHORTS]: the cause-specific model on synthetic cohorts of known truth.

It prints how often the intervals of `predict_risk` cover the true risk, and the coefficients under missing values.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import analysis

HORIZON = 10
FORMULA = "age + marker + treated"
COVARIATES = ["age", "marker", "treated"]
# Each cause has a constant hazard, which is this rate times exp(covariates @ effects).
RATES = {"relapse": 0.04, "death": 0.05, "transplant": 0.015}
EFFECTS = {"relapse": [0.1, 0.6, -0.5], "death": [0.7, 0.2, 0.0], "transplant": [-0.5, 0.0, 0.3]}


def _hazards(frame: pd.DataFrame) -> pd.DataFrame:
    covariates = frame[COVARIATES].to_numpy()
    return pd.DataFrame({cause: rate * np.exp(covariates @ EFFECTS[cause]) for cause, rate in RATES.items()})


def draw(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    age = rng.standard_normal(patients)
    marker = 0.4 * age + 0.9 * rng.standard_normal(patients)
    frame = pd.DataFrame({"age": age, "marker": marker, "treated": rng.integers(2, size=patients)})
    hazards = _hazards(frame).assign(alive=0.05)
    times = rng.exponential(size=hazards.shape) / hazards
    return frame.assign(time=times.min(axis=1), status=times.idxmin(axis=1))


def true_risks(frame: pd.DataFrame, time: float, cause: str) -> np.ndarray:
    """With constant hazards, a cause gets its share of all the events by that time."""
    hazards = _hazards(frame)
    total = hazards.sum(axis=1)
    return (hazards[cause] / total * -np.expm1(-total * time)).to_numpy()


def read(frame: pd.DataFrame, interval: float = 1, **design: Any) -> analysis.Cohort:
    horizon = round(HORIZON / interval)
    return analysis.read_cohort(frame, "time", "status", "relapse", "alive", horizon, interval, **design)


def coverage(seed: int, patients: int, interval: float = 1) -> float:
    """The share of new patients whose interval for the risk of relapse by the horizon covers the true risk."""
    rng = np.random.default_rng(seed)
    model = analysis.CauseSpecific(FORMULA)(read(draw(patients, rng), interval))
    new = draw(200, rng)
    risks = model.predict_risk(new)
    truth = true_risks(new, HORIZON, "relapse")
    return float(np.mean((risks["risk_lower"] <= truth) & (truth <= risks["risk_upper"])))


def marker_effects(seed: int, missing: str) -> pd.Series:
    """By cause, the marker's coefficient where it is missing for half of those who relapse and 15% of the others."""
    rng = np.random.default_rng(seed)
    frame = draw(2000, rng)
    if missing != "none":
        chance = np.where((frame["status"] == "relapse") & (frame["time"] <= HORIZON), 0.5, 0.15)
        frame["marker"] = frame["marker"].mask(rng.random(len(frame)) < chance)
    learner = analysis.CauseSpecific(FORMULA, missing=missing.replace("none", "drop"), imputations=5)
    return learner(read(frame, 0.5)).coefficients["estimate"].xs("marker", level="term")


def main(cohorts: int = 300) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    for patients, interval in ((500, 0.25), (2000, 0.25), (2000, 1), (2000, 5)):
        covered = np.mean([coverage(seed, patients, interval) for seed in range(cohorts)])
        print(f"{patients:,} patients, {HORIZON / interval:g} periods: intervals cover in {covered:.1%}", flush=True)
    for missing in ("none", "impute", "multiple"):
        means = pd.DataFrame([marker_effects(seed, missing) for seed in range(cohorts // 5)]).mean()
        print(f"missing {missing}: mean coefficients {means.round(3).to_dict()}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
