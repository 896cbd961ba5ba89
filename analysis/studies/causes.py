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

SEE_CAUTION = "A caution names a likely slip in these predictions or their columns, which may be the cause."
REVERSED = (
    "The risks may be those of another cause or the chances of staying event-free, or the event codes or a "
    "coefficient's sign may be swapped."
)
AS_CENSORING = (
    "The risks would be about right if no competing event could happen. So the model may have treated competing "
    "events as censoring, as 1 minus Kaplan-Meier and a single Cox model do, which overstates the risk."
)
ANY_CAUSE = "The mean risk matches the incidence of all causes together, so it may be the risk of any event."
OTHER_CAUSE = "The mean risk matches the incidence of the competing event, so it may be for the wrong cause."


def likely_cause(cohort: Cohort, time: int, risk: np.ndarray, scores: pd.Series, is_subcals: bool) -> str:
    """A sentence, or nothing. `risk` and `scores` are those by a `time` at which calibration is faulty.

    A model that `is_subcals` own has counted the competing events rightly.
    """
    if scores["risk_slope_upper"] < 0:
        return REVERSED
    is_level_off = scores["observed_expected_upper"] < 1 or scores["observed_expected_lower"] > 1
    if is_subcals or not is_level_off or not scores["observed"]:
        return ""
    competing = _competing_incidence(cohort, time)
    rivals = {AS_CENSORING: net_risk(cohort, time, risk), ANY_CAUSE: scores["observed"] + competing}
    # Risks that rank the event of interest well are not those of its competitor.
    if competing and not scores["auc_lower"] > 0.5:
        rivals[OTHER_CAUSE] = competing
    limit = min(np.log(_MATCH), _GAP_LEFT * abs(np.log(scores["observed_expected"])))
    for sentence, mean_risk in rivals.items():
        if abs(np.log(mean_risk / scores["expected"])) < limit:
            return sentence
    return ""


def _competing_incidence(cohort: Cohort, time: int) -> float:
    swapped = np.select([cohort.status == EVENT, cohort.status == COMPETING], [COMPETING, EVENT], CENSORED)
    return Outcome(Weights(replace(cohort, status=swapped.astype(cohort.status.dtype))), time).incidence


def net_risk(cohort: Cohort, time: int, risk: np.ndarray) -> float:
    """The mean risk by a time if competing events are taken for censoring, given the patients' predicted risks.

    With r = -log(1 - risk) as relative rates, Breslow's cumulative baseline H is the sum over the events of
    1 / (the sum of r over the patients at risk). The result is the mean of 1 - exp(-H r). The marginal Kaplan-Meier
    estimate would be too low wherever patients at high risk also have the competing event sooner.
    """
    rate = -np.log1p(-np.clip(risk, 1e-9, 1 - 1e-9))
    weight = np.ones(len(cohort)) if cohort.design.weight is None else cohort.design.weight
    entry = np.zeros(len(cohort)) if cohort.design.entry is None else cohort.design.entry
    is_case = (cohort.status == EVENT) & (cohort.period <= time)
    event_times = cohort.exit_time[is_case]

    def sum_before(times: np.ndarray) -> np.ndarray:
        order = np.argsort(times)
        running = np.append(0, np.cumsum((weight * rate)[order]))
        return running[np.searchsorted(times[order], event_times)]

    at_risk = sum_before(entry) - sum_before(cohort.exit_time)
    baseline = np.sum(weight[is_case] / np.maximum(at_risk, 1e-12))
    return float(np.average(-np.expm1(-baseline * rate), weights=weight))
