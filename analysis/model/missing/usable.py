"""Which patients a formula can use, and what is done about the others' gaps."""

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort
from analysis.model.formula.terms import complete_rows, formula_columns
from analysis.model.missing.imputing import ImputedCohort


def usable_patients(cohort: Cohort, formula: str, missing: str = "drop") -> tuple[Cohort, list[str]]:
    """The patients who have every covariate or will have it imputed, and a warning if any lack one."""
    columns = formula_columns(formula)
    outcomes = [name for name in columns if name in cohort.outcome_columns]
    if outcomes:
        raise InputError(f"The formula uses {listing(outcomes)}, which is the outcome. List covariates only.")
    is_complete = complete_rows(formula, cohort.table)
    if is_complete.all():
        return cohort, []

    gaps = cohort.data[columns].isna().sum()
    counts = ", ".join(f"{name}: {count:,}" for name, count in gaps[gaps > 0].items())
    lacking = f"{np.count_nonzero(~is_complete):,} of {len(cohort):,} patients ({counts})"
    drawn_here = f"Missing covariates were multiply imputed, using the outcome, for {lacking}."
    if cohort.imputations:
        is_complete = np.all([complete_rows(formula, table) for table in cohort.imputations], axis=0)
        if is_complete.all() and not isinstance(cohort, ImputedCohort):
            return cohort, [f"Missing covariates come from {len(cohort.imputations)} imputed copies for {lacking}."]
        lacking = f"{np.count_nonzero(~is_complete):,} of {len(cohort):,} patients, whose gaps the copies leave open"
    if missing == "multiple" or is_complete.all():
        return cohort, [drawn_here]
    if missing == "impute":
        return cohort, [f"Missing covariates were imputed for {lacking}."]
    if not is_complete.any():
        raise InputError(f"No patient has all covariates (missing {counts}). Drop the emptiest column.")
    return cohort.subset(is_complete), [f"Left out for missing covariates: {lacking}."]
