"""Likely reasons why risks from elsewhere are far off: they may be the risks of something else."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

# Another outcome explains the mean risk if it comes within this factor, and closes most of the gap on the log scale.
_MATCH = 1.2
_GAP_LEFT = 0.4

REVERSED = (
    "The risks may be those of another cause or the chances of staying event-free, or the event codes or a "
    "coefficient's sign may be swapped."
)
# What a competing event and the event of interest would have been counted as, and what to say then.
_MISCOUNTS = {
    (CENSORED, EVENT): (
        "The mean risk matches 1 minus the Kaplan-Meier estimate, so the model may have treated competing events as "
        "censoring, which overstates the risk."
    ),
    (EVENT, COMPETING): "The mean risk matches the incidence of the competing event, so it may be for the wrong cause.",
    (EVENT, EVENT): "The mean risk matches the incidence of all causes together, so it may be the risk of any event.",
}


def likely_cause(cohort: Cohort, time: int, scores: pd.Series, is_subcals: bool) -> str:
    """A sentence, or nothing. `scores` are those at a `time` by which calibration is faulty.

    A model that `is_subcals` own has counted the competing events rightly.
    """
    if scores["risk_slope_upper"] < 0:
        return REVERSED
    is_level_off = scores["observed_expected_upper"] < 1 or scores["observed_expected_lower"] > 1
    if is_subcals or not (is_level_off and scores["observed_expected"] > 0):
        return ""
    limit = min(np.log(_MATCH), _GAP_LEFT * abs(np.log(scores["observed_expected"])))
    for (competing_as, event_as), sentence in _MISCOUNTS.items():
        status = cohort.status.copy()
        status[cohort.status == COMPETING] = competing_as
        status[cohort.status == EVENT] = event_as
        incidence = Outcome(Weights(replace(cohort, status=status)), time).incidence
        # Risks that rank the event of interest well are not those of its competitor.
        is_ruled_out = event_as == COMPETING and scores["auc_lower"] > 0.5
        if incidence and not is_ruled_out and abs(np.log(incidence / scores["expected"])) < limit:
            return sentence
    return ""
