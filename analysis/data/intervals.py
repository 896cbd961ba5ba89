"""The length and number of a cohort's periods, which subcal chooses unless the user does."""

import math
from collections.abc import Sequence
from fractions import Fraction

from analysis.base.errors import InputError
from analysis.base.limits import MAX_HORIZON
from analysis.data.clock import DAYS_IN, Clock, Time, each_time, exact_days, is_spoken, unit_of
from analysis.data.endings import Endings
from analysis.data.times import resolution

# About this many periods are fine enough for any baseline, and few enough to be quick.
_IDEAL_PERIODS = 100
_FEW_PERIODS = 12
_FEWEST_WEEKS = 6
_MOST_UNITS = 100_000


def _common_divisor(lengths: Sequence[Fraction]) -> Fraction:
    """The longest length of which each of these is a whole multiple."""
    numerator = math.gcd(*(length.numerator for length in lengths))
    denominator = math.lcm(*(length.denominator for length in lengths))
    return Fraction(numerator, denominator)


def _whole_parts(step: Fraction, unit: str) -> list[Fraction]:
    """The lengths that divide the step and are a whole number of this unit, shortest first. All are in days."""
    amount = step / DAYS_IN[unit]
    if amount.denominator > 1 or amount > _MOST_UNITS:
        return []
    divisors = [part for part in range(1, amount.numerator + 1) if amount.numerator % part == 0]
    return [part * DAYS_IN[unit] for part in divisors]


def _round_lengths(step: Fraction, last_day: Fraction, in_weeks: bool) -> list[Fraction]:
    """Round lengths that divide the step: weeks if the user counts `in_weeks`, else months, days or hours."""
    weeks = _whole_parts(step, "weeks")
    if in_weeks and weeks and last_day >= _FEWEST_WEEKS * DAYS_IN["weeks"]:
        return weeks
    lengths = _whole_parts(step, "months") or _whole_parts(step, "days") or _whole_parts(step, "hours") or [step]
    shortest = lengths[0]
    if last_day / shortest < _FEW_PERIODS:
        lengths += [shortest / 2, shortest / 4]
    return lengths


def clock_for(times: Sequence[object], time_unit: str, smallest_step: float = 0) -> Clock:
    """A clock whose periods end at each of these times, and if possible no shorter than the `smallest_step`.

    A bare number counts periods, so with one among the times a period is one `time_unit`.
    """
    if not all(map(is_spoken, times)):
        return Clock(1.0, time_unit)
    days = [exact_days(str(time), "horizon or times") for time in times]
    step = _common_divisor(days)
    last_day = max(days)

    # Months that were rounded to 0.08 years must not seem coarser than a month.
    shortest = 0.95 * smallest_step * DAYS_IN[time_unit]
    in_weeks = all(unit_of(str(time)) == "weeks" for time in times)
    lengths = [length for length in _round_lengths(step, last_day, in_weeks) if length >= shortest]

    def distance_from_ideal(length: Fraction) -> float:
        periods = last_day / length
        return abs(math.log(periods / _IDEAL_PERIODS))

    best = min(lengths, key=distance_from_ideal, default=step)
    return Clock(float(best / DAYS_IN[time_unit]), time_unit)


def clock_and_horizon(
    endings: Endings, interval: float | str | None, horizon: Time | None, times: Time | Sequence[Time] | None
) -> tuple[Clock, int]:
    """The clock and the number of periods that `read_cohort`'s arguments ask for."""
    asked = [] if times is None else each_time(times)
    if horizon is None and not asked:
        raise InputError("Set horizon: how long to follow the patients, such as '5 years', or a number of periods.")
    if interval is None and endings.unit is not None:
        ends = asked if horizon is None else [horizon, *asked]
        clock = clock_for(ends, endings.unit, resolution(endings.time))
    else:
        clock = Clock.of(interval, endings.unit)
    periods = max(clock.periods(asked)) if horizon is None else clock.period(horizon, "horizon")
    if periods > MAX_HORIZON and clock.time_unit is not None:
        raise InputError(
            f"The horizon is {periods:,} periods of {clock.label(1)}, which is above the limit of {MAX_HORIZON:,}. "
            "Set a longer interval, or give the horizon and all times in one unit, such as '1 year' and '5 years'."
        )
    if periods > MAX_HORIZON:
        raise InputError(
            f"A horizon of {periods:,} periods is above the limit of {MAX_HORIZON:,}. The horizon counts "
            "periods, not units of time: set interval to the length of a period (30 turns days into months)."
        )
    return clock, periods
