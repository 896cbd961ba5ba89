"""The seam between whatever makes predictions and whatever judges them.

A predictor gives patients' risks by given times, and a learner turns a cohort into a predictor. Measures and
studies need nothing more. What some can do besides is asked for in one place, `capabilities`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort
from analysis.data.hazards import incidence_from_hazards
from analysis.data.kinds import kind_cautions
from analysis.data.predictions import check_probabilities
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.formula.terms import formula_columns
from analysis.model.missing.imputing import IMPUTATIONS
from analysis.model.missing.usable import usable_patients
from analysis.model.outside.foreign import refuse_foreign
from analysis.model.shift import other_units

Times = Sequence[int]
FitOption = str | float | None
Value = TypeVar("Value")


class Predictor(Protocol):
    """A model, an equation, a table of risks, or any object with this one method."""

    def predict_incidence(self, patients: Cohort, times: Times, /) -> np.ndarray:
        """The cumulative incidence by the end of each period in `times`: patients x times, NaN where unknown."""


Learner = Callable[[Cohort], Predictor]

# What the public calls take. An array stands for hazards, and a formula for subcal's own learner.
Finished: TypeAlias = Predictor | np.ndarray | pd.DataFrame
Source: TypeAlias = str | Learner | Finished


@dataclass(frozen=True, eq=False)
class HazardTable:
    """A bare array of subdistribution hazards, patients x horizon, as a predictor for just those patients."""

    hazards: np.ndarray

    def predict_incidence(self, patients: Cohort, times: Times, /) -> np.ndarray:
        return incidence_from_hazards(self.hazards)[:, np.asarray(times) - 1]

    def cautions(self, cohort: Cohort) -> list[str]:
        return kind_cautions(self.hazards, "hazard", cohort)


@dataclass(frozen=True, eq=False)
class Capabilities:
    """What a predictor or a learner offers besides risks.

    Attributes
    ----------
    model : Model or None
        It is subcal's own model, with hazards, a covariance and a formula to edit.
    fine_gray : FineGray or None
        It is the learner of such a model.
    hazards : array or None
        It is a table of hazards.
    columns : list of str or None
        The covariates that it reads, if it tells.
    missing : str
        What it does about gaps in these columns, as in `fit`. With "multiple" it draws that many `imputations`.
    times : tuple of int or None
        The only periods for which it has a risk. None stands for every period.
    censoring : str
        The estimator of the censoring distribution that goes with it.
    cautions : callable
        What it has to say about a cohort before predicting it, such as that a column has another unit.
    prepare : callable
        Raises an `InputError` for a cohort that it cannot learn from, without learning.
    suits_bootstrap : bool
        It is known not to memorise its patients, so the bootstrap can measure its optimism.
    """

    model: Model | None
    fine_gray: FineGray | None
    hazards: np.ndarray | None
    columns: list[str] | None
    missing: str
    imputations: int
    times: tuple[int, ...] | None
    censoring: str
    cautions: Callable[[Cohort], list[str]]
    prepare: Callable[[Cohort], object]
    suits_bootstrap: bool

    @property
    def formula(self) -> str:
        """The columns as a sum, for calls that ask which covariates are needed."""
        names = [name if name.isidentifier() else f"`{name}`" for name in self.columns or []]
        return " + ".join(names) or "1"

    def check(self, cohort: Cohort) -> None:
        """Raise an `InputError` if nothing can be learned from these `usable` patients."""
        copies = cohort.completed()
        self.prepare(copies[0] if copies else cohort)

    def usable(self, cohort: Cohort) -> tuple[Cohort, list[str]]:
        """The patients that it can learn from or predict, and a warning if any lack a covariate."""
        if not self.columns:
            return cohort, []
        return usable_patients(cohort, self.formula, self.missing)


def capabilities(source: Predictor | Learner) -> Capabilities:
    """What a predictor or a learner can do. An attribute that it lacks counts as a no."""
    return Capabilities(
        model=source if isinstance(source, Model) else None,
        fine_gray=source if isinstance(source, FineGray) else None,
        hazards=source.hazards if isinstance(source, HazardTable) else None,
        columns=_columns(source),
        missing=_own(source, "missing", "drop"),
        imputations=_own(source, "imputations", None) or IMPUTATIONS,
        times=_own(source, "times", None),
        censoring=_own(source, "censoring", "kaplan-meier"),
        cautions=partial(model_cautions, source) if isinstance(source, Model) else _own(source, "cautions", _nothing),
        prepare=_own(source, "prepare", _nothing),
        suits_bootstrap=isinstance(source, FineGray) or _own(source, "suits_bootstrap", False),
    )


def model_cautions(model: Model, cohort: Cohort) -> list[str]:
    """Whether the cohort's periods and columns are in the model's units. Periods known to differ are refused."""
    cautions = other_units(model.learning.moments, cohort.table)
    if model.time_unit and cohort.time_unit:
        if not model.clock.same_periods(cohort.clock):
            own = model.clock.interval_text
            raise InputError(
                f"The model's periods are {own} long, and the cohort's {cohort.clock.interval_text}. Read the cohort "
                f'with interval="{own}".'
            )
    elif (model.interval or 1) != (cohort.interval or 1):
        cautions.insert(
            0,
            f"The model's interval is {model.interval or 1:g} and the validation cohort's is "
            f"{cohort.interval or 1:g}. The results hold only if both mean the same length of time.",
        )
    return cautions


def _own(source: object, name: str, otherwise: Value) -> Value:
    """An attribute of one of subcal's classes. On a user's object the same name may mean anything."""
    is_subcals = any(ancestor.__module__.startswith("analysis.") for ancestor in type(source).__mro__)
    return getattr(source, name, otherwise) if is_subcals else otherwise


def _columns(source: object) -> list[str] | None:
    formula: str | None = _own(source, "formula", None)
    if formula is not None:
        return formula_columns(formula)
    return _own(source, "columns", None)


def _nothing(cohort: Cohort) -> list[str]:
    return []


def is_learner(source: Source) -> bool:
    """Whether it has yet to learn: a formula, a function of a cohort, or a class that is made from one."""
    refuse_foreign(source)
    if isinstance(source, str | type):
        return True
    if not callable(source):
        return False
    return not _own(source, "is_fitted", hasattr(source, "predict_incidence"))


def as_learner(source: Source, fit_options: Mapping[str, FitOption] | None = None) -> Learner:
    """A formula with `fit`'s options as subcal's own learner, and any other learner as it is."""
    if isinstance(source, str):
        return FineGray.of(source, dict(fit_options or {}))
    if not (is_learner(source) and callable(source)):
        raise InputError(
            f"This call fits a model many times, and a {type(source).__name__} is finished. Give a formula, or a "
            "function that takes a cohort and returns a predictor."
        )
    if fit_options:
        raise InputError(f"Only a formula takes {listing(fit_options)} here. Give such options to the learner itself.")
    return source


def as_predictor(source: Source, cohort: Cohort) -> Predictor:
    """A predictor as it is, and a bare array as the hazards of the cohort's patients."""
    if is_learner(source):
        raise InputError(
            "This call judges finished predictions, and got a formula or a learner that has not learned yet. "
            "Fit it to other patients first, or pass it to assess."
        )
    # An equation may state its times in years, whatever the cohort's periods are.
    on_clock = _own(source, "on_clock", None)
    if on_clock:
        return on_clock(cohort.clock)
    if hasattr(source, "predict_incidence"):
        return cast(Predictor, source)
    if not (hasattr(source, "__array__") or isinstance(source, list | tuple)):
        raise InputError(
            f"A {type(source).__name__} is no predictor. Give an object with a method predict_incidence(patients, "
            "times) that returns the risks, patients x times. A learner must return such an object."
        )
    return HazardTable(check_probabilities(source, cohort, "hazards"))
