"""Times in the file of an equation or an update. A number counts periods; text such as "5 years" has a unit."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

from analysis.base.errors import InputError, require_count
from analysis.base.limits import MAX_HORIZON
from analysis.base.yaml_file import Value
from analysis.data.clock import Clock, in_days, is_spoken
from analysis.model.published.typed_file import number

Figure = TypeVar("Figure")
_SECONDS_A_DAY = 86_400


def by_period(value: Value, what: str, clock: Clock) -> dict[int, Value]:
    """Entries whose names are times, by the periods that end then, in ascending order."""
    if not isinstance(value, dict) or not value:
        raise InputError(
            f"{what} must name its periods or times, as in {{10: ...}} for the end of period 10, or {{5 years: ...}}."
        )
    name = f"each period of {what}"
    periods = {}
    for time, item in value.items():
        if is_spoken(time) and clock.time_unit is None:
            raise InputError(f"{what} names the time {time!r}, so the file needs an interval, such as '1 month'.")
        count = clock.period(time, f"each time of {what}") if is_spoken(time) else number(time, name)
        period = require_count(name, count, 1, MAX_HORIZON)
        if period in periods:
            raise InputError(f"{what} names a period twice. Keep one.")
        periods[period] = item
    return {period: periods[period] for period in sorted(periods)}


def clock_of(interval: Value, times: Iterable[str] = ()) -> Clock:
    """A file's clock: by its `interval`, or else with the longest periods that end at all of its `times`."""
    if interval is not None:
        if not isinstance(interval, str) or not is_spoken(interval):
            raise InputError(f"interval must be a length of time with its unit, such as '1 month', not {interval!r}.")
        return Clock(in_days(interval), "days")
    times = list(times)
    spoken = [time for time in times if is_spoken(time)]
    if not spoken:
        return Clock()
    if len(spoken) < len(times):
        raise InputError("some times have a unit and others count periods. Give them all a unit, as in '5 years'.")
    seconds = [round(in_days(time) * _SECONDS_A_DAY) for time in spoken]
    return Clock(math.gcd(*seconds) / _SECONDS_A_DAY, "days")


def time_name(period: int, clock: Clock) -> str | int:
    """How a file names the end of a period."""
    return clock.label(period) if clock.time_unit else period


def in_periods_of(other: Clock, by_time: Mapping[int, Figure], clock: Clock, what: str) -> dict[int, Figure]:
    """Figures by the periods of `clock`, which has a unit, by those of an `other` clock that end at the same times."""
    return {other.period(clock.label(period), what): figure for period, figure in by_time.items()}


def format_version(clock: Clock, is_bounded: bool) -> int:
    """Version 2 added units, and an update's floor and ceiling. A file without them stays open to older releases."""
    return 2 if clock.time_unit or is_bounded else 1
