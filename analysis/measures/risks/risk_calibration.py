"""Predicted against observed risk by a time: in groups of patients, and as a smooth curve."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.data.clock import Clock
from analysis.measures.hazards.groups import merge_limits
from analysis.measures.intervals import proportion_limits
from analysis.measures.risks.risk_curve import RiskCurve
from analysis.weights.outcome import Outcome

_HISTOGRAM_BINS = 40


@dataclass(frozen=True, eq=False, repr=False)
class RiskCalibration(Shown):
    """`groups` against Aalen-Johansen, the smooth `curve`, and the `distribution` of predicted risks."""

    time: int
    groups: pd.DataFrame
    curve: pd.DataFrame
    distribution: pd.DataFrame
    clock: Clock = field(default_factory=Clock)

    def __repr__(self) -> str:
        events = self.groups["events"].sum()
        return f"RiskCalibration({self.clock.label(self.time)}, {len(self.groups)} groups, {events:,} events)"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.groups]


def risk_calibration(outcome: Outcome, risk: np.ndarray, groups: int) -> RiskCalibration:
    group = risk_groups(outcome, risk, groups)
    rows = [group_row(outcome, risk, group == number) for number in np.unique(group)]
    by_group = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"))

    counts, limits = np.histogram(risk, bins=_HISTOGRAM_BINS, range=(0, max(risk.max(), 1e-9)))
    distribution = pd.DataFrame({"lower_limit": limits[:-1], "upper_limit": limits[1:], "patients": counts})
    return RiskCalibration(outcome.time, by_group, RiskCurve(outcome, risk).table(), distribution, outcome.cohort.clock)


def risk_groups(outcome: Outcome, risk: np.ndarray, groups: int) -> np.ndarray:
    """Each patient's group, from 0. The groups are (lower, upper] between percentiles of the risk."""
    limits = merge_limits(outcome.quantiles(risk, np.linspace(0, 1, groups + 1)))
    return np.searchsorted(limits[1:-1], risk)


def group_row(outcome: Outcome, risk: np.ndarray, is_member: np.ndarray) -> dict[str, float]:
    """A group's mean predicted risk, and its Aalen-Johansen incidence with a 95% interval."""
    observed, variance = outcome.incidence_among(is_member)
    lower, upper = proportion_limits(observed, variance, int(np.count_nonzero(outcome.weight[is_member])))
    share = outcome.population_share[is_member]
    return {
        "predicted": np.average(risk[is_member], weights=share if share.any() else None),
        "observed": observed,
        "observed_lower": lower,
        "observed_upper": upper,
        "patients": is_member.sum(),
        "events": outcome.is_case[is_member].sum(),
    }
