"""All measures of the predicted risk by chosen times, as one table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.measures import cautions
from analysis.measures.intervals import Distance, Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc
from analysis.measures.risks.brier import brier
from analysis.measures.risks.concordance import concordance
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import risk_slope
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

MEASURES = ("observed_expected", *DISTANCES, "auc", "concordance", "brier", "ipa")
_RISKS_AT_ONCE = 2**24


def check_times(times: Any, cohort: Cohort) -> list[int]:
    """By default, the periods by which a half, three quarters and nine tenths of the events have happened."""
    if times is None:
        if not cohort.events:
            raise InputError("The cohort has no event of interest to score. Validate on more patients.")
        periods = cohort.period[cohort.status == EVENT]
        return np.unique(np.quantile(periods, [0.5, 0.75, 0.9], method="inverted_cdf")).astype(int).tolist()
    chosen = [
        require_count("Each of times counts periods up to the horizon, so it", time, 1, cohort.horizon)
        for time in np.ravel(times).tolist()
    ]
    if not chosen:
        raise InputError("times is empty. Name at least one period, or leave it out.")
    return list(dict.fromkeys(chosen))


def times_for(predictions: Predictions, times: Any) -> list[int]:
    """As `check_times`, but risks at a few horizons are by default scored at those."""
    cohort = predictions.cohort
    if times is not None:
        return check_times(times, cohort)
    if len(predictions.times) < cohort.horizon:
        return list(predictions.times)
    # A step function is at its best just after a jump.
    ends = predictions.period_ends
    return np.unique(np.take(ends, np.searchsorted(ends, check_times(None, cohort)), mode="clip")).tolist()


def observed_times(times: Sequence[int], cohort: Cohort) -> list[int]:
    """Those of the times through which someone is followed; if there are none, that is an error."""
    weights = Weights(cohort)
    if observed := [time for time in times if Outcome(weights, time).is_observed]:
        return observed
    raise InputError(f"Nobody is followed through period {min(times)}. Choose earlier times.")


def at_times(predictions: Predictions, times: Sequence[int]) -> Iterator[tuple[Outcome, np.ndarray]]:
    """The outcome and the predicted risk by each time."""
    weights, step = Weights(predictions.cohort), max(1, _RISKS_AT_ONCE // len(predictions.cohort))
    for first in range(0, len(times), step):
        batch = times[first : first + step]
        for time, risk in zip(batch, predictions.risks(batch), strict=True):
            yield Outcome(weights, time), risk


def require_observed(outcome: Outcome) -> None:
    if not outcome.is_observed:
        followed = np.flatnonzero(outcome.weights.censoring.reached) + 1
        mend = f"Choose times up to {followed[-1]}." if followed.size else "Shorten interval."
        raise InputError(f"Nobody is followed through period {outcome.time}. {mend}")


def estimates(outcome: Outcome, risk: np.ndarray, curve: RiskCurve | None) -> dict[str, Estimate | Distance]:
    """Every measure at one time. Without the calibration `curve`, only those that are quick at many times."""
    rank = np.unique(risk, return_inverse=True)[1]
    found: dict[str, Estimate | Distance] = {}
    found |= {"auc": auc(outcome, rank)} | brier(outcome, risk) | observed_expected(outcome, risk)
    if curve is None:
        return found
    return found | {"concordance": concordance(outcome, rank)} | curve.distances() | risk_slope(outcome, risk)


def score_table(predictions: Predictions, times: Sequence[int], quick: bool = False) -> pd.DataFrame:
    """With `quick`, the quick measures, and an empty row for a time through which nobody is followed."""
    rows = []
    for outcome, risk in at_times(predictions, times):
        rows.append(row := {"time": outcome.time, "events": outcome.is_case.sum()})
        if quick and not outcome.is_observed:
            continue
        require_observed(outcome)
        for name, estimate in estimates(outcome, risk, None if quick else RiskCurve(outcome, risk)).items():
            row |= estimate.columns(name)
    return pd.DataFrame(rows).set_index("time")


def score_cautions(scores: pd.DataFrame, cohort: Cohort) -> list[str]:
    found = cautions.few_events(cohort.events) + cautions.unstable_weights(cohort, scores.index.max())
    for time, row in scores[list(MEASURES)].isna().iterrows():
        if row.any():
            found.append(f"By period {time} there are too few cases or controls for: {', '.join(row.index[row])}.")
    return found
