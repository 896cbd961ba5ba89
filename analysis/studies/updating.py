"""Recalibrating predicted risks to a cohort."""

from collections.abc import Sequence

import numpy as np

from analysis.base.errors import InputError, warn_all
from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.measures.imputed import risks_by_copy
from analysis.measures.predictions import Predictions
from analysis.measures.risks.extremes import Extremes
from analysis.measures.risks.regression import RiskLine
from analysis.measures.risks.scores import extreme_risk_cautions, times_for
from analysis.model.predictor import Finished
from analysis.model.published.line import Line
from analysis.model.published.update import RiskUpdate
from analysis.studies.assessment import Assessment
from analysis.weights.outcome import Outcome


def recalibrate_risk(
    source: Finished | Assessment, cohort: Cohort, times: Sequence[Time] | None = None, slope: bool = True
) -> RiskUpdate:
    """Learn how to move predicted risks so that they suit a cohort. Check the result on yet other patients.

    At each time, the outcome is regressed on the prediction with the scores' censoring weights:
    cloglog P(event by t) = intercept + slope x cloglog(predicted risk), where cloglog(p) = log(-log(1 - p)). In this
    cohort the moved risks then have a risk slope of 1 and a risk intercept of 0. Risks of almost 0 or 1, which no
    line can move, are left out of the regression and get the risk that was observed among such patients. With
    multiple imputation, the copies' lines are averaged.

    Parameters
    ----------
    source : Model, Equation, Risks, any other predictor, array, or Assessment
        An assessment stands for the predictions that it judged, and gives the default times.
    cohort : Cohort
    times : sequence of int or str, optional
        As in `score`. Each gets its own line.
    slope : bool
        False corrects the level alone, which needs fewer events.

    Returns
    -------
    RiskUpdate
        `apply` it to the source, which gives a predictor that can be saved and validated, or `save` the update alone.
    """
    if isinstance(source, Assessment):
        times = source.times if times is None else times
        source = source.predictor
    predictions = Predictions.of(source, cohort)
    periods = sorted(times_for(predictions, times))
    warn_all(predictions.warnings + extreme_risk_cautions(predictions, periods))
    lines = {}
    for period in periods:
        outcome, copies = risks_by_copy(predictions, period)
        line = Line(*np.mean([_fit(outcome, risk, slope) for risk in copies], axis=0).tolist())
        if np.isnan(line.intercept) or line.slope <= 0:
            raise InputError(
                f"The risks by {cohort.clock.label(period)} cannot be recalibrated: there are too few events, or "
                "they do not rise with the risk. Choose a later time, or correct the level alone."
            )
        lines[period] = _bounded(line, outcome, copies[0])
    return RiskUpdate(lines, usual_risk=float(copies[0].mean()), clock=cohort.clock)


def _fit(outcome: Outcome, risk: np.ndarray, has_slope: bool) -> tuple[float, float]:
    """The intercept and the slope of the very line by which the scores judge the risks."""
    fitted = RiskLine(outcome, risk)
    if has_slope:
        return fitted.coefficients
    return float(fitted.level.beta[0]), 1.0


def _bounded(line: Line, outcome: Outcome, risk: np.ndarray) -> Line:
    extremes = Extremes.of(risk)
    moved = line.move(risk)
    floor = _floor(moved, outcome.is_case, outcome.weight, extremes.is_low)
    # The ceiling of the risk is 1 less the floor of its complement.
    ceiling = 1 - _floor(1 - moved, ~outcome.is_case, outcome.weight, extremes.is_high)
    return line._replace(floor=min(floor, ceiling), ceiling=ceiling)


def _floor(risk: np.ndarray, is_case: np.ndarray, weight: np.ndarray, is_low: np.ndarray) -> float:
    """The observed risk of the `is_low` patients, pooled with the next lowest for as long as it exceeds their risk.

    That is the first step of an isotonic regression, so the order of the risks is never reversed.
    """
    if not weight[is_low].any():
        return 0.0
    order = np.lexsort((risk, ~is_low))
    first = np.count_nonzero(is_low) - 1
    observed = np.cumsum((weight * is_case)[order])[first:] / np.cumsum(weight[order])[first:]
    next_risk = np.append(risk[order][first + 1 :], np.inf)
    return float(observed[np.argmax(observed <= next_risk)])
