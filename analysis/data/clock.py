"""Time as people say it, such as "5 years", and the periods that it stands for."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

import numpy as np

from analysis.base.errors import InputError, listing, require_count
from analysis.data.files.cells import tidy
from analysis.data.files.codes import several

Time = int | str

DAYS_IN = {
    "years": Fraction(1461, 4),
    "months": Fraction(1461, 48),
    "weeks": Fraction(7),
    "days": Fraction(1),
    "hours": Fraction(1, 24),
    "minutes": Fraction(1, 24 * 60),
    "seconds": Fraction(1, 24 * 60 * 60),
}
# "m" is absent on purpose: it may be months or minutes.
_ABBREVIATIONS = {
    **{"y": "years", "yr": "years", "mo": "months", "mon": "months", "mth": "months", "w": "weeks", "wk": "weeks"},
    **{"d": "days", "h": "hours", "hr": "hours", "min": "minutes", "sec": "seconds"},
}
_DECIMAL = r"(?:\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})(?:e[+-]?\d{1,2})?"
_QUANTITY = re.compile(rf"(?P<number>{_DECIMAL})(?: */ *(?P<divisor>{_DECIMAL}))?[ -]*(?P<unit>[a-z]*)\.?", re.ASCII)
_COUNTS_A_PART = re.compile(r"\d|\b(half|quarter|two|three|four|five|six|ten)\b")
_TOLERANCE = 1e-6


def _unit(word: str) -> str | None:
    singular = word.strip().lower().removesuffix("s")
    return f"{singular}s" if f"{singular}s" in DAYS_IN else _ABBREVIATIONS.get(singular)


def unit_named(word: object, name: str = "time_unit") -> str:
    """The unit of time that a word such as "Year" or "yrs" means, as in DAYS_IN."""
    unit = _unit(word) if isinstance(word, str) else None
    if unit is None:
        raise InputError(f"{name} has the unknown unit {word!r}. Use one of {listing(DAYS_IN)}.")
    return unit


def _parse(text: str, name: str) -> tuple[Fraction, str | None]:
    """The number in a text such as "5 years" or "1/12", and its unit if it has one."""
    parts = _QUANTITY.fullmatch(tidy(text).lower())
    if parts is None or Fraction(parts["number"]) == 0 or Fraction(parts["divisor"] or 1) == 0:
        raise InputError(
            f"{name} cannot be {text!r}. Write a number above 0, with a decimal point or as a fraction such as 1/12, "
            "or a number and a unit, such as '5 years'."
        )
    number = Fraction(parts["number"]) / Fraction(parts["divisor"] or 1)
    return number, unit_named(parts["unit"], name) if parts["unit"] else None


def is_spoken(time: object) -> bool:
    """Whether a time is text that ends in a word, such as "5 years", and so no bare number of periods."""
    return isinstance(time, str) and time.strip().rstrip(".")[-1:].isalpha()


def unit_of(text: str) -> str | None:
    """The unit of a time such as "5 yrs", as in DAYS_IN."""
    return _parse(text, "times")[1]


def each_time(times: object) -> list[object]:
    """One time or several, as a list. Commas divide a text only between times with units, since 1,5 may be 1.5."""
    if isinstance(times, np.ndarray):
        return times.ravel().tolist()
    if isinstance(times, str) and all(map(is_spoken, times.split(","))):
        return list(times.split(","))
    return several(times)


def exact_days(text: str, name: str) -> Fraction:
    """As `in_days`, but as a fraction."""
    number, unit = _parse(text, name)
    if unit is None:
        raise InputError(f"{name} needs a unit, as in '{text} days'.")
    return number * DAYS_IN[unit]


def in_days(text: str, name: str = "times") -> float:
    """The days in a time such as "5 years". A year has 365.25, and a month is a twelfth of it."""
    return float(exact_days(text, name))


def _is_whole(number: float) -> bool:
    return math.isclose(number, round(number), rel_tol=_TOLERANCE)


def _require_unit(time_unit: str | None, name: str, text: str) -> str:
    if time_unit is None:
        raise InputError(
            f"{name} is {text!r}, but the unit of the follow-up times is not known. Say what the time column is in "
            "with the option time_unit, such as days or years."
        )
    return time_unit


@dataclass(frozen=True)
class Clock:
    """How long a period is. Results are indexed by period, and the clock translates to and from people's words.

    Parameters
    ----------
    interval : float, optional
        The length of a period in the unit of the follow-up times. None means that those times are periods.
    time_unit : str, optional
        That unit, such as "days" or "years". Without it, times can only be counted in periods.
    """

    interval: float | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            object.__setattr__(self, "time_unit", unit_named(self.time_unit))

    @classmethod
    def of(cls, interval: float | str | None, time_unit: str | None) -> "Clock":
        """The clock for an interval as a user gives it: 0.25, "1/12" or "3 months"."""
        if interval is None:
            return cls(None, time_unit)
        if isinstance(interval, str):
            number, unit = _parse(interval, "interval")
            if unit is not None:
                source_unit = unit_named(_require_unit(time_unit, "interval", interval))
                number *= DAYS_IN[unit] / DAYS_IN[source_unit]
            return cls(float(number), time_unit)
        if not isinstance(interval, Real) or not 0 < float(interval) < np.inf:
            raise InputError(f"interval must be a number above 0, the length of one period, not {interval!r}.")
        return cls(float(interval), time_unit)

    def _length_in(self, unit: str) -> float:
        """A period's length in any unit. The clock must have a unit of its own."""
        return (self.interval or 1) * float(DAYS_IN[str(self.time_unit)] / DAYS_IN[unit])

    def period(self, time: object, name: str = "times") -> int:
        """The period that ends at a time such as "5 years". A bare number counts periods. `name` is for errors."""
        if not isinstance(time, str):
            return require_count(f"A bare number in {name} counts periods, so it", time)
        number, unit = _parse(time, name)
        if unit is None:
            return self.period(int(number) if number.denominator == 1 else float(number), name)
        _require_unit(self.time_unit, name, time)
        periods = float(number) / self._length_in(unit)
        if not _is_whole(periods):
            neighbours = [self.label(period) for period in (math.floor(periods), math.ceil(periods)) if period]
            raise InputError(
                f"{time!r} in {name} is {periods:.6g} periods of {self.label(1)}, so no period ends at it. Ask for "
                f"{' or '.join(map(repr, neighbours))}. Or leave out interval, and give the horizon and every time "
                "with a unit: periods are then chosen that end at them all."
            )
        return round(periods)

    def periods(self, times: object, name: str = "times") -> list[int]:
        """As `period`, for one time or several, in their order."""
        return [self.period(time, name) for time in each_time(times)]

    def _natural_unit(self) -> str | None:
        """The largest unit of which a period is a whole number. Nobody counts a long period in hours."""
        is_long = self._length_in("days") >= 1
        for unit, days in DAYS_IN.items():
            if _is_whole(self._length_in(unit)) and (days >= 1 or not is_long):
                return unit
        return None

    def _splits_days(self) -> bool:
        """Whether periods are hours although follow-up is not: periods of 18 hours end at 30 days and at 1 year."""
        return self._length_in("days") < 1 - _TOLERANCE and DAYS_IN[str(self.time_unit)] >= 1

    def _unit_for(self, period: float) -> str:
        """The unit in which people would give the end of this period."""
        natural_unit = self._natural_unit()
        if self._splits_days() and period * self._length_in("days") >= 1:
            candidates = ["years", "months"]
            otherwise = "days"
        elif natural_unit is None:
            candidates = ["years", "months", "days"]
            otherwise = str(self.time_unit)
        else:
            candidates = ["years"]
            otherwise = natural_unit
        for unit in candidates:
            if period and _is_whole(period * self._length_in(unit)):
                return unit
        return otherwise

    def label(self, period: float) -> str:
        """The end of a period in words: "5 years" or "15 months", and without a unit "period 6"."""
        if self.time_unit is None:
            return f"period {period:g}"
        unit = self._unit_for(period)
        amount = period * self._length_in(unit)
        number = str(round(amount)) if _is_whole(amount) else f"{amount:.6g}"
        return f"{number} {unit.removesuffix('s') if number == '1' else unit}"

    def axis(self, horizon: int) -> tuple[float, str | None]:
        """For an axis of time up to the horizon: the length of a period on it, and its unit."""
        if self.time_unit is None:
            return 1.0, None
        unit = self._unit_for(horizon)
        if horizon * self._length_in(unit) < 2:
            unit = self._unit_for(1)
        return self._length_in(unit), unit

    def round_periods(self, horizon: int) -> list[int]:
        """The periods that end at round times, such as whole years, if at least three do; and else all periods."""
        periods = range(1, horizon + 1)
        if self.time_unit is None:
            units = []
        elif self._splits_days():
            units = ["days"]
        else:
            units = ["years", "months"] if self._natural_unit() in ("years", "months", None) else []
        for unit in units:
            round_ones = [period for period in periods if _is_whole(period * self._length_in(unit))]
            if len(round_ones) >= 3:
                return round_ones
        return list(periods)

    def same_periods(self, other: "Clock") -> bool:
        """Whether both clocks' periods are equally long. If a unit is unknown, it is taken to be the other's."""
        if self.time_unit is None or other.time_unit is None:
            return math.isclose(self.interval or 1, other.interval or 1, rel_tol=_TOLERANCE)
        return math.isclose(self._length_in("days"), other._length_in("days"), rel_tol=_TOLERANCE)

    @property
    def interval_text(self) -> str | None:
        """A period's exact length as text, which gives the same periods in a file with another unit."""
        if self.time_unit is None:
            return None
        is_exact = math.isclose(in_days(self.label(1)), self._length_in("days"), rel_tol=1e-12)
        return self.label(1) if is_exact else f"{self.interval!r} {self.time_unit}"

    def label_cautions(self, period_label: str | None) -> list[str]:
        """A caution if periods are called by a unit, such as "year", that they cannot be."""
        words = (period_label or "").lower()
        claimed = _unit(words.rpartition(" ")[2])
        if claimed is None or _COUNTS_A_PART.search(words):
            return []
        # Without a unit, the label is right if any unit of the follow-up times would make it so.
        possible_clocks = [self] if self.time_unit else [Clock(self.interval, unit) for unit in DAYS_IN]
        if any(math.isclose(clock._length_in(claimed), 1, rel_tol=0.02) for clock in possible_clocks):
            return []
        length = self.label(1) if self.time_unit else f"{self.interval:g} units of the time column"
        mend = "Leave it out" if self.time_unit else "Set time_unit in its place"
        return [
            f"period_label is {period_label!r}, but a period is {length}, so that label would misstate every time. "
            f"{mend}, and times are given in words such as '15 months'."
        ]
