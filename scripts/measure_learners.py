"""python -m scripts.measure_learners [COHORTS]: the AUC that `assess` reports for learners that memorise.

Each synthetic ICU cohort has 1,876 patients. The AUC to match is that of its fit in 20,000 new patients.
"""

import sys
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import analysis
from analysis.model.predictor import Learner

COLUMNS = ["age", "saps_ii", "intubated", "elective_surgery", "pneumonia_on_admission"]
DAY = 30


class FiveNeighbours:
    """The share with the event among the five most similar learning patients."""

    def __init__(self, cohort: analysis.Cohort) -> None:
        self.scale = cohort.data[COLUMNS].std()
        self.tree = KDTree(cohort.data[COLUMNS] / self.scale)
        self.event_day = np.where(cohort.status == 1, cohort.period, np.inf)

    def predict_incidence(self, patients: analysis.Cohort, times: Sequence[int], /) -> np.ndarray:
        _, nearest = self.tree.query(patients.data[COLUMNS] / self.scale, k=5)
        return np.mean(self.event_day[nearest, None] <= np.array(times), axis=1)


def forest() -> Learner:
    from comprisk import CompetingRiskForest

    return analysis.Estimator(CompetingRiskForest(n_estimators=20, n_jobs=1), COLUMNS)


def aucs(learner: Learner, seed: int, new: analysis.Cohort, patients: int = 1876) -> dict[str, float]:
    cohort = analysis.read_cohort(analysis.synthetic_icu(patients, seed), horizon=DAY)
    result = analysis.assess(cohort, learner, [DAY], seed=seed, n_jobs=1, progress=False)
    return {
        "apparent": result.apparent["auc"][DAY],
        "reported": result.scores["auc"][DAY],
        "new": analysis.score(learner(cohort), new, [DAY])["auc"][DAY],
    }


def main(cohorts: int = 30) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    new = analysis.read_cohort(analysis.synthetic_icu(20_000, 0), horizon=DAY)
    learners: dict[str, Learner] = {"five nearest neighbours": FiveNeighbours, "a forest of 20 trees": forest()}
    for name, learner in learners.items():
        table = pd.DataFrame([aucs(learner, seed, new) for seed in range(1, cohorts + 1)])
        errors = table["reported"] - table["new"]
        print(
            f"{name}: mean AUC {table.mean().round(3).to_dict()}. Reported minus new: mean {errors.mean():.3f}, "
            f"SD {errors.std():.3f}, within 0.03 in {(errors.abs() < 0.03).sum()} of {cohorts}.",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
