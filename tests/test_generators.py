"""The synthetic cohorts follow the models that are stated for them."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, ROOT, draw
from numpy.testing import assert_allclose

import analysis
from analysis.data.synthetic.icu import EFFECTS
from analysis.paper.claims import Claim, Measured, judge
from analysis.paper.power import power_study
from analysis.paper.simulation import simulation_study

GAMMA = [0.4, -0.4, 0.2, -0.2]


@pytest.mark.parametrize(("k", "q", "censoring"), [(5, 0.2, "weak"), (10, 0.8, "strong")])
def test_incidence_has_the_closed_form_and_gamma_is_recovered(k, q, censoring):
    scenario = analysis.Scenario(k, q, censoring)
    cohort, truth = scenario.draw(200_000, seed=1)
    ratio = np.exp(cohort.data[["x1", "x2", "x3", "x4"]].to_numpy() @ GAMMA)[:, None]
    closed_form = 1 - (1 - q + q * np.exp(-scenario.limits)) ** ratio
    assert_allclose(1 - np.cumprod(1 - truth, axis=1), closed_form, atol=1e-12)
    curves = analysis.aalen_johansen(cohort)
    assert_allclose(curves["event"], closed_form.mean(axis=0), atol=0.006)
    assert_allclose(curves["event"] + curves["competing"], np.arange(1, k) / k, atol=0.01)
    estimates = analysis.fit(cohort, FORMULA, "discrete").coefficients
    assert (np.abs(estimates["estimate"] - GAMMA) < 3.5 * estimates["std_error"]).all()


@pytest.mark.parametrize(("censoring", "base"), [("weak", 0.85), ("medium", 1), ("strong", 1.25)])
def test_censoring_is_the_papers(censoring, base):
    chances = base ** np.arange(5.0, 0, -1)
    expected = 1 - np.cumsum([0, *chances[:3]]) / chances.sum()
    assert_allclose(analysis.censoring_survival(draw(100_000, 1, 5, censoring=censoring)[0]), expected, atol=0.01)


def test_the_shipped_files_are_the_generators():
    external = analysis.synthetic_icu(2500, 2, sicker=0.4, rate_ratio=1.4, dropout=0.01)
    for name, frame in (("icu", analysis.synthetic_icu()), ("external", external)):
        pd.testing.assert_frame_equal(pd.read_csv(ROOT / "data" / f"synthetic_{name}.csv"), frame)
    assert_allclose(analysis.synthetic_icu()["status"].value_counts().sort_index(), [23, 158, 1695], atol=3)


def test_the_icu_effects_are_recovered():
    cohort = analysis.read_cohort(analysis.synthetic_icu(200_000, seed=1))
    estimates = analysis.fit(cohort, " + ".join(EFFECTS)).coefficients
    assert (np.abs(estimates["estimate"] - pd.Series(EFFECTS)) < 3.5 * estimates["std_error"]).all()


def test_the_adjustment_restores_the_level_of_an_estimated_model():
    table = simulation_study([analysis.Scenario(5, 0.8, "weak")], 400, 1000, ["fitted"], n_jobs=1).replications
    # Theory: P(2 chi-squared > 3.84) = 16.6%.
    assert (table["p_in_the_large"] < 0.05).mean() == pytest.approx(0.166, abs=0.05)
    assert (table["p_in_the_large_adjusted"] < 0.05).mean() == pytest.approx(0.05, abs=0.03)


def test_the_planted_faults_have_their_stated_size():
    means = power_study(10, [3000], n_jobs=1).groupby("fault")[["slope", "offset_intercept"]].mean()
    assert_allclose(means.loc["too high by 50%"], [1, -np.log(1.5)], atol=0.04)
    assert_allclose(means.loc["too extreme, true slope 0.6"], [0.6, 0], atol=0.04)
    assert means.loc["competing events taken as censored", "offset_intercept"] < -0.15


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [((0.1, 0.2), "holds"), ((0.2, 0.4), "undecided"), ((0.4, 0.5), "does not hold"), ((np.nan,) * 2, "not run")],
)
def test_a_claim_is_judged_by_its_whole_interval(interval, verdict):
    assert judge(Claim("", "", Measured(np.mean(interval), *interval), 0, 0.3)) == verdict
