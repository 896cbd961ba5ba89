"""What a cohort keeps besides its outcome: causes, clusters and stacked imputations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from test_repeats import people, with_visits

import analysis
from analysis import InputError

CODES = ["alive", "relapse", "death", "second cancer"]
CAUSES = people().assign(status=np.random.default_rng(5).choice(CODES, 300))


def read_causes(event):
    return analysis.read_cohort(CAUSES, event_of_interest=event, censored="alive", horizon=40)


@pytest.mark.parametrize("other", CODES[1:])
def test_another_cause_is_the_cohort_as_read_for_it(other):
    cohort = read_causes("relapse").subset(slice(100, None)).for_cause("second cancer").for_cause(other.upper())
    expected = read_causes(other).subset(slice(100, None))
    assert_array_equal(cohort.status, expected.status)
    assert cohort.codes.equals(expected.codes)
    assert cohort.causes[0] == other
    written = CAUSES["status"].where(CAUSES["day"] <= 40, "alive")[100:]
    assert np.array(["alive", *cohort.causes])[cohort.cause].tolist() == written.tolist()


def test_two_causes():
    cohort = analysis.read_cohort(people())
    assert cohort.causes == ("1", "2")
    assert_array_equal(cohort.for_cause(2).status, np.array([0, 2, 1])[people()["status"]])
    with pytest.raises(InputError, match="no cause 0"):
        cohort.for_cause(0)


def test_clusters_let_ids_repeat_and_follow_the_patients():
    frame = with_visits(people().assign(id=range(300)))
    assert "set cluster to 'id'" in analysis.read_cohort(frame).warnings[0]
    cohort = analysis.read_cohort(frame, id="id", cluster="id")
    assert (cohort.cluster, cohort.warnings) == ("id", [])
    assert cohort.subset([5, 0, 3]).with_columns(["age"]).design.cluster.tolist() == [2, 0, 2]


def test_ids_count_within_a_centre_but_other_clusters_span_centres():
    frame = people().assign(site=np.arange(300) // 100, id=np.arange(300) % 50)
    assert len(set(analysis.read_cohort(frame, id="id", cluster="id", centre="site").design.cluster)) == 150
    assert len(set(analysis.read_cohort(frame, cluster="id", centre="site").design.cluster)) == 50


@pytest.mark.parametrize(("family", "message"), [(1, "one cluster"), ([None, 1, 2] * 100, "missing in row 1")])
def test_faulty_clusters(family, message):
    with pytest.raises(InputError, match=message):
        analysis.read_cohort(people().assign(family=family), cluster="family")


def test_the_outcome_is_no_cluster():
    with pytest.raises(InputError, match="which is the outcome"):
        analysis.read_cohort(people(), cluster="status")


ORIGINAL = people(60).astype({"age": float})
ORIGINAL.loc[[3, 7], "age"] = np.nan
ORIGINAL.loc[[7, 9], "sex"] = None
COPIES = [ORIGINAL.fillna({"age": 40 + copy, "sex": ["female", "male"][copy % 2]}) for copy in range(3)]


def stacked(copy=".imp", id=".id", with_original=True, incomplete_only=False):
    copies = [each[ORIGINAL.isna().any(axis=1)] if incomplete_only else each for each in COPIES]
    frames = dict(enumerate([ORIGINAL, *copies]))
    frame = pd.concat(frames, names=[copy, id]).reset_index()
    return frame if with_original else frame[frame[copy] > 0].reset_index(drop=True)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (stacked(), {}),
        (stacked(with_original=False), {}),
        (stacked().sort_values([".id", ".imp"], ascending=[True, False]), {}),
        (stacked("_mi_m", "_mi_id"), {}),
        (stacked("_mi_m", "_mi_id", incomplete_only=True), {}),
        (stacked("copy", "nr", incomplete_only=True), {"imputation": "copy", "id": "nr"}),
        (stacked("copy").drop(columns=".id"), {"imputation": "copy"}),
    ],
)
def test_stacked_imputations(frame, options):
    cohort = analysis.read_cohort(frame, **options)
    assert ["3 stacked copies of 60 patients" in caution for caution in cohort.warnings] == [True] * (not options)
    assert_array_equal(cohort.period, ORIGINAL["day"])
    assert_array_equal(cohort.data[["age", "sex"]].isna(), ORIGINAL[["age", "sex"]].isna())
    rows = [9, 3, 3, 20]
    for completed, expected in zip(cohort.subset(rows).with_columns(["age", "sex"]).completed(), COPIES, strict=True):
        assert completed.data.to_numpy().tolist() == expected.loc[rows, ["age", "sex"]].to_numpy().tolist()
        assert completed.data.index.equals(cohort.data.index[rows])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (stacked().assign(day=lambda frame: frame["day"].mask(frame.index == 70, 99)), "'day' differs.*row 11"),
        (stacked(with_original=False).head(170), "absent from a copy"),
        (stacked().drop(index=63), "absent from a copy.*row 4"),
        (stacked().drop(index=0), "not in the first copy"),
        (stacked().head(120), "fewer than two imputed copies"),
    ],
)
def test_faulty_stacks(frame, message):
    with pytest.raises(InputError, match=message):
        analysis.read_cohort(frame)


def test_one_copy_is_a_plain_cohort_and_unknown_stacks_name_the_option():
    assert analysis.read_cohort(COPIES[0].assign(**{".imp": 1})).imputations == ()
    assert "set imputation to" in analysis.read_cohort(stacked("copy", "nr")).warnings[0]
