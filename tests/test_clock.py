"""Times in people's words mean the periods that a calendar gives, and periods are put back into true words."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import analysis
from analysis import InputError
from analysis.data.clock import Clock, in_days

QUARTERS = Clock(0.25, "years")
DAYS = np.random.default_rng(0).integers(1, 4000, 400)
STATUS = np.random.default_rng(1).integers(0, 3, 400)


def read(times=DAYS, asked=None, **options):
    return analysis.read_cohort(pd.DataFrame({"day": times, "status": STATUS}), times=asked, **options)


@pytest.mark.parametrize("time", ["5 years", "5y", "5-Year", "60 months", "1826.25 days", "10/2 yrs", 20, "20", 20.0])
def test_ways_to_say_five_years(time):
    assert QUARTERS.period(time) == 20


@pytest.mark.parametrize(
    ("clock", "time", "message"),
    [
        (QUARTERS, "4 months", "1.33333 periods of 3 months.*'3 months' or '6 months'.*leave out interval"),
        (Clock(365, "days"), "5 years", "'1825 days' or '2190 days'"),
        (Clock(0.25), "5 years", "option time_unit"),
        (QUARTERS, "5 m", "unknown unit 'm'"),
        (QUARTERS, 2.5, "counts periods"),
        *[(QUARTERS, text, "cannot be") for text in ("0 years", "1/0 years", "-1 year", "five years", "", "1,5 years")],
    ],
)
def test_times_that_end_no_period(clock, time, message):
    with pytest.raises(InputError, match=message):
        clock.period(time)


@pytest.mark.parametrize(
    ("clock", "period", "words"),
    [
        (QUARTERS, 5, "15 months"),
        (QUARTERS, 4, "1 year"),
        (Clock(30.4375, "days"), 60, "5 years"),
        (Clock(1, "days"), 28, "28 days"),
        (Clock(7, "days"), 12, "12 weeks"),
        (Clock(24, "hours"), 3, "3 days"),
        (Clock(0.25, "days"), 3, "18 hours"),
        (Clock(0.75, "days"), 40, "30 days"),
        (Clock(0.75, "days"), 41, "30.75 days"),
        (Clock(0.125, "days"), 487, "2 months"),
        (Clock(1, "hours"), 48, "48 hours"),
        (Clock(365, "days"), 5, "1825 days"),
        (Clock(0.1, "years"), 3, "0.3 years"),
        (Clock(0.25), 6, "period 6"),
    ],
)
def test_labels(clock, period, words):
    assert clock.label(period) == words


@given(
    unit=st.sampled_from(["hours", "days", "weeks", "months", "years"]),
    interval=st.sampled_from([1 / 12, 0.1, 0.25, 1, 2, 7, 24, 30, 30.4375, 30.44, 365, 365.25]),
    period=st.integers(1, 500),
)
def test_a_label_and_an_axis_never_misstate_the_time(unit, interval, period):
    clock = Clock(interval, unit)
    days = period * interval * {"hours": 1 / 24, "days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}[unit]
    assert in_days(clock.label(period)) == pytest.approx(days, rel=1e-5)
    length, axis_unit = clock.axis(period)
    assert period * length * in_days(f"1 {axis_unit}") == pytest.approx(days)
    assert Clock.of(clock.interval_text, "minutes").same_periods(clock)
    assert not Clock(interval * 1.001, unit).same_periods(clock)


@pytest.mark.parametrize(
    ("clock", "label", "is_wrong"),
    [
        (Clock(0.25), "year", True),
        (Clock(2), "ICU day", True),
        (QUARTERS, "Year", True),
        (Clock(1, "days"), "month", True),
        (Clock(1 / 12), "month", False),
        (Clock(30), "month", False),
        (Clock(), "day", False),
        (Clock(0.5), "half year", False),
        (Clock(2), "two-day period", False),
    ],
)
def test_a_label_that_would_misstate_the_time(clock, label, is_wrong):
    assert bool(clock.label_cautions(label)) == is_wrong


def test_a_list_in_one_text():
    assert QUARTERS.periods("6 months,\xa01 year") == [2, 4]
    with pytest.raises(InputError, match="decimal point"):
        QUARTERS.periods("1,5 years")


def test_round_periods():
    assert Clock(0.75, "days").round_periods(13) == [4, 8, 12]
    assert QUARTERS.round_periods(22) == [4, 8, 12, 16, 20]
    assert Clock(1, "days").round_periods(4) == Clock().round_periods(4) == [1, 2, 3, 4]


def test_the_same_cohort_in_any_unit():
    spoken = {"interval": "3 months", "horizon": "5 years"}
    start = pd.Timestamp("2001-01-01")
    dates = pd.DataFrame({"a": start, "e": start + pd.to_timedelta(DAYS, "D"), "status": STATUS})
    for cohort in (
        read(time_unit="days", **spoken),
        read(DAYS / 365.25, time_unit="Years", **spoken),
        read(DAYS / 30.4375, time_unit="months", interval="6/2", horizon=20),
        read(pd.to_timedelta(DAYS, "D"), **spoken),
        analysis.read_cohort(dates, start="a", end="e", **spoken),
        analysis.read_cohort(dates, start="a", end="e", time_unit="years", interval=0.25, horizon=20),
    ):
        assert_array_equal(cohort.period, np.minimum(np.ceil(DAYS * 4 / 365.25), 21))
        assert cohort.clock.same_periods(QUARTERS)
        assert cohort.in_spoken_time
        assert "horizon 5 years" in repr(cohort.subset(slice(50)))
    assert not analysis.read_cohort(dates, start="a", end="e", interval=30).in_spoken_time


@pytest.mark.parametrize(
    ("times", "unit", "horizon", "asked", "period"),
    [
        (DAYS, "days", "5 years", ["1 year"], "1 month"),
        (DAYS, "days", "30 years", None, "4 months"),
        (DAYS, "days", None, ["30 days", "90 days"], "1 day"),
        (DAYS, "days", "1 year", ["30 days"], "18 hours"),
        (DAYS, "days", "26 weeks", ["4 wk"], "1 week"),
        (DAYS, "days", "182 days", ["28 days"], "2 days"),
        (DAYS, "days", 400, ["30 days"], "1 day"),
        (DAYS // 365 + 1, "years", "10 years", None, "1 year"),
        ((DAYS // 182 + 1) / 2, "years", "5 years", None, "6 months"),
        (DAYS / 365.25, "years", "5 years", [3], "1 year"),
        (DAYS / 50, "hours", "2 days", None, "6 hours"),
    ],
)
def test_chosen_periods_end_at_every_asked_time(times, unit, horizon, asked, period):
    cohort = read(times, asked, time_unit=unit, horizon=horizon)
    assert cohort.clock.label(1) == period
    assert max(cohort.clock.periods([horizon or 1, *(asked or [])])) == cohort.horizon


def test_the_incidence_by_a_spoken_time_is_the_share_who_had_the_event():
    frame = pd.DataFrame({"day": DAYS, "status": 1 + STATUS % 2})
    cohort = analysis.read_cohort(frame, censored=None, time_unit="days", horizon="7 years", times="18 months")
    incidence = analysis.aalen_johansen(cohort)["event"][cohort.clock.periods(["18 months", "7 years"])]
    assert_allclose(incidence, [np.mean((frame["day"] <= day) & (frame["status"] == 1)) for day in (547, 2556)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "5 years"}, "option time_unit"),
        ({"interval": "3 months"}, "option time_unit"),
        ({"time_unit": "fortnights"}, "unknown unit"),
        ({"time_unit": "days", "horizon": "5 years", "interval": 30}, "no period ends at it"),
        ({"time_unit": "days", "horizon": "5 years", "asked": "28 days"}, "above the limit.*one unit"),
        ({"time_unit": "years", "horizon": "6 months"}, "check that the times are in years"),
        ({"horizon": None}, "Set horizon"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_the_mend_for_follow_up_cut_at_day_1825_works():
    cut = np.minimum(DAYS, 1825)
    assert "'1825 days'" in read(cut, time_unit="days", horizon="5 years").warnings[0]
    assert read(cut, time_unit="days", horizon="1825 days").warnings == []
