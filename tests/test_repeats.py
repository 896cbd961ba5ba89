"""Rows that are the same person get a caution, and wards, families and matched sets get none."""

import numpy as np
import pandas as pd
import pytest

import analysis
from scripts import measure_repeats


def people(size=300, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "day": rng.integers(1, 60, size),
            "status": rng.integers(0, 3, size),
            "age": rng.integers(30, 90, size),
            "sex": rng.choice(["female", "male"], size),
            "weight": rng.integers(50, 110, size),
            "height": rng.integers(150, 195, size),
            "pulse": rng.integers(50, 110, size),
        }
    )


def with_visits(frame):
    rows = frame.loc[frame.index.repeat(1 + frame.index % 3)]
    return rows.assign(age=rows["age"] + 6 * rows.groupby(level=0).cumcount()).reset_index(drop=True)


@pytest.mark.parametrize("key", [lambda number: 7001 + 13 * number, "K{:04}".format])
def test_visits_are_named_by_their_column_and_never_by_an_id(key):
    (caution,) = analysis.read_cohort(with_visits(people().assign(RANDID=list(map(key, range(300)))))).warnings
    assert "'RANDID'" in caution
    assert "600 rows would be 300 people" in caution
    assert str(key(1)) not in caution


def test_a_large_table_is_sampled_and_counted_whole():
    visits = with_visits(people(30_000).assign(nr=range(30_000))).sort_values("age")
    assert "60,000 rows would be 30,000 people" in analysis.read_cohort(visits).warnings[0]


def test_each_centre_may_number_its_own_people():
    frame = people().assign(site=np.arange(300) // 100, nr=np.arange(300) % 100)
    assert analysis.read_cohort(frame, centre="site").warnings == []
    assert "would be 300 people" in analysis.read_cohort(with_visits(frame), centre="site").warnings[0]


def test_a_counting_process():
    first = people()[["day", "status", "pulse"]].assign(nr=range(300), since=0)
    second = first.assign(since=first["day"], day=first["day"] + 9, pulse=people(seed=1)["pulse"])
    assert "'nr'" in analysis.read_cohort(pd.concat([first.assign(status=0), second], ignore_index=True)).warnings[0]


def test_copies_without_any_key():
    (caution,) = analysis.read_cohort(pd.concat([people()[["day", "status", "sex"]]] * 5, ignore_index=True)).warnings
    assert "5 stacked copies of 300 patients" in caution


def test_matched_sets_are_different_people():
    cases = people().assign(case=range(300))
    controls = people(seed=1).assign(**cases[["case", "age", "sex"]])
    assert analysis.read_cohort(pd.concat([cases, controls], ignore_index=True).assign(id=range(600))).warnings == []


def test_false_alarms_are_rare():
    assert measure_repeats.share_cautioned(measure_repeats.ordinary, 40, seed=7) <= 1 / 40


@pytest.mark.parametrize("kind", [measure_repeats.visits, measure_repeats.stays, measure_repeats.copies])
def test_power(kind):
    assert measure_repeats.share_cautioned(kind, 10, seed=7) >= 0.9
