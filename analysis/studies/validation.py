"""Validating finished predictions on one cohort."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count, warn_all
from analysis.data.cohort import Cohort
from analysis.measures import cautions
from analysis.measures.hazards.calibration import Calibration, calibration
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import decision_table, default_thresholds
from analysis.measures.risks.risk_calibration import RiskCalibration, risk_calibration
from analysis.measures.risks.scores import (
    at_times,
    check_times,
    require_observed,
    score_cautions,
    score_table,
    times_for,
)
from analysis.measures.steps import pooling_note
from analysis.model.fitted import Model
from analysis.studies.resampling import inflation
from analysis.weights.censoring import METHODS, departures
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights


def model_cells(model: Model, validation: Cohort, censoring_from: str) -> tuple[Cells, str]:
    """The person-periods, and whose G weighs them. A model keeps G for whole periods, which suits no other design."""
    require_choice("censoring_from", censoring_from, ("learning", "validation"))
    predictions = Predictions.of(model, validation)
    if censoring_from == "learning" and not (model.learning.design or departures(predictions.cohort)):
        return Cells(predictions, Weights(predictions.cohort, model.censoring_survival)), "learning"
    return Cells(predictions, Weights(predictions.cohort, model.censoring)), "validation"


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
    if not isinstance(model, Model):
        raise InputError("calibrate needs a model from fit or load_model. For hazards use calibrate_hazards.")
    cells, censoring_from = model_cells(model, validation, censoring_from)
    cohort = cells.predictions.cohort
    # A recalibrated model has learned from a second sample, so 1 + N/n no longer applies.
    result = calibration(
        cells, groups, None if model.recalibration else inflation(model.learning.patients, len(cohort))
    )
    warnings = result.warnings + cautions.events_near_zero(cells, model.empty_periods) + cautions.sparse_periods(model)
    warnings += cautions.different_censoring(model, cohort, censoring_from) + cautions.biased_by_censoring(
        cells.predictions
    )
    warn_all(warnings)
    return replace(result, warnings=warnings, censoring_from=censoring_from)


def calibrate_hazards(
    hazards: Any, validation: Cohort, groups: int = 20, *, censoring: str = "kaplan-meier"
) -> Calibration:
    """As `calibrate`, for predictions from any source. G is the cohort's own.

    Parameters
    ----------
    hazards : array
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
    predictions, notes = Predictions.of(hazards, validation), []
    if predictions.period_ends != predictions.times:
        notes.append(pooling_note(predictions.period_ends))
        # A life table would count whole stretches.
        predictions, censoring = predictions.between(predictions.period_ends), "kaplan-meier"
    cells = Cells(predictions, Weights(predictions.cohort, censoring))
    result = calibration(cells, groups)
    warnings = notes + result.warnings + cautions.bounded_hazards(cells) + cautions.events_near_zero(cells)
    warnings += cautions.biased_by_censoring(predictions)
    warn_all(warnings)
    return replace(result, warnings=warnings)


def score(model: Model | Any, validation: Cohort, times: Sequence[int] | None = None) -> pd.DataFrame:
    """Calibration, discrimination and error of the predicted risk.

    Assumes patients that the model has not seen; for those that it learned from, use `assess`. G is the
    validation cohort's own.

    Parameters
    ----------
    model : Model, Equation, Risks or array
        An array holds hazards, patients x horizon.
    validation : Cohort
    times : sequence of int, optional
        In periods. By default those of the risks, or those by which 50, 75 and 90% of the events have happened.

    Returns
    -------
    DataFrame
        By time: `observed_expected`, `risk_slope`, `risk_intercept`, `ici`, `e50`, `e90`, `auc`, `concordance`,
        `brier` and `ipa`. Each has `_lower` and `_upper`, its 95% interval for fixed predictions.
    """
    predictions = Predictions.of(model, validation)
    scores = score_table(predictions, times_for(predictions, times))
    warn_all(
        predictions.warnings + score_cautions(scores, predictions.cohort) + cautions.biased_by_censoring(predictions)
    )
    return scores


def score_course(model: Model | Any, validation: Cohort, most: int = 30) -> pd.DataFrame:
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
    chosen = np.unique(np.linspace(0, len(predictions.times) - 1, most).round().astype(int))
    return score_table(predictions, [predictions.times[position] for position in chosen], quick=True)


def _at_time(model: Model | Any, validation: Cohort, time: int) -> tuple[Outcome, np.ndarray]:
    predictions = Predictions.of(model, validation)
    warn_all(predictions.warnings)
    outcome, risk = next(at_times(predictions, check_times([time], validation)))
    require_observed(outcome)
    return outcome, risk


def calibrate_risk(model: Model | Any, validation: Cohort, time: int, groups: int = 10) -> RiskCalibration:
    """The calibration plot of the predicted risk by a time.

    Parameters
    ----------
    model, validation
        As in `score`, with its assumptions.
    time : int
        In periods.
    groups : int
        How many groups of patients the plot has.

    Returns
    -------
    RiskCalibration
    """
    return risk_calibration(*_at_time(model, validation, time), require_count("groups", groups, 1, 1000))


def decision_curve(
    model: Model | Any, validation: Cohort, time: int, thresholds: Sequence[float] | None = None
) -> pd.DataFrame:
    """The net benefit of treating the patients whose risk by a time reaches a threshold.

    Parameters
    ----------
    model, validation
        As in `score`, with its assumptions.
    time : int
        In periods.
    thresholds : sequence of float, optional
        By default, up to the 99th percentile of the predicted risks.

    Returns
    -------
    DataFrame
        By threshold: `net_benefit` with its interval, `treat_all` and `treat_none`.
    """
    outcome, risk = _at_time(model, validation, time)
    chosen = default_thresholds(outcome, risk) if thresholds is None else np.ravel(thresholds)
    if chosen.dtype.kind not in "fi" or not chosen.size or not np.all((chosen >= 0) & (chosen < 1)):
        raise InputError("thresholds are risks: give numbers from 0 to below 1, such as 0.05.")
    return decision_table(outcome, risk, chosen)
