"""python -m scripts.measure_model smooths|intervals|tests [COHORTS] prints a table of docs/formulas.md.

All cohorts are synthetic, with a known truth: how well s() follows a long-tailed value, how often the intervals of
`predict_risk` cover the true risk, and how often `term_tests` rejects.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import analysis
from analysis.data.hazards import hazards_from_incidence

HORIZON = 20
PERIODS = np.arange(1, HORIZON + 1)
# A predicted risk is off if it differs from the true one by more than this factor.
OFF = 1.25

INVERSE_LINKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cloglog": lambda predictor: -np.expm1(-np.exp(predictor)),
    "logit": special.expit,
    # Scaled, so that the hazards are of the same size as under the other links.
    "probit": lambda predictor: special.ndtr(0.4 * predictor - 0.5),
}


def true_hazards(effects: np.ndarray, link: str = "cloglog") -> np.ndarray:
    """Patients x periods, for effects by patient or by patient and period. About a fifth have the event."""
    baseline = np.log(0.014) - 0.06 * (PERIODS - 5)
    return INVERSE_LINKS[link](baseline + effects.reshape(len(effects), -1))


def true_risks(hazards: np.ndarray) -> np.ndarray:
    return 1 - np.cumprod(1 - hazards, axis=1)


def with_outcomes(frame: pd.DataFrame, hazards: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The patients with `day` and `status`: an event by these hazards, or a competing one, unless censored first."""
    patients = len(frame)
    onset = 1 + np.sum(true_risks(hazards) < rng.random((patients, 1)), axis=1)
    has_event = onset <= HORIZON
    day = np.where(has_event, onset, rng.geometric(0.15, patients))
    follow_up = rng.geometric(0.03, patients)
    status = np.where(has_event, 1, 2) * (day <= follow_up)
    return frame.assign(day=np.minimum(day, follow_up), status=status)


def read(frame: pd.DataFrame, **design: str) -> analysis.Cohort:
    return analysis.read_cohort(frame, "day", "status", horizon=HORIZON, **design)


class LabValue(NamedTuple):
    """A value and its effect, both as functions of a standard normal z."""

    value: Callable[[np.ndarray], np.ndarray]
    effect: Callable[[np.ndarray], np.ndarray]


LAB_VALUES = {
    "lognormal (σ = 1), effect in its log": LabValue(np.exp, lambda z: 0.6 * z),
    "lognormal (σ = 1.5), effect in its log": LabValue(lambda z: np.exp(1.5 * z), lambda z: 0.6 * z),
    "lognormal (σ = 2), U-shaped effect": LabValue(lambda z: np.exp(2 * z), lambda z: 0.3 * z**2 - 0.3),
    "lognormal (σ = 1), straight effect": LabValue(np.exp, lambda z: 0.15 * np.exp(z) - 0.3),
    "lognormal (σ = 1.5), no effect": LabValue(lambda z: np.exp(1.5 * z), lambda z: 0 * z),
    "a third zeros": LabValue(lambda z: np.exp(1.5 * z) * (z > -0.43), lambda z: 0.6 * np.maximum(z, -0.6)),
    "negative, with a long right tail": LabValue(lambda z: np.exp(1.2 * z) - 5, lambda z: 0.6 * z),
    "a long left tail": LabValue(lambda z: 100 - np.exp(1.2 * z), lambda z: 0.6 * z),
    "two long tails": LabValue(lambda z: np.sinh(2 * z), lambda z: 0.6 * z),
    "counts": LabValue(lambda z: np.floor(np.exp(1.3 * z)), lambda z: 0.6 * np.log1p(np.floor(np.exp(1.3 * z))) - 0.5),
}


def share_off(lab: LabValue, patients: int, seed: int) -> float:
    """The share of new patients whose risk by the horizon is off, under the formula s(lab) + x."""
    rng = np.random.default_rng([seed, patients])
    z, x = rng.standard_normal((2, 2 * patients))
    frame = pd.DataFrame({"lab": lab.value(z), "x": x})
    hazards = true_hazards(lab.effect(z) + 0.4 * x)
    learning = with_outcomes(frame[:patients], hazards[:patients], rng)

    predicted = analysis.fit(read(learning), "s(lab) + x").predict_incidence(frame[patients:])[:, -1]
    ratio = predicted / true_risks(hazards[patients:])[:, -1]
    return float(np.mean(np.abs(np.log(ratio)) > np.log(OFF)))


def smooths(cohorts: int) -> pd.DataFrame:
    table = {}
    for patients in (2500, 8000):
        table[f"% off, {patients:,} patients"] = {
            name: 100 * np.mean([share_off(lab, patients, seed) for seed in range(cohorts)])
            for name, lab in LAB_VALUES.items()
        }
    return pd.DataFrame(table)


class Study(NamedTuple):
    """`extra` adds to the effects of x and sick. `design` is "weight", "entry" or "cluster"."""

    formula: str = "x + sick"
    extra: Callable[[pd.DataFrame], np.ndarray] = lambda frame: np.zeros((len(frame), 1))
    design: str | None = None
    link: str = "cloglog"
    baseline: str = "pspline"
    penalty: str | None = None


def _bend(frame: pd.DataFrame) -> np.ndarray:
    return 0.25 * (frame[["x"]].to_numpy() ** 2 - 1)


def _fading(frame: pd.DataFrame) -> np.ndarray:
    return np.outer(frame["sick"], 0.5 - 0.06 * PERIODS)


def _high_at_first(frame: pd.DataFrame) -> np.ndarray:
    return np.outer(np.ones(len(frame)), 1.2 * (PERIODS == 1))


STUDIES = {
    "P-spline baseline": Study(),
    "A hazard that starts high": Study(extra=_high_at_first),
    "Discrete baseline": Study(baseline="discrete"),
    "Logit link": Study(link="logit"),
    "Probit link": Study(link="probit"),
    "`s(x)` of a bend": Study("s(x) + sick", _bend),
    "`varying(sick)` of a fading effect": Study("x + varying(sick)", _fading),
    "Ridge, with six columns of noise": Study("x + sick + n0 + n1 + n2 + n3 + n4 + n5", penalty="ridge"),
    "Case-cohort sample": Study(design="weight"),
    "Delayed entry": Study(design="entry"),
    "20 sites that differ, as clusters": Study(design="cluster"),
}
TIMES = [1, 3, 10, HORIZON]


def covariates(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    frame = pd.DataFrame(rng.standard_normal((patients, 7)), columns=["x", *(f"n{number}" for number in range(6))])
    return frame.assign(sick=1.0 * (rng.random(patients) < 0.4), ward=rng.choice(list("abcd"), patients))


def hazards_in(study: Study, frame: pd.DataFrame) -> np.ndarray:
    effects = frame[["x", "sick"]].to_numpy() @ [[0.5], [0.6]] - 0.3
    return true_hazards(effects + study.extra(frame), study.link)


def drawn(study: Study, patients: int, rng: np.random.Generator) -> pd.DataFrame:
    frame = covariates(patients, rng)
    hazards = hazards_in(study, frame)
    if study.design == "cluster":
        # A site multiplies its risks by a factor whose mean is 1, so the true risks hold over all sites.
        frame["cluster"] = rng.integers(20, size=patients)
        factors = rng.uniform(0.6, 1.4, 20)[frame["cluster"]]
        hazards = hazards_from_incidence(np.minimum(true_risks(hazards) * factors[:, None], 1))
    frame = with_outcomes(frame, hazards, rng)
    if study.design == "weight":
        frame["weight"] = np.where(frame["status"] == 1, 1, 4)
        frame = frame[rng.random(patients) < 1 / frame["weight"]]
    if study.design == "entry":
        frame["entry"] = np.maximum(rng.integers(-6, 6, patients), 0)
        frame = frame[frame["day"] > frame["entry"]]
    return frame


def fitted(study: Study, patients: int, rng: np.random.Generator) -> analysis.Model:
    frame = drawn(study, patients, rng)
    cohort = read(frame, **({study.design: study.design} if study.design else {}))
    return analysis.fit(cohort, study.formula, study.baseline, study.link, penalty=study.penalty)


def coverage(study: Study, patients: int, seed: int) -> np.ndarray:
    """At each of TIMES, the share of 50 new patients whose interval holds their true risk."""
    rng = np.random.default_rng([seed, patients])
    new = covariates(50, rng)
    truth = true_risks(hazards_in(study, new))[:, np.array(TIMES) - 1].ravel()
    risks = fitted(study, patients, rng).predict_risk(new, TIMES)
    covers = (risks["risk_lower"] <= truth) & (truth <= risks["risk_upper"])
    return covers.groupby("time").mean().to_numpy()


def intervals(cohorts: int) -> pd.DataFrame:
    table = {
        name: 100 * np.mean([coverage(study, 2000, seed) for seed in range(cohorts)], axis=0)
        for name, study in STUDIES.items()
    }
    return pd.DataFrame(table, [f"% covered by period {time}" for time in TIMES]).T


# Each term, in a formula where it has no effect, and what gives it one.
TERMS: dict[str, Callable[[pd.DataFrame], np.ndarray]] = {
    "ward": lambda frame: 0.4 * (frame[["ward"]] == "c").to_numpy(),
    "rcs(n0, 4)": lambda frame: 0.12 * (frame[["n0"]].to_numpy() ** 2 - 1),
    "s(n0)": lambda frame: 0.12 * (frame[["n0"]].to_numpy() ** 2 - 1),
    "varying(sick)": _fading,
}


def rejects(term: str, has_effect: bool, patients: int, seed: int) -> bool:
    study = Study(f"x + sick + {term}")
    if has_effect:
        study = study._replace(extra=TERMS[term])
    model = fitted(study, patients, np.random.default_rng([seed, patients]))
    return bool(model.term_tests.loc[term, "p_value"] < 0.05)


def tests(cohorts: int) -> pd.DataFrame:
    table = {}
    for title, has_effect, count in (("% false alarms", False, cohorts), ("% power", True, cohorts // 5)):
        table[title] = {
            term: 100 * np.mean([rejects(term, has_effect, 2000, seed) for seed in range(count)]) for term in TERMS
        }
    return pd.DataFrame(table)


def main(table: str, cohorts: str | None = None) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    measure, usual_cohorts = {"smooths": (smooths, 20), "intervals": (intervals, 200), "tests": (tests, 400)}[table]
    print(measure(int(cohorts or usual_cohorts)).round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
