"""What readers see in place of the names in the data and in the results."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.base.errors import InputError
from analysis.data.clock import Clock

ESTIMATE_NAMES = {"intercept": "Intercept a", "slope": "Slope b", "offset_intercept": "Intercept, given b = 1"}
IDEALS = {"intercept": 0, "slope": 1, "offset_intercept": 0}
TEST_NAMES = {"overall": "(i) Overall", "in_the_large": "(ii) In the large", "refinement": "(iii) Refinement"}
EFFECT_NAMES = {"cloglog": "Subdistribution hazard ratio", "logit": "Odds ratio", "probit": "Coefficient"}
MEASURE_NAMES = {
    "observed_expected": "Observed/expected",
    "risk_slope": "Risk slope",
    "risk_intercept": "Risk intercept",
    "ici": "ICI",
    "e50": "E50",
    "e90": "E90",
    "auc": "AUC",
    "concordance": "Concordance",
    "brier": "Brier score",
    "ipa": "Scaled Brier (IPA)",
    "net_benefit": "Net benefit",
}
# A category's coefficient, as sex[T.male] or sex[male].
_LEVEL = re.compile(r"(?P<factor>`[^`]+`|[^\[(]+(?:\(.*\))?)\[(?:T\.)?(?P<level>.*)\]")
# Calls that only say how a column enters the model.
_WRAPPED = re.compile(r"(?:C|factor)\((?P<column>`[^`]+`|[^,()]+)(?:,.*)?\)|(?:I|varying)\((?P<inner>.+)\)")
# Quoted text, which stays, or a column: a name in backticks, or a bare one that is no function and no argument.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]+)`|(?P<bare>[^\W\d][\w.]*)(?![\w.]|\(|=[^=])""")


def sentence(label: str) -> str:
    """With a capital, unless the first word has some of its own (mRS, pH)."""
    first_word = label.partition(" ")[0]
    return label[:1].upper() + label[1:] if first_word.islower() else label


def in_a_row(words: Iterable[str]) -> str:
    """As in a sentence: "a, b and c". Semicolons divide words that have commas of their own."""
    words = list(words)
    if len(words) < 2:
        return "".join(words)
    if any("," in word for word in words):
        return f"{'; '.join(words[:-1])}; and {words[-1]}"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def limit_names(frame: pd.DataFrame, name: str) -> list[str]:
    """The columns with the interval of the column `name`: name_lower and name_upper, or else lower and upper."""
    prefix = f"{name}_" if f"{name}_lower" in frame else ""
    return [f"{prefix}lower", f"{prefix}upper"]


@dataclass(frozen=True)
class Labels:
    """What a figure calls things. Every label is shown as plain text.

    Parameters
    ----------
    columns : mapping, optional
        A label for each column or coefficient, such as ``{"saps_ii": "SAPS II"}``.
    event, competing, period : str, optional
        Such as "pneumonia", "death or discharge" and "day".
    clock : Clock, optional
        A cohort's `clock`. If it has a unit, times are given in that unit, and `period` names none of them.
    horizon : int, optional
        The last period, which decides whether an axis counts days, months or years.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    event: str = "the event of interest"
    competing: str = "a competing event"
    period: str = "period"
    clock: Clock = field(default_factory=Clock)
    horizon: int = 1

    @classmethod
    def of(cls, labels: "LabelsLike", result: object = None) -> "Labels":
        """As given, with the clock of `result` if that is a cohort, a model or another result that has one."""
        if not (labels is None or isinstance(labels, Labels | Mapping)):
            raise InputError("labels must be a Labels, or a mapping such as {'saps_ii': 'SAPS II'}.")
        given = labels if isinstance(labels, Labels) else cls(labels or {})
        clock = getattr(result, "clock", None)
        if not isinstance(clock, Clock) or not clock.time_unit:
            return given
        if given.clock.time_unit and given.clock.same_periods(clock):
            return given
        horizon = getattr(result, "horizon", None) or max(getattr(result, "times", None) or [1])
        return replace(given, clock=clock, horizon=horizon)

    def term(self, name: str) -> str:
        """A column's, a term's or a coefficient's label: sex[T.male] becomes "sex: male", and a:b "a × b"."""
        if name in self.columns:
            return self.columns[name]
        factors = _factors(name)
        if len(factors) > 1:
            return " × ".join(map(self.term, factors))
        category = _LEVEL.fullmatch(name)
        if category:
            return f"{self.term(category['factor'])}: {category['level']}"
        wrapped = _WRAPPED.fullmatch(name)
        if wrapped:
            return self.term(wrapped["column"] or wrapped["inner"])
        is_expression = re.search(r"[`(\[+*/<>=-]", name)
        return _NAME.sub(self._label_of_match, name) if is_expression else name

    def _label_of_match(self, match: re.Match[str]) -> str:
        column = match["quoted"] or match["bare"]
        return self.columns.get(column, column) if column else match[0]

    def time(self, period: int) -> str:
        """The end of a period, in words that can follow "by", "at" or "up to": "5 years", or "day 7"."""
        return self.clock.label(period) if self.clock.time_unit else f"{self.period} {period}"

    def times(self, periods: Iterable[int]) -> str:
        """Several times in a sentence: "1 year and 5 years", or "day 7, 14 and 30"."""
        if self.clock.time_unit:
            return in_a_row(map(self.time, periods))
        return f"{self.period} {in_a_row(map(str, periods))}"

    def by_time(self, time: int) -> str:
        return f"By {self.time(time)}"

    def stretch(self, first: int, last: int) -> str:
        """The time from the start of one period to the end of another: "1 to 3 years", or "day 3–7"."""
        if not self.clock.time_unit:
            return f"{self.period} {first}–{last}" if last > first else self.time(last)
        if first == 1:
            return f"up to {self.time(last)}"
        start, _, start_unit = self.time(first - 1).partition(" ")
        end = self.time(last)
        return f"{start} to {end}" if start_unit in end else f"{start} {start_unit} to {end}"

    def elapsed(self, periods: ArrayLike) -> np.ndarray:
        """Where the ends of these periods lie on an axis of time."""
        length, _ = self.clock.axis(self.horizon)
        return length * np.asarray(periods)

    @property
    def time_title(self) -> str:
        """The title of an axis or a column of times from `elapsed`: "Years", or "Day"."""
        _, unit = self.clock.axis(self.horizon)
        return sentence(unit or self.period)


LabelsLike = Labels | Mapping[str, str] | None


def _factors(term: str) -> list[str]:
    """The parts of an interaction. A colon inside brackets or backticks divides nothing, nor does one in prose."""
    factors = [""]
    depth = 0
    is_quoted = False
    for character in term:
        if character == "`":
            is_quoted = not is_quoted
        elif not is_quoted:
            depth += (character in "([") - (character in ")]")
        if character == ":" and depth == 0 and not is_quoted:
            factors.append("")
        else:
            factors[-1] += character
    return factors if all(factor and factor == factor.strip() for factor in factors) else [term]
