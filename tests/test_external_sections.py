"""What the reports say of missing covariates and of two cohorts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import analysis
from analysis.plots.labels import Labels
from analysis.report import present
from analysis.report.page import Page
from scripts.measure_external import draw, read


@pytest.fixture(scope="module")
def frame():
    return draw(300, np.random.default_rng(1))[0]


def about_missing(frame):
    page, cohort = Page(), read(frame)
    present.missing(page, cohort, analysis.complete_cases(cohort, "x0 + x1 + x2"), "x0 + x1 + x2")
    return page.record.content


def test_the_dropped_are_compared_and_the_option_is_named(frame):
    lacks = frame["x2"] > 1
    shown = about_missing(frame.assign(x0=frame["x0"].mask(lacks)))
    assert "--missing multiple" in shown["text"]["missing_advice"]
    row = pd.DataFrame(shown["tables"]["missing_comparison"]).set_index("of").loc["x2"]
    kept, dropped = frame["x2"][~lacks].mean(), frame["x2"][lacks].mean()
    assert_allclose(row, [kept, dropped, (dropped - kept) / frame["x2"].std()])


def test_a_lone_patients_values_are_not_shown(frame):
    shown = about_missing(frame.assign(x0=frame["x0"].mask(frame.index == 0)))
    assert list(shown["tables"]) == ["missing"]
    assert "missing_advice" not in shown["text"]
    shown = about_missing(frame.assign(x0=frame["x0"].mask(frame.index < 9), x1=frame["x1"].mask(frame.index == 9)))
    means = pd.DataFrame(shown["tables"]["missing_comparison"]).set_index("of")["incomplete"]
    assert means[["x0", "x1"]].isna().tolist() == [True, False]


def test_a_weighted_cohort_does_not_differ_from_itself(frame):
    page, cohort = Page(), read(frame.assign(w=np.where(frame["x0"] > 0, 5, 1)), weight="w")
    present.cohort_comparison(page, analysis.fit(cohort, "x0 + ward"), cohort)
    assert_allclose(pd.DataFrame(page.record.content["tables"]["cohort_comparison"])["difference_in_sd"], 0, atol=1e-12)


def test_a_curve_is_compared_by_its_column(frame):
    page = Page()
    model = analysis.fit(read(frame), "s(x0) + ns(x1, df=2)")
    present.cohort_comparison(page, model, read(frame.assign(x0=frame["x0"] + 1)))
    means = pd.DataFrame(page.record.content["tables"]["cohort_comparison"]).set_index("term")
    assert_allclose(means.loc[["x0", "x1"], "difference_in_sd"], [1 / frame["x0"].std(ddof=0), 0], atol=1e-12)


def test_a_published_equation_is_shown_by_its_labels(frame, tmp_path, capsys):
    text = "coefficients: {I(x0 - 1): -0.5}\nbaseline_survival: {9: 0.9}\n"
    text += "strata: {I(x1 > 0): {0: {centring: 0}, 1: {centring: 0.2}}}"
    (tmp_path / "score.yaml").write_text(text)
    page = Page(labels=Labels({"x0": "Dose"}))
    present.equation(page, analysis.read_equation(tmp_path / "score.yaml"), read(frame))
    shown = capsys.readouterr().out
    assert "Dose − 1" in shown
    assert "Baseline survival S, by period 9" in shown
    assert "x0" not in shown
