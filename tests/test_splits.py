"""Repeated splits, and formulas compared on them."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, reread
from scipy import stats

import analysis
from analysis.studies.cross_validation import assign_folds
from analysis.studies.resampling import Bootstrap


def test_a_row_is_a_fit_on_the_learning_part_alone(learning):
    row = analysis.split_study(learning, FORMULA, splits=3, seed=7, n_jobs=1, times=[5]).loc[3]
    first, second = analysis.split_cohort(learning, 0.8, seed=7, split=3)
    assert (len(first), sorted([*first.data.index, *second.data.index])) == (640, list(learning.data.index))
    model = analysis.fit(reread(first.data), FORMULA)
    result = analysis.calibrate(model, reread(second.data))
    expected = [result.intercept, result.slope, model.smoothing, *result.tests["p_value"]]
    names = ["intercept", "slope", "smoothing", "p_overall", "p_in_the_large", "p_refinement"]
    assert row[names].tolist() == pytest.approx(expected)
    assert row["auc_5"] == pytest.approx(analysis.score(model, second, [5])["auc"][5])
    curve = analysis.decision_curve(model, second, 5, [analysis.aalen_johansen(second)["event"][5]])
    assert curve[["net_benefit", "treat_all"]].iloc[0].tolist() == pytest.approx([row["net_benefit_5"], 0])


def test_the_seed_decides_and_n_jobs_does_not(learning):
    serial, parallel, other = (
        analysis.split_study(learning, FORMULA, splits=6, seed=seed, n_jobs=jobs)
        for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
    assert not np.isin(other["slope"], serial["slope"]).any()


@pytest.mark.parametrize("rare", [(0, 1), ("usual", "rare")])
def test_failed_splits_keep_their_row_and_say_why(learning, rare):
    carriers = [np.flatnonzero(learning.status == 1)[0], np.flatnonzero(learning.status == 2)[0]]
    frame = learning.data.assign(mark=np.where(np.isin(np.arange(800), carriers), rare[1], rare[0]))
    with pytest.warns(analysis.SubcalWarning, match="splits could not be fitted"):
        study = analysis.split_study(reread(frame), "x1 + mark", splits=20, n_jobs=1)
    failed = study["failure"] != ""
    assert len(study) == 20
    assert 0 < failed.sum() < 20
    assert study["slope"].isna().equals(failed)
    assert study["failure"][failed].str.contains("constant|Separation").all()


def test_a_split_without_validation_events_is_explained(learning):
    few = learning.subset((learning.status != 1) | (np.cumsum(learning.status == 1) <= 5))
    study = analysis.split_study(few, "1", splits=12, n_jobs=1, smoothing=100)
    assert study.query("validation_events == 0")["failure"].str.contains("no event").tolist()[:1] == [True]


def test_paired_differences(learning):
    result = analysis.compare(learning, [FORMULA, "x3"], splits=10, times=[5], n_jobs=1)
    full, poor = (analysis.split_study(learning, text, 10, times=[5], n_jobs=1)["auc_5"] for text in (FORMULA, "x3"))
    row, paired = result.differences.loc["x3", "auc_5"], poor - full
    margin = stats.t.ppf(0.975, 9) * paired.std() * np.sqrt(1 / 10 + 1 / 4)
    assert row[["lower", "upper"]].tolist() == pytest.approx([paired.mean() - margin, paired.mean() + margin])
    assert row["difference"] < 0


def test_formulas_are_compared_on_the_same_patients(learning):
    frame = learning.data.assign(x2=learning.data["x2"].mask(learning.data.index <= 50))
    result = analysis.compare(reread(frame), ["x1", "x1 + x2"], splits=3, n_jobs=1)
    events = result.splits["validation_events"]
    assert (result.patients, events["x1"].tolist()) == (750, events["x1 + x2"].tolist())


def test_clusters_stay_whole_in_every_kind_of_fold(learning):
    family = np.sort(np.random.default_rng(1).integers(60, size=len(learning)))
    cohort = analysis.read_cohort(learning.data.assign(family=family), "period", "status", horizon=9, cluster="family")
    sizes = cohort.data["family"].value_counts()

    first, second = (set(part.data["family"]) for part in analysis.split_cohort(cohort))
    assert (len(first), len(second), first & second) == (48, 12, set())

    times_drawn = Bootstrap(1)(cohort, 1).learning.data["family"].value_counts() / sizes
    assert set(times_drawn.dropna() % 1) == {0}
    assert times_drawn.sum() == 60
    assert times_drawn.max() > 1

    assert set(pd.Series(assign_folds(cohort, seed=1)).groupby(family).nunique()) == {1}
