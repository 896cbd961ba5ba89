"""Predicted against observed risk by a time: in groups of patients, and as a smooth curve."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.measures.hazards.groups import merge_limits
from analysis.measures.intervals import wilson
from analysis.measures.risks.risk_curve import RiskCurve
from analysis.weights.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class RiskCalibration(Shown):
    """`groups` against Aalen-Johansen, the smooth `curve`, and the `distribution` of predicted risks."""

    time: int
    groups: pd.DataFrame
    curve: pd.DataFrame
    distribution: pd.DataFrame

    def __repr__(self) -> str:
        return f"RiskCalibration(period {self.time}, {len(self.groups)} groups, {self.groups['events'].sum():,} events)"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.groups]


def risk_calibration(outcome: Outcome, risk: np.ndarray, groups: int) -> RiskCalibration:
    """A group has a Wilson interval at the sample size that its variance implies."""
    group = risk_groups(outcome, risk, groups)
    rows = []
    for members in (group == number for number in np.unique(group)):
        observed, variance = outcome.incidence_among(members)
        size = observed * (1 - observed) / variance if variance > 1e-20 else np.count_nonzero(outcome.weight[members])
        mix = outcome.population_share[members]
        predicted = np.average(risk[members], weights=mix if mix.any() else None)
        rows.append(
            (predicted, observed, *wilson(observed, max(size, 1)), members.sum(), outcome.is_case[members].sum())
        )
    columns = ["predicted", "observed", "observed_lower", "observed_upper", "patients", "events"]
    counts, edges = np.histogram(risk, bins=40, range=(0, max(risk.max(), 1e-9)))
    return RiskCalibration(
        outcome.time,
        pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), columns),
        RiskCurve(outcome, risk).table(),
        pd.DataFrame({"lower_limit": edges[:-1], "upper_limit": edges[1:], "patients": counts}),
    )


def risk_groups(outcome: Outcome, risk: np.ndarray, groups: int) -> np.ndarray:
    return np.searchsorted(merge_limits(outcome.quantiles(risk, np.linspace(0, 1, groups + 1)))[1:-1], risk)
