"""All measures of the predicted risk by chosen times, as one table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.measures import cautions
from analysis.measures.intervals import Distance, Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc, ranks_of
from analysis.measures.risks.brier import brier
from analysis.measures.risks.concordance import concordance
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import risk_slope
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.weights.censoring import KaplanMeier
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights

MEASURES = ("observed_expected", *DISTANCES, "auc", "concordance", "brier", "ipa")
_EVENT_SHARES = (0.5, 0.75, 0.9)
_RISKS_AT_ONCE = 2**24


Times = int | Sequence[int] | np.ndarray


def check_times(times: Times | None, cohort: Cohort) -> list[int]:
    """The distinct periods that were asked for, in their order, or else the default ones."""
    if times is None:
        return _default_times(cohort)
    what = "Each of times counts periods up to the horizon, so it"
    chosen = [require_count(what, time, 1, cohort.horizon) for time in np.ravel(times).tolist()]
    if not chosen:
        raise InputError("times is empty. Name at least one period, or leave it out.")
    return list(dict.fromkeys(chosen))


def _default_times(cohort: Cohort) -> list[int]:
    """The periods by which a half, three quarters and nine tenths of the events have happened."""
    if not cohort.events:
        raise InputError("The cohort has no event of interest to score. Validate on more patients.")
    event_periods = cohort.period[cohort.status == EVENT]
    periods = np.quantile(event_periods, _EVENT_SHARES, method="inverted_cdf")
    return np.unique(periods).astype(int).tolist()


def times_for(predictions: Predictions, times: Times | None) -> list[int]:
    """As `check_times`, but risks at a few horizons are by default scored at those."""
    cohort = predictions.cohort
    if times is not None:
        return check_times(times, cohort)
    if len(predictions.times) < cohort.horizon:
        return list(predictions.times)
    # A step function is at its best just after a jump.
    ends = predictions.period_ends
    next_end = np.searchsorted(ends, _default_times(cohort))
    return np.unique(np.take(ends, next_end, mode="clip")).tolist()


def observed_times(times: Sequence[int], cohort: Cohort) -> list[int]:
    """Those of the times through which someone is followed. If there are none, that is an error."""
    reached = KaplanMeier(cohort).reached
    observed = [time for time in times if reached[time - 1]]
    if not observed:
        raise InputError(f"Nobody is followed through period {min(times)}. Choose earlier times.")
    return observed


def at_times(predictions: Predictions, times: Sequence[int]) -> Iterator[tuple[Outcome, np.ndarray]]:
    """The outcome and the predicted risk by each time."""
    weights = Weights(predictions.cohort)
    times_at_once = max(1, _RISKS_AT_ONCE // len(predictions.cohort))
    for first in range(0, len(times), times_at_once):
        batch = times[first : first + times_at_once]
        for time, risk in zip(batch, predictions.risks(batch), strict=True):
            yield Outcome(weights, time), risk


def require_observed(outcome: Outcome) -> None:
    if outcome.is_observed:
        return
    weights = outcome.weights
    reached = weights.periods[weights.censoring.reached]
    mend = f"Choose times up to {reached[-1]}." if reached.size else "Shorten interval."
    raise InputError(f"Nobody is followed through period {outcome.time}. {mend}")


def estimates(outcome: Outcome, risk: np.ndarray, curve: RiskCurve | None) -> dict[str, Estimate | Distance]:
    """Every measure at one time. Without the calibration `curve`, only those that are quick at many times."""
    rank = ranks_of(risk)
    measures: dict[str, Estimate | Distance] = {"auc": auc(outcome, rank)}
    measures.update(brier(outcome, risk))
    measures.update(observed_expected(outcome, risk))
    if curve is not None:
        measures["concordance"] = concordance(outcome, rank)
        measures.update(curve.distances())
        measures.update(risk_slope(outcome, risk))
    return measures


def score_table(predictions: Predictions, times: Sequence[int], quick: bool = False) -> pd.DataFrame:
    """With `quick`, the quick measures, and an empty row for a time through which nobody is followed."""
    rows = []
    for outcome, risk in at_times(predictions, times):
        row = {"time": outcome.time, "events": outcome.is_case.sum()}
        if not quick:
            require_observed(outcome)
        if outcome.is_observed:
            curve = None if quick else RiskCurve(outcome, risk)
            for name, estimate in estimates(outcome, risk, curve).items():
                row |= estimate.columns(name)
        rows.append(row)
    return pd.DataFrame(rows).set_index("time")


def score_cautions(scores: pd.DataFrame, cohort: Cohort) -> list[str]:
    found = cautions.few_events(cohort.events) + cautions.unstable_weights(cohort, scores.index.max())
    for time, is_missing in scores[list(MEASURES)].isna().iterrows():
        if is_missing.any():
            names = ", ".join(is_missing.index[is_missing])
            found.append(f"By period {time} there are too few cases or controls for: {names}.")
    return found
