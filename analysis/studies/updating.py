"""Recalibrating risks that have no model behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.measures.predictions import Predictions
from analysis.measures.risks.regression import Regression, transformed
from analysis.measures.risks.scores import at_times, require_observed, times_for
from analysis.model.published.update import Line, RiskUpdate
from analysis.model.solver.links import LINKS


def recalibrate_risk(source: Any, cohort: Cohort, times: Sequence[int] | None = None, slope: bool = True) -> RiskUpdate:
    """Learn how to move predicted risks so that they suit a cohort. Check the result on yet other patients.

    Parameters
    ----------
    source : Equation, Risks or array
    cohort : Cohort
    times : sequence of int, optional
        As in `score`. Each gets its own line on the cloglog scale, fitted with the scores' weights.
    slope : bool
        False corrects the level alone, which needs fewer events.

    Returns
    -------
    RiskUpdate
        `apply` it to other predictions, pass it to an equation's `updated`, or `save` it.
    """
    predictions, lines = Predictions.of(source, cohort), {}
    warn_all(predictions.warnings)
    for outcome, risk in at_times(predictions, sorted(times_for(predictions, times))):
        require_observed(outcome)
        predictor = transformed(risk, "cloglog")
        basis = np.array([np.ones(len(risk)), predictor])[: 2 if slope else 1]
        # With the predictor as an offset, the second coefficient is the slope less 1.
        beta = Regression(outcome, LINKS["cloglog"], basis, np.zeros(len(basis)), predictor).beta
        lines[outcome.time] = line = Line(float(beta[0]), float(1 + beta[1:].sum()))
        if np.isnan(line.intercept) or line.slope <= 0 or (slope and np.ptp(predictor) < 1e-6):
            raise InputError(
                f"The risks by period {outcome.time} cannot be recalibrated: there are too few events, or they do "
                "not rise with the risk. Choose a later time, or correct the level alone."
            )
    return RiskUpdate(lines)
