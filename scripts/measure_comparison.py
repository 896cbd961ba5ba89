"""How often `compare` tells equally good models apart, and how often it finds a better one.

Run `python -m scripts.measure_comparison`. All cohorts are synthetic.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import analysis
from analysis.data.cohort import Cohort
from analysis.model.predictor import Source

HORIZON = 8
MEASURES = ("auc", "brier", "net_benefit")
_EFFECT = 0.5
Sources = Callable[[Cohort, float], list[Source]]


def draw(rng: np.random.Generator) -> tuple[Cohort, float]:
    """A cohort of random size, incidence and censoring, and its baseline rate. x and z have the same effect."""
    patients = int(rng.integers(400, 1500))
    rate = rng.uniform(0.01, 0.06)
    frame = pd.DataFrame(rng.standard_normal((patients, 2)), columns=["x", "z"])
    onset = rng.exponential(1 / (rate * np.exp(_EFFECT * (frame["x"] + frame["z"]))))
    has_event = onset <= HORIZON
    ending = np.where(has_event, onset, rng.exponential(2 * HORIZON, patients))
    censoring = rng.exponential(rng.uniform(1.5, 6) * HORIZON, patients)
    frame["time"] = np.minimum(ending, censoring)
    frame["status"] = np.where(censoring < ending, 0, np.where(has_event, 1, 2))
    return analysis.read_cohort(frame, "time", "status", horizon=HORIZON, interval=1), rate


def risks_from(cohort: Cohort, rate: float, *columns: str) -> analysis.Risks:
    predictor = _EFFECT * cohort.data[list(columns)].sum(axis=1).to_numpy()
    return analysis.Risks((HORIZON,), -np.expm1(-HORIZON * rate * np.exp(predictor)))


def equal_risks(cohort: Cohort, rate: float) -> list[Source]:
    return [risks_from(cohort, rate, "x"), risks_from(cohort, rate, "z")]


def better_risks(cohort: Cohort, rate: float) -> list[Source]:
    return [risks_from(cohort, rate, "x"), risks_from(cohort, rate, "x", "z")]


def equal_formulas(cohort: Cohort, rate: float) -> list[Source]:
    return ["x", "z"]


def formula_and_risks(cohort: Cohort, rate: float) -> list[Source]:
    """They rank equally well. Their other measures differ a little, since only the formula must be estimated."""
    return [risks_from(cohort, rate, "x"), "z"]


def share_significant(sources: Sources, cohorts: int, seed: int = 1, splits: int = 25) -> pd.Series:
    """By measure, the share of cohorts in which the 95% interval of the difference excludes 0."""
    rng = np.random.default_rng(seed)
    rows = [f"{measure}_{HORIZON}" for measure in MEASURES]
    found = []
    for _ in range(cohorts):
        cohort, rate = draw(rng)
        with warnings.catch_warnings(action="ignore", category=analysis.SubcalWarning):
            result = analysis.compare(cohort, sources(cohort, rate), splits, times=[HORIZON], n_jobs=1, progress=False)
        differences = result.differences.droplevel(0).loc[rows]
        found.append((differences["lower"] > 0) | (differences["upper"] < 0))
    return pd.DataFrame(found).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--finished", type=int, default=2000, help="cohorts for finished predictions")
    parser.add_argument("--refitted", type=int, default=300, help="cohorts for comparisons on splits")
    arguments = parser.parse_args()
    studies: dict[Sources, int] = {
        equal_risks: arguments.finished,
        better_risks: arguments.finished // 4,
        equal_formulas: arguments.refitted,
        formula_and_risks: arguments.refitted,
    }
    for sources, cohorts in studies.items():
        shares = share_significant(sources, cohorts)
        print(f"{sources.__name__}, {cohorts} cohorts:", shares.round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main()
