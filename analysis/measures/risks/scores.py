"""All measures of the predicted risk by chosen times, as one table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.data.times import shortfall_advice
from analysis.measures import cautions
from analysis.measures.intervals import Distance, Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc, has_ranks, ranks_of
from analysis.measures.risks.brier import brier
from analysis.measures.risks.concordance import Pairs, concordance
from analysis.measures.risks.extremes import Extremes
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.regression import RiskLine, fit_together
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.weights.censoring import KaplanMeier
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from analysis.weights.variance import few_clusters

MEASURES = ("observed_expected", *DISTANCES, "auc", "concordance", "brier", "ipa")
_EVENT_SHARES = (0.5, 0.75, 0.9)
_RISKS_AT_ONCE = 2**24


Times = Time | Sequence[Time] | np.ndarray


def check_times(times: Times | None, cohort: Cohort) -> list[int]:
    """The distinct periods that were asked for, as numbers or as text such as "5 years". Or else the default ones."""
    if times is None:
        return _default_times(cohort)
    clock = cohort.clock
    periods = clock.periods(times)
    if not periods:
        raise InputError("times is empty. Name at least one time, or leave it out.")
    if max(periods) > cohort.horizon:
        raise InputError(
            f"times asks for {clock.label(max(periods))}, but the cohort was read with a horizon of "
            f"{clock.label(cohort.horizon)}. A bare number counts periods, from 1 to {cohort.horizon}. Choose "
            "earlier times, or raise horizon."
        )
    return list(dict.fromkeys(periods))


def _default_times(cohort: Cohort) -> list[int]:
    """The periods by which a half, three quarters and nine tenths of the events have happened.

    Where the user has named a unit of time, they move to the nearest round times. The horizon then replaces the
    last, provided that anyone is followed through it.
    """
    if not cohort.events:
        raise InputError("The cohort has no event of interest to score. Validate on more patients.")
    event_periods = cohort.period[cohort.status == EVENT]
    periods = np.quantile(event_periods, _EVENT_SHARES, method="inverted_cdf").astype(int)
    if cohort.in_spoken_time:
        reached = KaplanMeier(cohort).reached
        round_periods = np.array(cohort.clock.round_periods(cohort.horizon))
        round_periods = round_periods[reached[round_periods - 1] & (round_periods >= periods[0] / 2)]
        if round_periods.size:
            periods = round_periods[np.abs(periods[:, None] - round_periods).argmin(axis=1)]
        if reached[-1]:
            periods[-1] = cohort.horizon
    return np.unique(periods).tolist()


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
        raise _nobody_followed(min(times), reached, cohort)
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
    if not outcome.is_observed:
        raise _nobody_followed(outcome.time, outcome.weights.censoring.reached, outcome.cohort)


def _nobody_followed(time: int, reached: np.ndarray, cohort: Cohort) -> InputError:
    clock = cohort.clock
    mend = "Shorten interval."
    if reached.any():
        last = int(np.flatnonzero(reached)[-1]) + 1
        mend = f"Choose times up to {clock.label(last) if clock.time_unit else last}."
    return InputError(f"Nobody is followed through {clock.label(time)}. {mend} {shortfall_advice(cohort)}".strip())


def estimates(outcome: Outcome, risk: np.ndarray, curve: RiskCurve | None) -> dict[str, Estimate | Distance]:
    """Every measure at one time. Without the calibration `curve`, only those that are quick at many times."""
    rank = ranks_of(risk)
    measures: dict[str, Estimate | Distance] = {**_quick_estimates(outcome, risk, rank)}
    if curve is not None:
        measures["concordance"] = concordance(outcome, rank)
        measures.update(curve.distances())
        measures.update(RiskLine(outcome, risk).estimates())
    return measures


def _quick_estimates(outcome: Outcome, risk: np.ndarray, rank: np.ndarray) -> dict[str, Estimate]:
    return {"auc": auc(outcome, rank)} | brier(outcome, risk) | observed_expected(outcome, risk)


class ScoreValues(NamedTuple):
    """Every measure's value at one time, without an interval, and the calibration curve."""

    values: dict[str, float]
    curve: RiskCurve


def score_values(samples: Sequence[tuple[Outcome, np.ndarray]]) -> list[ScoreValues]:
    """For resampling: the values of `estimates` for each outcome with its risks, sharing what work can be shared."""
    curves = [RiskCurve(outcome, risk) for outcome, risk in samples]
    lines = [RiskLine(outcome, risk) for outcome, risk in samples]
    fit_together(curve.fit for curve in curves)
    fit_together(line.level for line in lines)
    fit_together(line.line for line in lines)

    results = []
    for (outcome, risk), curve, line, pairs in zip(samples, curves, lines, _shared_pairs(samples), strict=True):
        measures = _quick_estimates(outcome, risk, pairs.rank) | line.estimates()
        values = {name: measure.value for name, measure in measures.items()}
        values |= {name: distance.value for name, distance in curve.distances().items()}
        values["concordance"] = pairs.concordance_by(outcome.time)
        results.append(ScoreValues(values, curve))
    return results


def _shared_pairs(samples: Sequence[tuple[Outcome, np.ndarray]]) -> list[Pairs]:
    """Most models rank the patients alike at all times, and then the latest time's pairs serve the earlier ones."""
    by_weights: dict[Weights, Pairs] = {}
    by_position = {}
    latest_first = np.argsort([outcome.time for outcome, _ in samples])[::-1]
    for position in latest_first.tolist():
        outcome, risk = samples[position]
        pairs = by_weights.get(outcome.weights)
        if pairs is None or not has_ranks(risk, pairs.rank):
            pairs = Pairs(outcome, ranks_of(risk))
        by_weights[outcome.weights] = pairs
        by_position[position] = pairs
    return [by_position[position] for position in range(len(samples))]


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
    found += few_clusters(cohort)
    missing = scores[list(MEASURES)].isna()
    for time in scores.index:
        is_missing = missing.loc[time]
        if is_missing.any():
            names = ", ".join(is_missing.index[is_missing])
            found.append(f"By {cohort.clock.label(time)} there are too few cases or controls for: {names}.")
    return found


def extreme_risk_cautions(predictions: Predictions, times: Sequence[int]) -> list[str]:
    """The caution on risks of almost 0 or 1, for the latest time at which they matter."""
    for time in sorted(times, reverse=True):
        extremes = Extremes.of(predictions.risks([time])[0])
        if extremes.is_ordinary.all():
            continue
        caution = extremes.caution(Outcome(Weights(predictions.cohort), time))
        if caution:
            return [caution]
    return []
