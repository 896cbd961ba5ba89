"""False alarms and power of the caution on repeated patients, in synthetic cohorts that are drawn at random.

Run `python -m scripts.measure_repeats [COHORTS]`. No column is named like an id, so only the values can tell.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import analysis

Draw = Callable[[np.random.Generator], pd.DataFrame]


def _outcomes(rng: np.random.Generator, log_rate: np.ndarray) -> dict[str, np.ndarray]:
    scale = rng.choice([5, 30, 1000])
    time = rng.exponential(scale * np.exp(-log_rate))
    censoring = np.minimum(rng.exponential(scale * rng.uniform(0.5, 10), len(time)), scale * rng.uniform(0.5, 4))
    cause = np.where(rng.random(len(time)) < rng.uniform(0.2, 1), 1, 2)
    return {"day": np.ceil(np.minimum(time, censoring)), "status": np.where(time <= censoring, cause, 0)}


def ordinary(rng: np.random.Generator) -> pd.DataFrame:
    """One row a patient, with some of the columns that repeat in real cohorts, and some that follow from others."""
    size = int(np.exp(rng.uniform(np.log(100), np.log(5000))))
    site = rng.integers(0, rng.choice([5, 30, 150]), size)
    family = rng.integers(0, int(size / rng.uniform(1, 4)), size)
    age = np.round(rng.normal(60, 12, size))
    weight = np.round(rng.normal(75, 14, size))
    frailty = rng.normal(0, rng.uniform(0, 1), size)
    outcomes = _outcomes(rng, 0.02 * (age - 60) + frailty[family])
    optional = {
        "ward": rng.choice([f"ward {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"[: rng.integers(2, 20)]], size),
        "site": site,
        "region": site % 4,
        "site_volume": rng.integers(50, 900, 150)[site],
        "family": family,
        "income": np.round(rng.lognormal(10, 0.5, size), -2)[family],
        "postcode": rng.integers(10_000, 99_999, size)[family],
        "birth_year": 2020 - age,
        "age_band": age // 10,
        "weight": weight,
        "dose": 5 * weight,
        "creatinine": np.round(rng.lognormal(0, 0.4, size), 2),
        "smoker": rng.integers(0, 2, size),
        "admission_day": rng.integers(0, 700, size),
        "cost": 350 * outcomes["day"],
        "day_of_death": outcomes["day"] + (outcomes["status"] == 1) * rng.geometric(0.6, size) - 1,
    }
    chosen = {name: values for name, values in optional.items() if rng.random() < 0.5}
    return pd.DataFrame({**outcomes, "age": age, "sex": rng.choice(["female", "male"], size), **chosen})


def _repeated(rng: np.random.Generator, share: float) -> pd.DataFrame:
    """This share of the people has two to four rows, which are shuffled in half of the cohorts."""
    people = ordinary(rng).drop(columns=["cost", "day_of_death"], errors="ignore")
    people["key"] = rng.choice(10**7, len(people), replace=False)
    rows = 1 + (rng.random(len(people)) < share) * rng.integers(1, 4, len(people))
    frame = people.loc[people.index.repeat(rows)].reset_index(drop=True)
    frame["pressure"] = np.round(rng.normal(130, 20, len(frame)))
    return frame.sample(frac=1, random_state=rng) if rng.random() < 0.5 else frame


def visits(rng: np.random.Generator) -> pd.DataFrame:
    """As in the Framingham teaching file: each visit repeats the person's outcome, at a higher age."""
    frame = _repeated(rng, rng.uniform(0.2, 1))
    frame["age"] += rng.integers(0, 7) * frame.groupby("key").cumcount()
    return frame


def stays(rng: np.random.Generator) -> pd.DataFrame:
    """Each stay has an outcome of its own."""
    frame = _repeated(rng, rng.uniform(0.2, 1))
    frame["age"] += rng.integers(0, 2, len(frame))
    return frame.assign(**_outcomes(rng, np.zeros(len(frame))))


def copies(rng: np.random.Generator) -> pd.DataFrame:
    """Copies of a whole cohort, with no key at all."""
    return pd.concat([ordinary(rng)] * rng.integers(2, 11), ignore_index=True)


def share_cautioned(draw: Draw, cohorts: int, seed: int = 1) -> float:
    rng = np.random.default_rng(seed)
    cautioned = 0
    for _ in range(cohorts):
        with warnings.catch_warnings(action="ignore"):
            cohort = analysis.read_cohort(draw(rng), horizon=4000)
        cautioned += any("Every row counts as a patient" in caution for caution in cohort.warnings)
    return cautioned / cohorts


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    for kind in (ordinary, visits, stays, copies):
        print(f"{kind.__name__}: a caution in {share_cautioned(kind, count):.1%} of {count} cohorts")
