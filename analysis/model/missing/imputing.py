"""Cohorts with completed copies of their table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from analysis.data.cohort import Cohort
from analysis.model.formula.terms import complete_rows
from analysis.model.missing.chained import completed_tables
from analysis.model.options import Specification

IMPUTATIONS = Specification.imputations


@dataclass(frozen=True, eq=False, repr=False)
class ImputedCohort(Cohort):
    """Its `imputations` are subcal's own, so that a resample can draw new ones from its own patients."""


def imputed(cohort: Cohort, formula: str, copies: int = IMPUTATIONS, seed: int | Sequence[int] = 1) -> Cohort:
    """The cohort with completed copies of the formula's columns. One that has them, or needs none, stays as it is."""
    if has_imputations_for(cohort, formula) or complete_rows(formula, cohort.table).all():
        return cohort
    rng = np.random.default_rng(seed)
    if cohort.imputations and not isinstance(cohort, ImputedCohort):
        # Copies made elsewhere left some gaps, which each of them now gets drawn once.
        tables = [completed_tables(copy, formula, 1, rng)[0] for copy in cohort.completed()]
        return replace(cohort, imputations=tuple(tables))
    parts = {field.name: getattr(cohort, field.name) for field in fields(Cohort)}
    parts["imputations"] = completed_tables(cohort, formula, copies, rng)
    return ImputedCohort(**parts)


def has_imputations_for(cohort: Cohort, formula: str) -> bool:
    """Whether the cohort has copies in which none of the formula's columns has a gap."""
    if not cohort.imputations:
        return False
    return all(complete_rows(formula, table).all() for table in cohort.imputations)


def without_own_imputations(cohort: Cohort) -> Cohort:
    """Imputations made elsewhere are kept, since subcal cannot repeat them."""
    return replace(cohort, imputations=()) if isinstance(cohort, ImputedCohort) else cohort
