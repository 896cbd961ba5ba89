"""The length of a period, where the user leaves it to subcal."""

import math
from collections.abc import Sequence
from fractions import Fraction

from analysis.data.clock import DAYS_IN, Clock, exact_days, is_spoken, unit_of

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


def clock_for(times: Sequence[object], time_unit: str, resolution: float = 0) -> Clock:
    """A clock whose periods end at each of these times, and if possible are as long as the follow-up's `resolution`.

    A bare number counts periods, so with one among the times a period is one `time_unit`.
    """
    if not all(map(is_spoken, times)):
        return Clock(1.0, time_unit)
    days = [exact_days(str(time), "horizon or times") for time in times]
    step = _common_divisor(days)
    last_day = max(days)

    # Months that were rounded to 0.08 years must not seem coarser than a month.
    shortest = 0.95 * resolution * DAYS_IN[time_unit]
    in_weeks = all(unit_of(str(time)) == "weeks" for time in times)
    lengths = [length for length in _round_lengths(step, last_day, in_weeks) if length >= shortest]

    def distance_from_ideal(length: Fraction) -> float:
        periods = last_day / length
        return abs(math.log(periods / _IDEAL_PERIODS))

    best = min(lengths, key=distance_from_ideal, default=step)
    return Clock(float(best / DAYS_IN[time_unit]), time_unit)
