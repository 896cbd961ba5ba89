"""The one resampling loop: a cohort, a way to learn, a way to divide, and something to measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.studies.parallel import run_tasks


def inflation(learning: int, validation: int) -> float:
    """1 + N/n: how much a model's estimation error adds to the variance of a test in other patients."""
    return 1 + validation / learning


class Fold(NamedTuple):
    """`learners` are the learning patients' positions in the whole cohort. `inflation` is for tests, if any apply."""

    learning: Cohort
    validation: Cohort
    learners: np.ndarray
    inflation: float | None = None


@dataclass(frozen=True)
class RandomSplit:
    learning_fraction: float
    seed: int

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        fraction = self.learning_fraction
        if not isinstance(fraction, float) or not 0 < fraction < 1:
            raise InputError(f"learning_fraction must lie between 0 and 1, such as 0.8, not {fraction!r}.")
        size = round(fraction * len(cohort))
        if not 0 < size < len(cohort):
            raise InputError(f"A learning_fraction of {fraction} leaves one part empty. Move it towards 0.5.")
        rng = np.random.default_rng([require_count("seed", self.seed, 0), require_count("split", number)])
        learns = rng.permutation(len(cohort)) < size
        return Fold(
            cohort.subset(learns), cohort.subset(~learns), np.flatnonzero(learns), inflation(size, len(cohort) - size)
        )


@dataclass(frozen=True)
class Bootstrap:
    """Learn from patients drawn with replacement, and validate on the whole cohort."""

    seed: int

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        rows = np.sort(np.random.default_rng([self.seed, 0, number]).integers(len(cohort), size=len(cohort)))
        return Fold(cohort.subset(rows), cohort, rows)


class Workers(NamedTuple):
    n_jobs: int = -1
    scheduler: str | None = None
    progress: bool = True


class Study(NamedTuple):
    """`divide` and `measure` travel to the workers, so they must pickle."""

    cohort: Cohort
    learner: FineGray
    divide: Callable[[Cohort, Any], Fold]
    measure: Callable[[Model, Fold], dict[str, Any]]

    def run(self, tasks: Sequence[Any], name: str, workers: Workers) -> list[dict[str, Any]]:
        """For each task, its fold's counts of events, what was measured, and the reason of any `failure`."""
        # Workers get only the columns that they need: no ids or names.
        lean = self._replace(cohort=self.cohort.with_columns(self.learner.columns))
        return run_tasks(_run_one, lean, tasks, name, *workers)


def _run_one(study: Study, task: Any) -> dict[str, Any]:
    fold = study.divide(study.cohort, task)
    counts = {"learning_events": fold.learning.events, "validation_events": fold.validation.events}
    try:
        return counts | study.measure(study.learner(fold.learning), fold) | {"failure": ""}
    except InputError as error:
        return counts | {"failure": str(error)}
