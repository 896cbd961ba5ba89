"""The evidence for a finding: observed against predicted risk in groups along its columns, and whose risks are off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.measures.form.size import Errors
from analysis.measures.form.terms import is_measurement
from analysis.measures.predictions import Predictions
from analysis.measures.risks.risk_calibration import group_row
from analysis.measures.risks.scores import at_times
from analysis.weights.outcome import Outcome

# Where a measurement is cut. The outer groups are small, since bends show at the ends.
_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9)
_CUTS_WITH_MANY_EVENTS = (0.04, 0.12, 0.25, 0.4, 0.6, 0.75, 0.88, 0.96)
_MANY_EVENTS = 400
_CUTS_IN_A_PAIR = ((0.25, 0.5, 0.75), (0.5,))
_MOST_TIMES = 20
_MOST_NAMED = 4
# A group is named if it is off by at least this share of what the worst group is off, on the log scale.
_NAMED_FROM = 0.3


class Group(NamedTuple):
    """A category with its `name`, or the measurements above `low` and up to `high`, whose median is `position`."""

    name: str
    low: float = np.nan
    high: float = np.nan
    position: float = np.nan


def _range_words(low: float, high: float, style: Callable[[float], str]) -> str:
    if np.isinf(low):
        return "any value" if np.isinf(high) else f"at most {style(high)}"
    return f"above {style(low)}" if np.isinf(high) else f"between {style(low)} and {style(high)}"


def _number(value: float) -> str:
    digits = 3 if abs(value) < 1000 else 4
    return np.format_float_positional(value, digits, fractional=False, trim="-").replace("-", "−")


def _percentage(value: float) -> str:
    return f"{np.format_float_positional(100 * value, 2, fractional=False, trim='-')}%"


def _cut(values: np.ndarray, shares: Sequence[float], style: Callable[[float], str]) -> tuple[np.ndarray, list[Group]]:
    """Each patient's group, and the groups."""
    is_known = ~np.isnan(values)
    cuts = np.unique(np.quantile(values[is_known], shares, method="lower"))
    cuts = cuts[cuts < values[is_known].max()]
    member = np.where(is_known, np.searchsorted(cuts, values), len(cuts) + 1)
    groups = []
    for number, (low, high) in enumerate(pairwise([-np.inf, *cuts, np.inf])):
        groups.append(Group(_range_words(low, high, style), low, high, float(np.median(values[member == number]))))
    return member, [*groups, Group("missing")]


def _groups_of(cohort: Cohort, name: str, shares: Sequence[float]) -> tuple[np.ndarray, list[Group]]:
    cells = cohort.table.column(name, as_codes=True)
    if cells.dtype.kind == "f" and is_measurement(cells) and name != cohort.centre:
        return _cut(cells.to_numpy(), shares, _number)
    member, levels = pd.factorize(cells, sort=True, use_na_sentinel=False)
    return member, [Group("missing" if pd.isna(level) else label(level)) for level in levels]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Observed and predicted risk in groups.

    Attributes
    ----------
    along : {"columns", "risk", "time"}
    columns : tuple of str
        One column, or two for an interaction.
    table : DataFrame
        A row for each `group`, within each `series` of a second column. A group of measurements has its limits `low`
        and `high` and its median `position`. `ratio` is the estimate of true over predicted risk, after shrinkage.
    """

    along: str
    columns: tuple[str, ...]
    table: pd.DataFrame

    @classmethod
    def in_groups(cls, outcome: Outcome, risk: np.ndarray, columns: Sequence[str], errors: Errors) -> "Evidence":
        """Along one or two columns or, without any, along the predicted risk."""
        cohort = outcome.cohort
        shares: Sequence[float] = _CUTS_WITH_MANY_EVENTS if outcome.is_case.sum() >= _MANY_EVENTS else _CUTS
        series_member = np.zeros(len(cohort), dtype=int)
        series = [Group("")]
        # The column with more values goes along the axis.
        columns = sorted(columns[:2], key=lambda name: -cohort.data[name].nunique())
        if len(columns) == 2:
            shares = _CUTS_IN_A_PAIR[0]
            series_member, series = _groups_of(cohort, columns[1], _CUTS_IN_A_PAIR[1])
        member, groups = _groups_of(cohort, columns[0], shares) if columns else _cut(risk, shares, _percentage)

        log_ratio = errors.log_ratio.mean(axis=0)
        rows = []
        for series_number, group_number in np.unique([series_member, member], axis=1).T:
            members = (series_member == series_number) & (member == group_number)
            weight = errors.sample.weight * members[errors.sample.rows]
            ratio = np.exp(weight @ log_ratio / weight.sum()) if weight.any() else 1.0
            name, low, high, position = groups[group_number]
            place = {"series": series[series_number].name, "group": name, "low": low, "high": high}
            rows.append(place | {"position": position} | group_row(outcome, risk, members) | {"ratio": ratio})
        return cls("columns" if columns else "risk", tuple(columns), pd.DataFrame(rows))

    @classmethod
    def over_time(cls, predictions: Predictions, last: int) -> "Evidence":
        """All patients' risks, by periods up to the `last`."""
        periods = np.unique(np.linspace(1, last, _MOST_TIMES).round().astype(int)).tolist()
        everyone = np.ones(len(predictions.cohort), dtype=bool)
        rows = []
        for outcome, risk in at_times(predictions, periods):
            place = {"series": "", "group": str(outcome.time), "position": outcome.time}
            rows.append(place | group_row(outcome, risk, everyone))
        return cls("time", (), pd.DataFrame(rows))

    def whose(self, name_of: Callable[[str], str] = str) -> str:
        """A sentence on whose risks are too high and too low. `name_of` gives a column's label."""
        if self.along == "time":
            return "Events come in other periods than predicted."
        log_ratio = np.log(self.table["ratio"].to_numpy())
        limit = _NAMED_FROM * np.abs(log_ratio).max()
        clauses = []
        for direction, excess in (("too high", -log_ratio), ("too low", log_ratio)):
            if np.all(excess > 0):
                return f"Risks are {direction} throughout."
            if excess.max() > limit:
                clauses.append(f"{direction} where {self._where(excess, limit, name_of)}")
        return f"Risks are {', and '.join(clauses)}." if clauses else ""

    def _where(self, excess: np.ndarray, limit: float, name_of: Callable[[str], str]) -> str:
        subject = name_of(self.columns[0]) if self.columns else "the predicted risk"
        if len(self.columns) == 2:
            worst = self.table.iloc[int(np.argmax(excess))]
            return f"{subject} is {worst['group']} and {name_of(self.columns[1])} is {worst['series']}"

        named = self.table[excess > limit]
        is_range = named["position"].notna()
        style = _number if self.columns else _percentage
        phrases = []
        # Neighbouring ranges are joined: their row numbers, less their count so far, are equal.
        for _, run in groupby(enumerate(named.index[is_range]), key=lambda pair: pair[1] - pair[0]):
            rows = [row for _, row in run]
            phrases.append(_range_words(named["low"][rows[0]], named["high"][rows[-1]], style))
        categories = named["group"][~is_range].tolist()
        phrases += categories[:_MOST_NAMED]
        if len(categories) > _MOST_NAMED:
            phrases.append(f"one of {len(categories) - _MOST_NAMED} more")
        return f"{subject} is {' or '.join(phrases)}"
