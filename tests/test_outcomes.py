"""Outcomes as cohorts are published: a time for each event, blank causes, and several codes for censored."""

import numpy as np
import pandas as pd
import pytest

import analysis
from analysis import InputError

EVENTS = pd.DataFrame(
    [
        (2.5, 1, 7, 1),  # Relapse, then death.
        (4, 0, 4, 1),  # Death alone.
        (3, 1, 3, 1),  # A tie.
        (5, 0, 6, 0),  # Known to be free of both up to 5.
        (1, 0, 8, 1),  # Death after the last look for a relapse.
        (np.nan, 0, 9, 0),
    ],
    columns=["rtime", "relapse", "dtime", "death"],
)


def read(frame=EVENTS, time="rtime,dtime", event="relapse,death"):
    return analysis.read_cohort(frame, time, event, "relapse", horizon=10, interval=1)


def test_the_first_event_counts():
    cohort = read()
    assert cohort.design.time.tolist() == [2.5, 4, 3, 5, 8, 9]
    assert (cohort.status.tolist(), cohort.warnings) == ([1, 2, 1, 0, 2, 0], [])
    with pytest.raises(InputError, match="'dtime', which is the outcome"):
        analysis.fit(cohort, "dtime")


def test_the_event_listed_first_wins_a_tie():
    assert read(time=["dtime", "rtime"], event=["death", "relapse"]).status.tolist() == [1, 2, 2, 0, 2, 0]


def test_a_time_that_is_its_own_flag():
    cohort = read(EVENTS.assign(relapse=EVENTS["rtime"].where(EVENTS["relapse"] == 1)), time="relapse,dtime")
    assert (cohort.design.time.tolist(), cohort.status.tolist()) == ([2.5, 4, 3, 6, 8, 9], [1, 2, 1, 0, 2, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "relapse"}, "a 0/1 column for each time"),
        ({"frame": EVENTS.assign(relapse=1)}, "time in 'rtime' is missing in row 6"),
        ({"frame": EVENTS.assign(rtime=EVENTS["rtime"].fillna(0) * EVENTS["relapse"])}, "is 0 where its event did not"),
    ],
)
def test_faulty_times(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_a_name_with_a_comma_is_tried_whole():
    frame = pd.DataFrame({"stay, days": [1, 2, 3], "status": ["ill", "alive, well", "alive"]})
    cohort = analysis.read_cohort(frame, "stay, days", "status", "ill", "alive, well")
    assert cohort.status.tolist() == [1, 0, 2]


def causes(*codes, censored):
    frame = pd.DataFrame({"day": 1, "status": codes})
    return analysis.read_cohort(frame, event_of_interest=codes[0], censored=censored)


@pytest.mark.parametrize("censored", ["0,9", [0, 9], (9.0, "0"), "9,0"])
def test_several_codes_for_censored(censored):
    assert causes(1, 0, 2, 9, censored=censored).status.tolist() == [1, 0, 2, 0]


@pytest.mark.parametrize("censored", ["blank", "", "NA", np.nan])
def test_a_blank_cause(censored):
    assert causes("heart", None, "cancer", censored=censored).status.tolist() == [1, 0, 2]
    assert causes(1, None, 2, 0, censored=[0, censored]).status.tolist() == [1, 0, 2, 0]


def test_a_blank_is_not_censored_unasked():
    with pytest.raises(InputError, match="add the word blank"):
        causes(1, None, 0, censored=0)


def test_a_forgotten_or_misspelt_code_for_censored():
    (caution,) = causes("ill", "alive", "lost to follow-up", censored="alive").warnings
    assert "add it to censored" in caution
    (caution,) = causes("ill", "alive", "moved", censored="alive,emigrated").warnings
    assert "'emigrated' does not occur" in caution
