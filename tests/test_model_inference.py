"""A model's intervals for risks and its tests of terms, against statsmodels, derivatives and a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FORMULA, reread
from numpy.testing import assert_allclose
from scipy import stats

import analysis
from analysis.model.fitting import FineGray
from scripts import measure_model


@pytest.fixture(scope="module")
def cohort(learning):
    wards = np.random.default_rng(0).choice(["east", "north", "west"], len(learning))
    return reread(learning.data.assign(ward=wards))


def cloglog(risk):
    return np.log(-np.log1p(-np.asarray(risk)))


@pytest.mark.parametrize(
    ("formula", "options", "changes"),
    [
        (FORMULA, {}, {}),
        ("x1 + ward", {"baseline": "discrete", "link": "probit"}, {"parameter_df": np.arange(9.0, 21)}),
        ("s(x1) + varying(x2) + varying(ward)", {"link": "logit", "smoothing": 5}, {}),
        (FORMULA, {}, {"recalibration": (-0.4, 0.7)}),
    ],
)
def test_a_risks_interval_is_the_delta_methods(cohort, formula, options, changes):
    model = replace(analysis.fit(cohort, formula, **options), baseline_bias=None, **changes)
    patients = cohort.data.head(4)

    def scaled_risks(step):
        return cloglog(replace(model, parameters=model.parameters + step).predict_incidence(patients, [7, 2])).ravel()

    steps = 1e-5 * np.eye(len(model.parameters))
    gradient = np.array([scaled_risks(step) - scaled_risks(-step) for step in steps]) / 2e-5
    margin = stats.t.ppf(0.975, min(model.degrees_of_freedom, 1e12)) * np.sqrt(
        np.diag(gradient.T @ model.covariance @ gradient)
    )

    risks = model.predict_risk(patients, [7, 2])
    assert risks.index.tolist() == [(patient, time) for patient in patients.index for time in (7, 2)]
    assert_allclose(cloglog(risks), scaled_risks(0)[:, None] + np.outer(margin, [0, -1, 1]), atol=1e-6)


def test_the_intervals_cover_the_true_risk():
    study = measure_model.STUDIES["P-spline baseline"]
    covered = np.mean([measure_model.coverage(study, 1000, seed) for seed in range(60)])
    assert 0.92 < covered < 0.98


def test_the_baselines_bias_is_its_observed_against_expected_and_is_saved(tmp_path):
    study = measure_model.STUDIES["A hazard that starts high"]
    frame = measure_model.drawn(study, 4000, np.random.default_rng(0))
    cohort = measure_model.read(frame)
    analysis.fit(cohort, study.formula, link="logit", smoothing=1e4).save(tmp_path / "model.json")
    model = analysis.load_model(tmp_path / "model.json")

    rows = analysis.person_periods(cohort).assign(hazard=model.predict_hazard(cohort).ravel())
    sums = rows.eval("excess = weight * (y - hazard) \n variance = weight * hazard * (1 - hazard)")
    sums = sums.groupby("period")[["excess", "variance"]].sum().cumsum()
    assert_allclose(model.baseline_bias, sums["excess"] / sums["variance"], atol=1e-4)

    patient = frame.head(1)
    truth = measure_model.hazards_in(study, patient)[0, 0]
    assert replace(model, baseline_bias=None).predict_risk(patient, 1)["risk_upper"].item() < truth
    assert truth < model.predict_risk(patient, 1)["risk_upper"].item()


def test_a_patient_with_a_gap_keeps_a_row_and_its_label(cohort, model):
    patients = cohort.data.head(2).set_axis(["a", "b"])
    patients.loc["a", "x1"] = np.nan
    with pytest.warns(analysis.SubcalWarning, match="no prediction: 1"):
        risks = model.predict_risk(patients)
    assert risks.loc["a", 9].isna().all()
    assert risks.loc["b", 9]["risk"] == pytest.approx(model.predict_incidence(cohort)[1, -1])


def test_a_risk_of_zero_before_the_first_event_has_no_interval(learning):
    late = reread(learning.data.assign(period=learning.data["period"] + 1))
    risks = analysis.fit(late, "x1", "discrete").predict_risk(late.data.head(1), [1, 2])
    assert risks["risk_upper"].isna().tolist() == [True, False]


def test_term_tests_equal_those_of_statsmodels(cohort):
    rows = analysis.person_periods(cohort).query("weight > 0")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    formula = "ward * x3 + bs(x1, knots=[0])"
    peer = sm.GLM.from_formula(f"y ~ C(period) + x2 + {formula}", rows, family=family, var_weights=rows["weight"])
    expected = peer.fit(tol=1e-12).wald_test_terms(scalar=True).table

    tests = analysis.fit(cohort, f"I(x2 * 1e6) + {formula}", "discrete").term_tests
    terms = ["x2", *tests.index[1:]]
    assert len(tests) == 5
    assert_allclose(tests, expected.loc[terms, ["statistic", "df_constraint", "pvalue"]].astype(float), rtol=1e-4)


def test_a_penalised_terms_test_runs_from_the_straight_lines_to_the_unpenalised_one(cohort):
    def test_of(formula, term, smoothing):
        return analysis.fit(cohort, formula, "discrete", smoothing=smoothing).term_tests.loc[term]

    assert_allclose(test_of("s(x1)", "s(x1)", 1e9), test_of("x1", "x1", 0), rtol=1e-3)
    assert_allclose(test_of("s(x1, 4)", "s(x1, 4)", 0), test_of("poly(x1, 3)", "poly(x1, 3)", 0), rtol=1e-5)
    assert test_of("varying(x1)", "varying(x1)", 1e9)["df"] == pytest.approx(1, abs=1e-3)
    assert test_of("varying(x1)", "varying(x1)", 0)["df"] == pytest.approx(5)


@pytest.mark.parametrize("term", ["s(x1)", "varying(x1)"])
def test_a_penalised_terms_df_is_twice_the_trace_less_that_of_the_square(cohort, term):
    scaled = reread(cohort.data.assign(x1=10 * cohort.data["x1"]))
    model = analysis.fit(scaled, term, "discrete", smoothing=2)
    size = 9 if term == "s(x1)" else 5
    # A varying() column is standardised before its penalty applies.
    penalty = 2 * (np.arange(size) > 0) * (1 if term == "s(x1)" else scaled.data["x1"].var(ddof=0))
    shrinkage = np.eye(size) - model.covariance[-size:, -size:] * penalty
    assert np.trace(shrinkage) == pytest.approx(model.term_edf[term])
    assert model.term_tests.loc[term, "df"] == pytest.approx(np.trace(2 * shrinkage - shrinkage @ shrinkage))


def test_every_band_and_test_uses_the_degrees_of_freedom(cohort, tmp_path):
    normal = analysis.fit(cohort, "s(x1) + varying(x2) + ward", smoothing=3)
    replace(normal, parameter_df=np.full(len(normal.parameters), 8.0)).save(tmp_path / "model.json")
    few = analysis.load_model(tmp_path / "model.json")

    def margins(model):
        tables = [model.coefficients, model.smooth_effect("s(x1)"), model.varying_effects()]
        tables.append(pd.DataFrame(cloglog(model.baseline_curve()[["lower", "upper"]]), columns=["lower", "upper"]))
        return np.concatenate([table["upper"] - table["lower"] for table in tables])

    assert_allclose(margins(few) / margins(normal), stats.t.ppf(0.975, 8) / stats.norm.ppf(0.975))
    z = few.coefficients["estimate"] / few.coefficients["std_error"]
    assert_allclose(few.coefficients["p_value"], 2 * stats.t.sf(abs(z), 8))
    ward = few.term_tests.loc["ward"]
    assert ward["p_value"] == pytest.approx(stats.f.sf(ward["statistic"] * 7 / 16, 2, 7))


def test_either_reference_patient_of_the_baseline_gives_the_risk_by_hand(learning):
    cohort = reread(learning.data.assign(year=2015 + learning.data["x1"] * 10))
    model = analysis.fit(cohort, "year + x3")
    values = cohort.data[["year", "x3"]]
    curve = model.baseline_curve()
    for reference, origin in (("zero", 0), ("means", values.mean())):
        predictor = (values - origin).iloc[0] @ model.coefficients["estimate"]
        from_coefficients = -np.expm1(-np.exp(curve[f"coefficient_at_{reference}"] + predictor).cumsum())
        from_risks = -np.expm1(np.log1p(-curve[f"risk_at_{reference}"]) * np.exp(predictor))
        assert_allclose([from_coefficients, from_risks], model.predict_incidence(cohort)[[0, 0]], rtol=1e-8)


@pytest.fixture(scope="module")
def sites(learning):
    """16 sites of unequal size, without censoring, so that leaving one out changes no other patient's weight."""
    frame = learning.data.query("status > 0")
    site = np.random.default_rng(0).choice(16, len(frame), p=np.arange(5, 21) / 200)
    return frame.assign(site=site, volume=site**2 / 100)


@pytest.mark.parametrize(("formula", "link"), [("x1 + volume", "cloglog"), ("varying(x1) + volume", "logit")])
def test_with_clusters_the_errors_are_those_of_refitting_without_each(sites, formula, link):
    def fitted(frame, **design):
        cohort = analysis.read_cohort(frame, "period", "status", horizon=9, **design)
        return FineGray(formula, "discrete", link, smoothing=1e-6)(cohort)

    model = fitted(sites, cluster="site")
    changes = [fitted(sites[sites["site"] != site]).gamma - model.gamma for site in range(16)]
    jackknife = np.sqrt(15 / 16 * np.sum(np.square(changes), axis=0))
    # The model takes one Newton step in place of each refit, which is not exact for the most influential site.
    assert_allclose(model.coefficients["std_error"], jackknife, rtol=0.08)
    assert model.clusters == 16
    shares = sites["site"].value_counts(normalize=True)
    assert model.degrees_of_freedom == pytest.approx(1 / np.sum(shares**2) - 1)


@pytest.mark.parametrize(("formula", "link"), [("x1 + x2", "cloglog"), ("varying(x1)", "probit")])
def test_the_clusters_information_adds_up_to_the_cohorts(learning, formula, link):
    solution = FineGray(formula, link=link, smoothing=1).solve(learning)
    groups = [np.arange(first, len(learning), 3) for first in range(3)]
    parts = [solution.likelihood.of_patients(rows).expected_information(solution.beta) for rows in groups]
    assert_allclose(sum(parts), solution.likelihood.expected_information(solution.beta), rtol=1e-8, atol=1e-8)
