"""The scores and curves to expect in new patients: as observed, corrected by the bootstrap, or cross-validated."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.measures.cautions import censoring_dependence
from analysis.measures.hazards.strata import subgroups
from analysis.measures.imputed import pooled_decisions, pooled_risk_calibration, pooled_scores
from analysis.measures.predictions import Predictions
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.scores import Times, extreme_risk_cautions, score_cautions, times_for
from analysis.measures.steps import pooling_note
from analysis.model.fitted import Model
from analysis.model.predictor import Learner, Predictor, capabilities
from analysis.model.refit import for_resamples
from analysis.studies.classification import pooled_classification
from analysis.studies.cross_validation import CrossValidation, cross_validate
from analysis.studies.instability import Instability, followed_rows
from analysis.studies.optimism import CORRECTED, Grid, Resamples, bootstrap, with_smoothness_of
from analysis.studies.resampling import Workers
from analysis.weights.dependence import Dependence
from analysis.weights.variance import degrees_of_freedom

Validation = Literal["external", "bootstrap", "cross-validation"]
_GROUPS = 10


class Request(NamedTuple):
    """The times to score at, or None for the usual ones, and the risks at which to classify patients."""

    times: Times | None
    cutoffs: np.ndarray


@dataclass(frozen=True, eq=False)
class Performance:
    """The `predictions` to judge, with their scores and curves. Most members are those of `Assessment`.

    `dependence` is that of censoring on the patients, if it has any effect. `slope_optimism` is that of the risk
    slope at the latest time, with its Monte Carlo error.
    """

    predictor: Predictor
    predictions: Predictions
    dependence: Dependence | None
    scores: pd.DataFrame
    apparent: pd.DataFrame
    risk_calibration: dict[int, RiskCalibration]
    decision_curves: dict[int, pd.DataFrame]
    classification: dict[int, pd.DataFrame]
    notes: list[str]
    warnings: list[str]
    validation: Validation = "external"
    resamples: int = 0
    failures: pd.Series = field(default_factory=lambda: pd.Series(dtype=int))
    instability: dict[int, Instability] = field(default_factory=dict)
    slope_optimism: tuple[float, float] | None = None

    @property
    def times(self) -> list[int]:
        return self.scores.index.tolist()

    @property
    def learned_here(self) -> bool:
        """Whether the predictions were fitted to the very patients that they are for."""
        return self.validation == "bootstrap"

    @property
    def model(self) -> Model | None:
        return capabilities(self.predictor).model

    @cached_property
    def reweighted(self) -> Predictions:
        """The predictions, with weights that allow for any dependent censoring, which would pass for other faults."""
        if self.dependence is None:
            return self.predictions
        copies = []
        for copy in self.predictions.each_copy():
            cohort = replace(copy.cohort, design=self.dependence.cohort.design)
            copies.append(replace(copy, cohort=cohort, censoring="kaplan-meier"))
        return replace(copies[0], further_copies=tuple(copies[1:]))


def of_predictor(everyone: Cohort, predictor: Predictor, request: Request) -> Performance:
    predictions = Predictions.of(predictor, everyone)
    return _as_observed(predictions, predictor, censoring_dependence(predictions), request)


def of_learner(
    everyone: Cohort, learner: Learner, request: Request, resamples: int, seed: int, workers: Workers
) -> Performance:
    offers = capabilities(learner)
    cohort, warnings = offers.usable(everyone)
    if offers.fine_gray:
        model, dependence = offers.fine_gray.with_censoring_check(everyone)
        observed = _as_observed(Predictions.of(model, cohort), model, dependence, request)
        warnings = model.warnings
        learner = for_resamples(with_smoothness_of(model, offers.fine_gray), model)
    else:
        observed = of_predictor(cohort, learner(cohort), request)
    if not offers.suits_bootstrap:
        result = _cross_validated(observed, cross_validate(cohort, learner, seed, workers), request)
        return replace(result, warnings=warnings + result.warnings)

    observed = replace(observed, warnings=warnings + observed.warnings)
    grids = []
    for time in observed.times:
        predicted = observed.risk_calibration[time].curve["predicted"].to_numpy()
        grids.append(Grid(time, predicted, observed.decision_curves[time].index.to_numpy(), request.cutoffs))
    return _corrected(observed, bootstrap(cohort, learner, grids, resamples, seed, workers), resamples)


def _as_observed(
    predictions: Predictions, predictor: Predictor, dependence: Dependence | None, request: Request
) -> Performance:
    cohort = predictions.cohort
    times = times_for(predictions, request.times)
    if not cohort.events:
        raise InputError("The cohort has no event of interest to judge by. Use more patients or a longer horizon.")
    scores = pooled_scores(predictions, times)
    warnings = predictions.warnings + score_cautions(scores, cohort) + extreme_risk_cautions(predictions, times)
    if dependence:
        warnings.append(dependence.caution)
    is_step_function = predictions.period_ends != predictions.times
    return Performance(
        predictor=predictor,
        predictions=predictions,
        dependence=dependence,
        scores=scores,
        apparent=scores,
        risk_calibration={time: pooled_risk_calibration(predictions, time, _GROUPS) for time in times},
        decision_curves={time: pooled_decisions(predictions, time) for time in times},
        classification={time: pooled_classification(predictions, time, request.cutoffs) for time in times},
        notes=[pooling_note(predictions.period_ends, cohort.clock)] if is_step_function else [],
        warnings=warnings,
    )


def _counted(failures: Sequence[str]) -> pd.Series:
    return pd.Series([reason for reason in failures if reason], dtype=str).value_counts().rename_axis("reason")


def _cross_validated(observed: Performance, validated: CrossValidation, request: Request) -> Performance:
    out_of_fold, folds, failures = validated
    out_of_fold = replace(out_of_fold, covariates=observed.predictions.covariates or out_of_fold.covariates)
    request = request._replace(times=observed.times)
    result = _as_observed(out_of_fold, observed.predictor, censoring_dependence(out_of_fold), request)
    note = (
        "subcal cannot tell whether this learner memorises its patients, which the bootstrap would flatter. So the "
        f"scores come from {folds}-fold cross-validation, in which no patient is predicted by a fit that has seen them."
    )
    warnings = observed.predictions.warnings + result.warnings
    if failures:
        warnings.append(f"{len(failures)} of {folds} folds could not be fitted. The first reason: {failures[0]}")
    return replace(
        result,
        apparent=observed.scores,
        validation="cross-validation",
        resamples=folds,
        failures=_counted(failures),
        notes=[note, *result.notes],
        warnings=warnings,
    )


def _corrected(observed: Performance, resamples: Resamples, asked: int) -> Performance:
    drawn = len(resamples.failures)
    failures = _counted(resamples.failures)
    notes = list(observed.notes)
    warnings = list(observed.warnings)
    if drawn < asked:
        notes.append(f"The optimism is negligible, so {drawn} resamples were drawn in place of {asked}.")
    if len(failures):
        warnings.append(
            f"{failures.sum()} of {drawn} resamples could not be fitted, so the optimism may be larger than "
            f"corrected for. The commonest reason: {failures.index[0]}"
        )
    result = replace(
        observed, validation="bootstrap", resamples=drawn, failures=failures, notes=notes, warnings=warnings
    )
    if not resamples.optimism:
        unknown = [name for name in result.scores if re.sub("_(lower|upper|std_error)$", "", name) in CORRECTED]
        return replace(result, scores=result.scores.assign(**dict.fromkeys(unknown, np.nan)))

    df = degrees_of_freedom(observed.predictions.cohort)
    scores = []
    calibrations = {}
    decisions = {}
    classifications = {}
    for time, optimism in resamples.optimism.items():
        scores.append(optimism.scores(observed.scores.loc[time], df))
        calibrations[time] = optimism.calibration(observed.risk_calibration[time])
        decisions[time] = optimism.decisions(observed.decision_curves[time])
        classifications[time] = optimism.classification(observed.classification[time])
    return replace(
        result,
        scores=pd.DataFrame(scores, observed.scores.index).astype({"events": int}),
        risk_calibration=calibrations,
        decision_curves=decisions,
        classification=classifications,
        instability=_instability(observed, resamples),
        slope_optimism=resamples.optimism[max(observed.times)].of("risk_slope"),
    )


def _instability(observed: Performance, resamples: Resamples) -> dict[int, Instability]:
    followed = observed.predictions.subset(followed_rows(len(observed.predictions.cohort)))
    originals = followed.risks(observed.times)
    by_time = {}
    for position, time in enumerate(observed.times):
        resampled = resamples.risks[:, position]
        by_time[time] = Instability(time, originals[position], resampled, followed.cohort.design.weight)
    return by_time


def scores_by_subgroup(performance: Performance, names: Sequence[str]) -> pd.DataFrame:
    """The scores in each level of each column, with no correction for optimism.

    A level has no scores by a time through which none of its patients is followed.
    """
    predictions = performance.predictions
    keys = []
    rows = []
    for name in names:
        strata = subgroups(predictions.cohort, name)
        for number, level in enumerate(strata.names):
            members = predictions.subset(strata.member == number)
            for time in performance.times:
                row = {"patients": len(members.cohort)}
                with contextlib.suppress(InputError):
                    row |= pooled_scores(members, [time]).iloc[0].to_dict()
                keys.append((name, level, time))
                rows.append(row)
    index = pd.MultiIndex.from_tuples(keys, names=["subgroup", "level", "time"])
    return pd.DataFrame(rows, index, ["patients", *performance.scores.columns])
