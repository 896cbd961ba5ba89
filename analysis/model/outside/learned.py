"""Fitting another library's estimator to a cohort, with as much of the study's design as it can honour."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.model.formula.design import Design
from analysis.model.outside import conventions
from analysis.model.outside.conventions import Foreign
from analysis.model.outside.features import Features, sum_of
from analysis.model.outside.foreign import innermost, name_of
from analysis.model.shift import column_moments, other_units
from analysis.model.times import Times, asked_periods


@dataclass(frozen=True, eq=False, repr=False)
class LearnedEstimator:
    """The predictor that an `Estimator` learns. `estimator` is the other library's own fitted object."""

    estimator: Foreign
    features: Features
    clock: Clock
    horizon: int
    moments: dict[str, list[float]]

    def __repr__(self) -> str:
        return f"LearnedEstimator({name_of(self.estimator)}, columns {listing(self.columns, 6)})"

    @property
    def columns(self) -> list[str]:
        return self.features.columns

    def predict_incidence(self, patients: Cohort | pd.DataFrame, times: Times | None = None) -> np.ndarray:
        """Each patient's risk of the event of interest by each of `times`, patients x times.

        A time is text such as "5 years", or a number of periods. By default the risks are by the end of every period.
        A missing covariate gives NaN.
        """
        periods = asked_periods(times, self.clock, self.horizon, patients)
        own_times = periods * float(self.clock.interval or 1)
        risks_of = partial(conventions.risks_of_cause, self.estimator, times=own_times, cause=EVENT)
        return self.features.predict(patients, risks_of, len(periods))

    def cautions(self, cohort: Cohort) -> list[str]:
        """Whether the cohort's periods and columns are in the units that the estimator learned."""
        cautions = other_units(self.moments, cohort.table)
        if not self.clock.same_periods(cohort.clock):
            cautions.append(
                f"This {name_of(self.estimator)} learned with an interval of {self.clock.interval or 1:g}, and the "
                f"cohort's is {cohort.interval or 1:g}. The results hold only if both mean the same length of time."
            )
        return cautions


def learn(estimator: Foreign, columns: list[str], cohort: Cohort) -> LearnedEstimator:
    """Fit a copy of the estimator to patients who have every column."""
    design = None if conventions.is_pipeline(estimator) else Design.learn(sum_of(columns), cohort.table)
    features = Features(columns, design)
    matrix = features.of(cohort.table)
    time = cohort.exit_time * float(cohort.interval or 1)
    arguments = design_arguments(estimator, columns, cohort)

    fitted = conventions.fresh_copy(estimator)
    try:
        conventions.fit(fitted, matrix, time, cohort.status.astype(int), arguments)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{name_of(estimator)} could not be fitted to these patients: {error}") from error
    return LearnedEstimator(fitted, features, cohort.clock, cohort.horizon, column_moments(cohort.table, columns))


def design_arguments(estimator: Foreign, columns: list[str], cohort: Cohort) -> dict[str, np.ndarray]:
    """The cohort's design as arguments of the estimator's `fit`. What it has no argument for is refused.

    Clusters need none: they change intervals and resamples, which are subcal's, and not the fit.
    """
    design = cohort.design
    accepted = conventions.fit_arguments(estimator)
    arguments = {}
    unmet = []
    if design.entry is not None:
        arguments["entry"] = design.entry * float(cohort.interval or 1)
        if "entry" not in accepted:
            unmet.append("delayed entry (entry)")
    if design.weight is not None:
        arguments["sample_weight"] = design.weight
        if "sample_weight" not in accepted:
            unmet.append("case weights (weight)")
    if design.stratum is not None and not _models_censoring(estimator, columns, cohort):
        arguments["cengroup"] = design.stratum
        if "cengroup" not in accepted or design.measurements is not None:
            unmet.append(f"censoring that depends on {listing(design.options['censoring_by'])} (censoring_by)")
    if cohort.imputations:
        unmet.append("multiple imputations (imputation)")

    if unmet:
        raise InputError(
            f"{name_of(estimator)} cannot allow for this cohort's {' or '.join(unmet)}, so the risks that it learned "
            "would be wrong. Use a formula or analysis.CauseSpecific, which allow for every design. An estimator that "
            "was fitted to other patients can still be judged in this cohort."
        )
    return arguments


def _models_censoring(estimator: Foreign, columns: list[str], cohort: Cohort) -> bool:
    """hazardous's alternating strategy learns how censoring depends on the estimator's own columns."""
    is_alternating = getattr(innermost(estimator), "ipcw_strategy", None) == "alternating"
    return is_alternating and set(cohort.design.options["censoring_by"]) <= set(columns)
