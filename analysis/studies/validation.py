"""Validating finished predictions on one cohort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count, warn_all
from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.measures import cautions
from analysis.measures.hazards.calibration import Calibration, calibration
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.imputed import pooled_calibration, pooled_decisions, pooled_risk_calibration, pooled_scores
from analysis.measures.predictions import Predictions
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.scores import (
    check_times,
    extreme_risk_cautions,
    score_cautions,
    times_for,
)
from analysis.measures.steps import pooling_note
from analysis.model.fitted import Model
from analysis.model.predictor import Finished, capabilities
from analysis.studies.resampling import variance_inflation
from analysis.weights.censoring import METHODS, departures
from analysis.weights.periods import Weights


def validation_cells(predictions: Predictions, censoring_from: str) -> tuple[Cells, str]:
    """The weighted person-periods, and whose censoring curve G weighs them: "learning" or "validation".

    A model keeps G for whole periods only, which suits no design but the paper's.
    """
    learned = predictions.learned_censoring
    if censoring_from == "learning" and learned is not None and not departures(predictions.cohort):
        return Cells(predictions, Weights(predictions.cohort, learned)), "learning"
    if predictions.period_ends != predictions.times:
        # A step function is checked in longer periods, of which a life table would count each as whole.
        predictions = predictions.between(predictions.period_ends)
        return Cells(predictions, Weights(predictions.cohort, "kaplan-meier")), "validation"
    return Cells(predictions, Weights(predictions.cohort, predictions.censoring)), "validation"


def _calibration_of_copies(
    predictions: Predictions, censoring_from: str, groups: int, inflation: float | None = None
) -> tuple[Calibration, Cells]:
    """The paper's check, pooled over any imputations, and the first copy's person-periods."""
    first, *others = predictions.each_copy()
    cells, weighed_by = validation_cells(first, censoring_from)
    results = [calibration(cells, groups, inflation)]
    for copy in others:
        results.append(calibration(validation_cells(copy, censoring_from)[0], groups, inflation))
    return replace(pooled_calibration(results), censoring_from=weighed_by), cells


def calibrate(model: Model, validation: Cohort, groups: int = 20, censoring_from: str = "learning") -> Calibration:
    """The paper's calibration plot, recalibration model and three tests.

    Assumes patients that the model has not seen. The tests ask whether these very predictions are calibrated.
    Their `_adjusted` columns ask whether the model's form is right, and assume that both samples come from one
    population.

    Parameters
    ----------
    model : Model
    validation : Cohort
    groups : int
        How many groups of person-periods the plot has.
    censoring_from : {"learning", "validation"}
        Whose G weighs: the first for a random split, the second for an external cohort. With censoring inside
        periods, `entry`, `weight` or `censoring_by` it is always the validation cohort's, and the tests are robust.

    Returns
    -------
    Calibration
    """
    if not capabilities(model).model:
        raise InputError(
            "calibrate needs a model from fit or load_model. For hazards or any other predictor use calibrate_hazards."
        )
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    predictions = Predictions.of(model, validation)

    # A recalibrated model has learned from a second sample, so 1 + N/n no longer applies.
    inflation = None
    if not model.recalibration:
        inflation = variance_inflation(model.learning.patients, len(predictions.cohort))
    result, cells = _calibration_of_copies(predictions, censoring_from, groups, inflation)

    warnings = [
        *result.warnings,
        *cautions.events_near_zero(cells, model.empty_periods),
        *cautions.sparse_periods(model),
        *cautions.different_censoring(model, predictions.cohort, result.censoring_from),
        *cautions.biased_by_censoring(predictions),
    ]
    warn_all(warnings)
    return replace(result, warnings=warnings)


def calibrate_hazards(
    hazards: Finished, validation: Cohort, groups: int = 20, *, censoring: str = "kaplan-meier"
) -> Calibration:
    """As `calibrate`, for predictions from any source. G is the cohort's own.

    Parameters
    ----------
    hazards : array or predictor
        Subdistribution hazards, patients x horizon, made without these patients' outcomes. If the risks are a step
        function, flat where events happened, periods are pooled until every risk rises in each.
    validation : Cohort
    groups : int
    censoring : {"kaplan-meier", "life-table"}

    Returns
    -------
    Calibration
    """
    require_choice("censoring", censoring, METHODS)
    predictions = Predictions.of(hazards, validation)
    further_copies = tuple(replace(copy, censoring=censoring) for copy in predictions.further_copies)
    predictions = replace(predictions, censoring=censoring, further_copies=further_copies)
    result, cells = _calibration_of_copies(predictions, "validation", groups)

    warnings = []
    if predictions.period_ends != predictions.times:
        warnings.append(pooling_note(predictions.period_ends, validation.clock))
    warnings += result.warnings
    warnings += cautions.bounded_hazards(cells)
    warnings += cautions.events_near_zero(cells)
    warnings += cautions.biased_by_censoring(cells.predictions)
    warn_all(warnings)
    return replace(result, warnings=warnings)


def score(model: Finished, validation: Cohort, times: Sequence[Time] | None = None) -> pd.DataFrame:
    """Calibration, discrimination and error of the predicted risk.

    Assumes patients that the model has not seen; for those that it learned from, use `assess`. G is the
    validation cohort's own.

    Parameters
    ----------
    model : predictor or array
        A model, an equation, `Risks`, or any object with `predict_incidence(patients, times)`. An array holds
        hazards, patients x horizon.
    validation : Cohort
    times : sequence of int or str, optional
        Numbers of periods, or text such as "5 years". By default those of the risks, or those by which 50, 75
        and 90% of the events have happened.

    Returns
    -------
    DataFrame
        By time: `observed_expected`, `risk_slope`, `risk_intercept`, `ici`, `e50`, `e90`, `auc`, `concordance`,
        `brier` and `ipa`. Each has `_lower` and `_upper`, its 95% interval for fixed predictions.
    """
    predictions = Predictions.of(model, validation)
    scores = pooled_scores(predictions, times_for(predictions, times))
    warn_all(predictions.warnings)
    warn_all(score_cautions(scores, predictions.cohort))
    warn_all(extreme_risk_cautions(predictions, scores.index.tolist()))
    warn_all(cautions.biased_by_censoring(predictions))
    return scores


def score_course(model: Finished, validation: Cohort, most: int = 30) -> pd.DataFrame:
    """AUC, Brier score, IPA and observed/expected across the horizon.

    Parameters
    ----------
    model, validation
        As in `score`.
    most : int
        The largest number of times.

    Returns
    -------
    DataFrame
        By time, as from `score`.
    """
    predictions = Predictions.of(model, validation)
    warn_all(predictions.warnings)
    evenly_spaced = np.linspace(0, len(predictions.times) - 1, most)
    positions = np.unique(evenly_spaced.round().astype(int))
    times = [predictions.times[position] for position in positions]
    return pooled_scores(predictions, times, quick=True)


def _at_time(model: Finished, validation: Cohort, time: Time) -> tuple[Predictions, int]:
    predictions = Predictions.of(model, validation)
    warn_all(predictions.warnings)
    return predictions, check_times([time], validation)[0]


def calibrate_risk(model: Finished, validation: Cohort, time: Time, groups: int = 10) -> RiskCalibration:
    """The calibration plot of the predicted risk by a time.

    Parameters
    ----------
    model, validation
        As in `score`, with its assumptions.
    time : int or str
        A number of periods, or text such as "5 years".
    groups : int
        How many groups of patients the plot has.

    Returns
    -------
    RiskCalibration
    """
    predictions, period = _at_time(model, validation, time)
    return pooled_risk_calibration(predictions, period, require_count("groups", groups, 1, 1000))


def decision_curve(
    model: Finished, validation: Cohort, time: Time, thresholds: Sequence[float] | None = None
) -> pd.DataFrame:
    """The net benefit of treating the patients whose risk by a time reaches a threshold.

    Parameters
    ----------
    model, validation
        As in `score`, with its assumptions.
    time : int or str
        A number of periods, or text such as "5 years".
    thresholds : sequence of float, optional
        By default, up to the 99th percentile of the predicted risks.

    Returns
    -------
    DataFrame
        By threshold: `net_benefit` with its interval, `treat_all` and `treat_none`.
    """
    predictions, period = _at_time(model, validation, time)
    if thresholds is None:
        return pooled_decisions(predictions, period)
    chosen = np.ravel(thresholds)
    are_numbers = chosen.dtype.kind in "fi" and chosen.size > 0
    if not (are_numbers and np.all((chosen >= 0) & (chosen < 1))):
        raise InputError("thresholds are risks: give numbers from 0 to below 1, such as 0.05.")
    return pooled_decisions(predictions, period, chosen)
