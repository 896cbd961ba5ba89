"""The one resampling loop: a cohort, a way to learn, a way to divide, and something to measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort
from analysis.model.predictor import Learner, Predictor, capabilities
from analysis.studies.parallel import run_tasks

Measured = TypeVar("Measured")


def variance_inflation(learning: int, validation: int) -> float:
    """1 + N/n: how much a model's estimation error adds to the variance of a test in other patients.

    The test's score sums over N validation patients, which gives a variance proportional to N. Coefficients
    learned from n patients of the same population have a variance proportional to 1/n, and add N^2/n.
    """
    return 1 + validation / learning


class Fold(NamedTuple):
    """`learners` are the learning patients' positions in the whole cohort."""

    learning: Cohort
    validation: Cohort
    learners: np.ndarray

    @classmethod
    def parting(cls, cohort: Cohort, learns: np.ndarray) -> "Fold":
        """The patients marked in `learns`, and all the others."""
        return cls(cohort.subset(learns), cohort.subset(~learns), np.flatnonzero(learns))


@dataclass(frozen=True)
class RandomSplit:
    """Learn from a random share of the patients, and validate on the rest."""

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
        return Fold.parting(cohort, rng.permutation(len(cohort)) < size)


@dataclass(frozen=True)
class Bootstrap:
    """Learn from patients drawn with replacement, and validate on the whole cohort."""

    seed: int

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        rng = np.random.default_rng([self.seed, 0, number])
        rows = np.sort(rng.integers(len(cohort), size=len(cohort)))
        return Fold(cohort.subset(rows), cohort, rows)


@dataclass(frozen=True, eq=False)
class LeaveOut:
    """Validate on the patients whose `group` is the fold's number, and learn from all others."""

    group: np.ndarray

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        return Fold.parting(cohort, self.group != number)


class Workers(NamedTuple):
    n_jobs: int = -1
    scheduler: str | None = None
    progress: bool = True


@dataclass(frozen=True, eq=False)
class FoldResult(Generic[Measured]):
    """What was `measured` in one fold, or else the reason for its `failure`."""

    learning_events: int
    validation_events: int
    measured: Measured | None = None
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Study(Generic[Measured]):
    """`learner`, `divide` and `measure` travel to the workers."""

    cohort: Cohort
    learner: Learner
    divide: Callable[[Cohort, int], Fold]
    measure: Callable[[Predictor, Fold], Measured]

    def run(self, numbers: Sequence[int], name: str, workers: Workers) -> list[FoldResult[Measured]]:
        """Divide, learn and measure once for each of the folds' `numbers`. `name` labels the progress bar."""
        study = self
        columns = capabilities(self.learner).columns
        if columns is not None:
            # Workers get only the columns that they need: no ids or names.
            study = replace(self, cohort=self.cohort.with_columns(columns))
        return run_tasks(Study._run_fold, study, numbers, name, *workers)

    def _run_fold(self, number: int) -> FoldResult[Measured]:
        fold = self.divide(self.cohort, number)
        result = FoldResult[Measured](fold.learning.events, fold.validation.events)
        try:
            predictor = self.learner(fold.learning)
            return replace(result, measured=self.measure(predictor, fold))
        except InputError as error:
            return replace(result, failure=str(error))
