"""The one resampling loop: a cohort, a way to learn, a way to divide, and something to measure."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from analysis.base.errors import InputError, SubcalWarning, require_count
from analysis.data.cohort import Cohort
from analysis.model.missing.imputing import imputed, without_own_imputations
from analysis.model.predictor import Capabilities, Learner, Predictor, capabilities
from analysis.studies.parallel import run_tasks

Measured = TypeVar("Measured")

# Results are averaged over many folds, which also averages out the noise of few imputations.
IMPUTATIONS_IN_A_FOLD = 4
# How other software says that it cannot fit these patients. Any other error is a fault in the code, and is raised.
_NUMERICAL_FAILURES = (ValueError, ArithmeticError, RuntimeError)


def variance_inflation(learning: int, validation: int) -> float:
    """1 + N/n: how much a model's estimation error adds to the variance of a test in other patients.

    The test's score sums over N validation patients, which gives a variance proportional to N. Coefficients
    learned from n patients of the same population have a variance proportional to 1/n, and add N^2/n.
    """
    return 1 + validation / learning


def sampling_units(cohort: Cohort) -> np.ndarray:
    """What a resample keeps whole, numbered from 0: each patient's cluster, or else the patient."""
    if cohort.design.cluster is None:
        return np.arange(len(cohort))
    return np.unique(cohort.design.cluster, return_inverse=True)[1]


class Fold(NamedTuple):
    """`learners` are the learning patients' positions in the whole cohort, or None if their gaps were drawn anew."""

    learning: Cohort
    validation: Cohort
    learners: np.ndarray | None

    @classmethod
    def parting(cls, cohort: Cohort, learns: np.ndarray) -> "Fold":
        """The patients marked in `learns`, and all the others."""
        return cls(cohort.subset(learns), cohort.subset(~learns), np.flatnonzero(learns))


@dataclass(frozen=True)
class RandomSplit:
    """Learn from a random share of the patients or clusters, and validate on the rest."""

    learning_fraction: float
    seed: int

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        fraction = self.learning_fraction
        if not isinstance(fraction, float) or not 0 < fraction < 1:
            raise InputError(f"learning_fraction must lie between 0 and 1, such as 0.8, not {fraction!r}.")
        unit = sampling_units(cohort)
        units = unit.max(initial=-1) + 1
        size = round(fraction * units)
        if not 0 < size < units:
            raise InputError(f"A learning_fraction of {fraction} leaves one part empty. Move it towards 0.5.")
        rng = np.random.default_rng([require_count("seed", self.seed, 0), require_count("split", number)])
        learns = rng.permutation(units) < size
        return Fold.parting(cohort, learns[unit])


@dataclass(frozen=True)
class Bootstrap:
    """Learn from patients or clusters drawn with replacement, and validate on the whole cohort."""

    seed: int

    def __call__(self, cohort: Cohort, number: int) -> Fold:
        rng = np.random.default_rng([self.seed, 0, number])
        unit = sampling_units(cohort)
        units = unit.max() + 1
        times_drawn = np.bincount(rng.integers(units, size=units), minlength=units)
        rows = np.repeat(np.arange(len(cohort)), times_drawn[unit])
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
        cohort = without_own_imputations(self.cohort)
        offers = capabilities(self.learner)
        if offers.columns is not None:
            # Workers get only the columns that they need: no ids or names.
            cohort = cohort.with_columns(offers.columns)
        study = replace(self, cohort=cohort)
        results = run_tasks(type(self)._run_fold, study, numbers, name, *workers)
        if not offers.suits_bootstrap and all(result.failure for result in results):
            # That is a fault of the learner, whose author needs the error itself.
            study._learn_and_measure(study.divide(cohort, numbers[0]), numbers[0])
        return results

    def _run_fold(self, number: int) -> FoldResult[Measured]:
        fold = self.divide(self.cohort, number)
        result = FoldResult[Measured](fold.learning.events, fold.validation.events)
        try:
            return replace(result, measured=self._learn_and_measure(fold, number))
        except InputError as error:
            return replace(result, failure=str(error))
        except _NUMERICAL_FAILURES as error:
            if capabilities(self.learner).suits_bootstrap:
                raise
            # Other software's message may quote a patient's values, and this text is saved.
            return replace(result, failure=f"The learner raised a {type(error).__name__}.")

    def _learn_and_measure(self, fold: Fold, number: int) -> Measured:
        offers = capabilities(self.learner)
        if offers.missing == "multiple":
            fold = _imputed(fold, offers, number, isinstance(self.divide, Bootstrap))
        # A learner's cautions about each of many folds would drown those about the cohort.
        with warnings.catch_warnings(action="ignore", category=SubcalWarning):
            return self.measure(self.learner(fold.learning), fold)


def _imputed(fold: Fold, offers: Capabilities, number: int, is_bootstrap: bool) -> Fold:
    """Each part draws its gaps from its own patients, so that neither learns anything of the other."""
    copies = min(offers.imputations, IMPUTATIONS_IN_A_FOLD)
    learning = imputed(fold.learning, offers.formula, copies, seed=[number, 1])
    # The bootstrap scores one copy of the whole cohort, and a new one in each resample.
    validation = imputed(fold.validation, offers.formula, 1 if is_bootstrap else copies, seed=[number, 2])
    if learning is fold.learning and validation is fold.validation:
        return fold
    return Fold(learning, validation, learners=None)
