"""Recalibrating predicted risks to a cohort."""

from collections.abc import Sequence

import numpy as np

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.measures.predictions import Predictions
from analysis.measures.risks.regression import Regression, transformed
from analysis.measures.risks.scores import at_times, require_observed, times_for
from analysis.model.predictor import Finished
from analysis.model.published.line import Line
from analysis.model.published.update import RiskUpdate
from analysis.model.solver.links import LINKS
from analysis.weights.outcome import Outcome

# Risks that differ by less than this on the cloglog scale give no slope.
_LEAST_SPREAD = 1e-6


def recalibrate_risk(
    source: Finished, cohort: Cohort, times: Sequence[int] | None = None, slope: bool = True
) -> RiskUpdate:
    """Learn how to move predicted risks so that they suit a cohort. Check the result on yet other patients.

    At each time, the outcome is regressed on the prediction with the scores' censoring weights:
    cloglog P(event by t) = intercept + slope x cloglog(predicted risk), where cloglog(p) = log(-log(1 - p)). In this
    cohort the moved risks then have a risk slope of 1 and a risk intercept of 0.

    Parameters
    ----------
    source : Equation, Risks or array
    cohort : Cohort
    times : sequence of int, optional
        As in `score`. Each gets its own line.
    slope : bool
        False corrects the level alone, which needs fewer events.

    Returns
    -------
    RiskUpdate
        `apply` it to other predictions, pass it to an equation's `updated`, or `save` it.
    """
    predictions = Predictions.of(source, cohort)
    warn_all(predictions.warnings)
    lines = {}
    for outcome, risk in at_times(predictions, sorted(times_for(predictions, times))):
        require_observed(outcome)
        line = _fit_line(outcome, risk) if slope else _fit_level(outcome, risk)
        if np.isnan(line.intercept) or line.slope <= 0:
            raise InputError(
                f"The risks by period {outcome.time} cannot be recalibrated: there are too few events, or they do "
                "not rise with the risk. Choose a later time, or correct the level alone."
            )
        lines[outcome.time] = line
    return RiskUpdate(lines, usual_risk=float(risk.mean()))


def _fit_level(outcome: Outcome, risk: np.ndarray) -> Line:
    predictor = transformed(risk, "cloglog")
    basis = np.ones((1, len(risk)))
    (intercept,) = Regression(outcome, LINKS["cloglog"], basis, np.zeros(1), predictor).beta
    return Line(float(intercept))


def _fit_line(outcome: Outcome, risk: np.ndarray) -> Line:
    predictor = transformed(risk, "cloglog")
    if np.ptp(predictor) < _LEAST_SPREAD:
        return Line(np.nan, np.nan)
    basis = np.array([np.ones(len(risk)), predictor])
    # With the predictor as an offset too, the search starts from the risks as they are.
    intercept, change_of_slope = Regression(outcome, LINKS["cloglog"], basis, np.zeros(2), predictor).beta
    return Line(float(intercept), float(1 + change_of_slope))
