"""Measures of the predicted risk by chosen times, from a model or from bare hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_count, warn_all
from analysis.data.cohort import Cohort
from analysis.data.outcomes import EVENT
from analysis.measures import cautions
from analysis.measures.predictions import Predictions
from analysis.measures.risks.auc import auc
from analysis.measures.risks.brier import brier
from analysis.measures.risks.concordance import concordance
from analysis.measures.risks.net_benefit import net_benefit, net_benefit_at_incidence
from analysis.measures.risks.observed_expected import observed_expected
from analysis.measures.risks.risk_curve import DISTANCES, RiskCurve
from analysis.measures.risks.risk_groups import risk_groups
from analysis.model.fitted import Model
from analysis.weights.outcome import Outcome

MEASURES = ("observed_expected", *DISTANCES, "auc", "concordance", "brier", "ipa")
SPLIT_MEASURES = (*MEASURES, "net_benefit")
_RISKS_AT_ONCE = 2**24


def default_times(cohort: Cohort) -> list[int]:
    """The periods by which a half, three quarters and nine tenths of the events have happened."""
    if not cohort.events:
        raise InputError("The cohort has no event of interest to score. Validate on more patients.")
    periods = cohort.period[cohort.status == EVENT]
    return np.unique(np.quantile(periods, [0.5, 0.75, 0.9], method="inverted_cdf")).astype(int).tolist()


def check_times(times: Any, cohort: Cohort) -> list[int]:
    if times is None:
        return default_times(cohort)
    chosen = [
        require_count("Each of times counts periods up to the horizon, so it", time, 1, cohort.horizon)
        for time in np.ravel(times).tolist()
    ]
    if not chosen:
        raise InputError("times is empty. Name at least one period, or leave it out.")
    return list(dict.fromkeys(chosen))


def observed_times(times: Sequence[int], cohort: Cohort) -> list[int]:
    """Those of the times through which someone is followed; if there are none, that is an error."""
    if observed := [time for time in times if Outcome(cohort, time).is_observed]:
        return observed
    raise InputError(f"Nobody is followed through period {min(times)}. Choose earlier times.")


def _at_times(predictions: Predictions, times: Sequence[int]) -> Iterator[tuple[Outcome, np.ndarray]]:
    step = max(1, _RISKS_AT_ONCE // len(predictions.cohort))
    for first in range(0, len(times), step):
        batch = times[first : first + step]
        for time, risk in zip(batch, predictions.risks(np.array(batch)), strict=True):
            yield Outcome(predictions.cohort, time), risk


def _require_observed(outcome: Outcome) -> None:
    if not outcome.is_observed:
        last = outcome.cohort.period.max()
        raise InputError(f"Nobody is followed through period {outcome.time}. Choose times up to {last}.")


def score_rows(predictions: Predictions, times: Sequence[int], detail: str) -> Iterator[dict[str, float]]:
    """A row for each time. `detail` is "full", "split" (with net benefit, and fewer intervals) or "course"."""
    for outcome, risk in _at_times(predictions, times):
        row: dict[str, float] = {"time": outcome.time, "events": outcome.case.sum()}
        if detail == "full":
            _require_observed(outcome)
        if outcome.is_observed:
            rank = np.unique(risk, return_inverse=True)[1]
            row |= auc(outcome, rank) | brier(outcome, risk) | observed_expected(outcome, risk)
            if detail != "course":
                row |= concordance(outcome, rank) | RiskCurve(outcome, risk).distances(detail == "full")
            if detail == "split":
                row["net_benefit"] = net_benefit_at_incidence(outcome, risk)
        yield row


def score_cautions(scores: pd.DataFrame, cohort: Cohort) -> list[str]:
    found = cautions.few_events(cohort.events) + cautions.unstable_weights(cohort, scores.index.max())
    for time, row in scores[list(MEASURES)].isna().iterrows():
        if row.any():
            found.append(f"By period {time} there are too few cases or controls for: {', '.join(row.index[row])}.")
    return found


def score(model: Model | Any, validation: Cohort, times: Sequence[int] | None = None) -> pd.DataFrame:
    """Calibration, discrimination and error of the predicted risk by each of `times`, which count periods.

    `model` is a fitted model, or hazards (patients x horizon) from any source. Each measure comes with
    `_lower` and `_upper`, its 95% interval for fixed predictions. G is the validation cohort's own.
    """
    predictions = Predictions.of(model, validation)
    rows = score_rows(predictions, check_times(times, predictions.cohort), "full")
    scores = pd.DataFrame(rows).set_index("time")
    warn_all(predictions.warnings + score_cautions(scores, predictions.cohort))
    return scores


def score_course(model: Model | Any, validation: Cohort, most: int = 30) -> pd.DataFrame:
    """AUC, Brier score, IPA and observed/expected at up to `most` times across the horizon."""
    predictions = Predictions.of(model, validation)
    times = np.unique(np.linspace(1, predictions.cohort.horizon, most).round().astype(int)).tolist()
    return pd.DataFrame(score_rows(predictions, times, "course")).set_index("time")


@dataclass(frozen=True, eq=False)
class RiskCalibration:
    """`groups` against Aalen-Johansen, the smooth `curve`, and the `distribution` of predicted risks."""

    time: int
    groups: pd.DataFrame
    curve: pd.DataFrame
    distribution: pd.DataFrame


def _at_time(model: Model | Any, validation: Cohort, time: int) -> tuple[Outcome, np.ndarray]:
    predictions = Predictions.of(model, validation)
    warn_all(predictions.warnings)
    outcome, risk = next(_at_times(predictions, check_times([time], validation)))
    _require_observed(outcome)
    return outcome, risk


def calibrate_risk(model: Model | Any, validation: Cohort, time: int, groups: int = 10) -> RiskCalibration:
    """The calibration plot of the predicted risk by `time`. `model` is as in `score`."""
    outcome, risk = _at_time(model, validation, time)
    counts, edges = np.histogram(risk, bins=40, range=(0, max(risk.max(), 1e-9)))
    return RiskCalibration(
        outcome.time,
        risk_groups(outcome.cohort, risk, outcome.time, require_count("groups", groups, 1, 1000)),
        RiskCurve(outcome, risk).table(),
        pd.DataFrame({"lower_limit": edges[:-1], "upper_limit": edges[1:], "patients": counts}),
    )


def decision_curve(
    model: Model | Any, validation: Cohort, time: int, thresholds: Sequence[float] | None = None
) -> pd.DataFrame:
    """Net benefit by threshold, with its interval, beside `treat_all` and `treat_none`.

    By default the thresholds run up to the 99th percentile of the predicted risks.
    """
    outcome, risk = _at_time(model, validation, time)
    if thresholds is None:
        highest = np.clip(max(np.quantile(risk, 0.99), 1.5 * outcome.incidence), 0.001, 0.9)
        return net_benefit(outcome, risk, np.linspace(0, float(f"{highest:.2g}"), 41)[1:])
    chosen = np.ravel(thresholds)
    if chosen.dtype.kind not in "fi" or not chosen.size or not np.all((chosen >= 0) & (chosen < 1)):
        raise InputError("thresholds are risks: give numbers from 0 to below 1, such as 0.05.")
    return net_benefit(outcome, risk, chosen)
