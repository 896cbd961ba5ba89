"""Synthetic cohorts whose true subdistribution hazards are known, for the scripts and tests that measure subcal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

FORMULA, HORIZON = "x0 + x1 + x2 + x3 + x4", 20
Fault = Callable[[pd.DataFrame, np.ndarray], np.ndarray]


def _steady(effect: Callable[[pd.DataFrame], pd.Series]) -> Fault:
    return lambda x, _: np.asarray(effect(x), dtype=float)[:, None]


# Each fault's kind and term, and what it adds to the predictor, patients x periods.
FAULTS: dict[str, tuple[str, str, Fault]] = {
    "none": ("", "", _steady(lambda x: 0 * x["x0"])),
    "U-shape": ("nonlinear", "x3", _steady(lambda x: 0.35 * (x["x3"] ** 2 - 1))),
    "step": ("nonlinear", "x3", _steady(lambda x: 1.2 * (x["x3"] > 0) - 0.6)),
    "threshold": ("nonlinear", "x3", _steady(lambda x: 1.2 * np.maximum(x["x3"] - 0.5, 0) - 0.25)),
    "logarithm": ("nonlinear", "x3", _steady(lambda x: 0.5 * np.log(x["x3"]))),
    "interaction": ("interaction", "x3:x4", _steady(lambda x: 0.6 * x["x3"] * x["x4"])),
    "binary interaction": ("interaction", "x3:x4", _steady(lambda x: 1.4 * x["x3"] * x["x4"] - 0.4)),
    "fading effect": ("time_varying", "x3", lambda x, t: np.outer(x["x3"], 0.9 - 0.09 * t)),
    "binary effect in mid-course": (
        "time_varying",
        "x3",
        lambda x, t: np.outer(x["x3"] - 0.5, 1.2 * ((t > 4) & (t < 11))),
    ),
    "subgroup": ("subgroup", "ward", _steady(lambda x: 0.7 * (x["ward"] == "c") - 0.2)),
    "baseline": ("baseline", "baseline", lambda x, t: np.outer(np.ones(len(x)), 1.2 * (t % 7 == 0) - 0.2)),
    "trifle": ("nonlinear", "x3", _steady(lambda x: 0.05 * (x["x3"] ** 2 - 1))),
}


def draw(patients: int, seed: int, fault: str = "none") -> tuple[pd.DataFrame, np.ndarray]:
    """Patients with `day` and `status`, and their true hazards. About a fifth have the event."""
    rng, periods = np.random.default_rng([seed, patients]), np.arange(1, HORIZON + 1)
    frame = pd.DataFrame(rng.standard_normal((patients, 5)), columns=FORMULA.split(" + "))
    if "binary" in fault:
        frame[["x3", "x4"]] = 1.0 * (frame[["x3", "x4"]] > 0)
    if fault == "logarithm":
        frame["x3"] = np.exp(1.2 * frame["x3"])
    frame["ward"] = rng.choice(list("abcd"), patients)
    predictor = np.log(0.015) - 0.06 * (periods - 5) + (frame.iloc[:, :3].to_numpy() @ [0.5, -0.4, 0.3])[:, None]
    rates = np.exp(predictor + FAULTS[fault][2](frame, periods))
    onset = 1 + (rates.cumsum(axis=1) < rng.exponential(size=(patients, 1))).sum(axis=1)
    day, follow_up = np.where(onset <= HORIZON, onset, rng.geometric(0.15, patients)), rng.geometric(0.03, patients)
    frame["status"] = np.where(day > follow_up, 0, np.where(onset <= HORIZON, 1, 2))
    frame["day"] = np.minimum(day, follow_up)
    frame.attrs["synthetic"] = True
    return frame, -np.expm1(-rates)


YEARS, EFFECTS = 5, {"sick": 0.75, "x": 0.5}
# Each study, and the arguments of read_cohort that allow for it.
DESIGNS: dict[str, dict[str, Any]] = {
    "exact times": {},
    "the sick are lost sooner": {"censoring_by": ["sick"]},
    "loss rises with a measurement": {"censoring_by": ["x"]},
    "delayed entry": {"entry": "entry"},
    "case-cohort sample": {"weight": "w"},
    "all at once": {"censoring_by": ["sick"], "entry": "entry", "weight": "w"},
}


def true_hazards(frame: pd.DataFrame, periods: int) -> np.ndarray:
    """Of `draw_study`'s patients, in five years cut into equal periods."""
    cumulative = 0.06 * np.linspace(0, YEARS, periods + 1) ** 0.8
    return -np.expm1(-np.outer(np.exp(frame[list(EFFECTS)].to_numpy() @ list(EFFECTS.values())), np.diff(cumulative)))


def draw_study(patients: int, seed: int, design: str) -> pd.DataFrame:
    """Fine and Gray's model in continuous `years`. Late entry and sampling then leave fewer patients."""
    rng, options = np.random.default_rng([seed, patients]), DESIGNS[design]
    frame = pd.DataFrame({"sick": 1.0 * (rng.random(patients) < 0.4), "x": rng.standard_normal(patients)})
    onset = (rng.exponential(size=patients) / np.exp(frame.to_numpy() @ list(EFFECTS.values())) / 0.06) ** 1.25
    time = np.where(onset <= YEARS, onset, rng.exponential(8, patients))
    loss = {"sick": 0.06 * 6 ** frame["sick"], "x": 0.15 * np.exp(0.6 * frame["x"]), "": 0.2}
    frame["entry"] = np.maximum(rng.uniform(-1, 3, patients), 0) if "entry" in options else 0
    follow_up = frame["entry"] + rng.exponential(size=patients) / loss["".join(options.get("censoring_by", []))]
    frame["years"] = np.minimum(time, follow_up)
    frame["status"] = np.where(time > follow_up, 0, np.where(onset <= YEARS, 1, 2))
    frame["w"] = np.where(frame["status"] == 1, 1, 4) if "weight" in options else 1
    frame.attrs["synthetic"] = True
    return frame[(frame["years"] > frame["entry"]) & (rng.random(patients) < 1 / frame["w"])]
