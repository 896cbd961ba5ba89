"""Clustered patients: the jackknife against leaving each site out, against R, and on sites drawn at random."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import analysis
from analysis import SubcalWarning
from analysis.weights.censoring import KaplanMeier
from analysis.weights.dependence import related_to_censoring
from analysis.weights.variance import Leverage, Variance, variance_of, wald_p_value
from scripts.measure_clusters import EFFECTS, FORMULA, YEARS, Study, coverage, draw_sites, read, true_hazards


def cohort_in(sites):
    frame = pd.DataFrame({"day": np.arange(len(sites)) % 3 + 1, "status": np.arange(len(sites)) % 3, "site": sites})
    return analysis.read_cohort(frame, horizon=2, cluster="site")


def jackknife(estimate, sites):
    """Standard errors from really leaving out each site. `estimate` takes a mask of patients."""
    whole = np.asarray(estimate(sites == sites))
    changes = np.array([estimate(sites != site) - whole for site in np.unique(sites)])
    return np.sqrt((len(changes) - 1) * np.mean(changes**2, axis=0))


@pytest.fixture(scope="module")
def sites():
    return draw_sites(Study(15, spread=0.8, correlation=0.1, patients_a_site=200), 1)


def test_a_weighted_mean_has_its_exact_jackknife():
    rng = np.random.default_rng(1)
    site = rng.choice(9, 200, p=np.arange(1, 10) / 45)
    values = rng.normal(site, 1)
    share = rng.random(200) * (site > 1)
    share /= share.sum()
    variance = variance_of(share * (values - share @ values), cohort_in(site), share=share)
    counted = site > 1
    by_hand = jackknife(lambda rows: np.average(values[counted][rows], weights=share[counted][rows]), site[counted])
    assert variance.std_error == pytest.approx(by_hand)


@pytest.mark.parametrize(("sizes", "df"), [([5] * 6, 5), ([12, 6, 3, 3], 64 / 22 - 1), ([50, 1, 1], 1)])
def test_degrees_of_freedom_count_the_effective_clusters(sizes, df):
    site = np.repeat(np.arange(len(sizes)), sizes)
    assert variance_of(np.ones(len(site)), cohort_in(site)).quantile == pytest.approx(stats.t.ppf(0.975, df))


def least_squares(matrix, outcome, site):
    fitted = sm.OLS(outcome, matrix).fit()
    influence = matrix * fitted.resid[:, None] @ fitted.normalized_cov_params
    leverage = Leverage(matrix.T @ matrix, lambda rows: matrix[rows].T @ matrix[rows])
    return fitted, variance_of(np.array_split(influence, 60), cohort_in(site), leverage=leverage)


def test_a_regression_has_its_exact_jackknife_from_blocks_of_influences():
    rng = np.random.default_rng(2)
    site = rng.choice(12, 300, p=np.arange(2, 14) / 90)
    matrix = np.column_stack([np.ones(300), rng.normal(size=12)[site], rng.normal(size=300)])
    outcome = rng.normal(size=12)[site] + rng.normal(size=300)
    by_hand = jackknife(lambda rows: sm.OLS(outcome[rows], matrix[rows]).fit().params, site)
    assert_allclose(least_squares(matrix, outcome, site)[1].std_errors, by_hand)


def test_a_sites_own_level_has_the_error_of_independent_patients():
    site = np.arange(300) % 5
    fitted, variance = least_squares(np.eye(5)[site], np.random.default_rng(3).normal(site), site)
    assert_allclose(variance.std_errors, fitted.HC0_se)


def test_the_reference_distributions():
    sample = np.random.default_rng(4).normal(0.3, size=(12, 3))
    hotelling = sm.stats.test_mvmean(sample)
    test = Variance(np.cov(sample.T) / 12, 11).wald_test(sample.mean(axis=0))
    assert test == pytest.approx((hotelling.t2, 3, hotelling.pvalue))
    assert wald_p_value(2.5**2, 1, 9) == pytest.approx(2 * stats.t.sf(2.5, 9))
    # Design effects 1 and 3 have the mean 2, and 16 / 10 effective degrees of freedom.
    test = Variance(np.diag([2.0, 3.0]), 10).rao_scott_test(np.array([2.0, 3.0]), np.diag([2.0, 1.0]))
    assert test == pytest.approx((11 / 2, 2, stats.f.sf(11 / 4, 1.6, 16)))


def test_errors_are_near_those_from_leaving_out_each_site(sites):
    truth = true_hazards(sites)
    scored = ["observed_expected", "risk_slope", "risk_intercept", "brier"]

    def measured(rows, cluster=None):
        cohort = read(sites[rows], cluster)
        scores = analysis.score(truth[rows], cohort, [YEARS]).iloc[0]
        tables = [
            analysis.calibrate_hazards(truth[rows], cohort, 1).estimates,
            analysis.fit(cohort, FORMULA, "discrete").coefficients,
            pd.DataFrame({"estimate": scores[scored].array, "std_error": scores[errors].array}),
        ]
        return pd.concat(tables)

    errors = [f"{name}_std_error" for name in scored]
    by_hand = jackknife(lambda rows: measured(rows)["estimate"].to_numpy(), sites["site"].to_numpy())
    assert_allclose(measured(slice(None), "site")["std_error"], by_hand, rtol=0.12)


def test_clusters_move_no_estimate_and_intervals_take_students_t(sites):
    truth = true_hazards(sites)
    plain, clustered = (analysis.score(truth, read(sites, cluster), [YEARS]).iloc[0] for cluster in (None, "site"))
    values = [name for name in plain.index if not name.endswith(("_lower", "_upper", "_std_error"))]
    assert_allclose(clustered[values], plain[values])
    df = 1 / np.sum(sites["site"].value_counts(normalize=True) ** 2) - 1
    quantile = stats.t.ppf(0.975, df)
    margin = clustered["risk_slope_upper"] - clustered["risk_slope"]
    assert margin == pytest.approx(quantile * clustered["risk_slope_std_error"])
    result = analysis.calibrate_hazards(truth, read(sites))
    assert_allclose(
        result.estimates["upper"] - result.estimates["estimate"], quantile * result.estimates["std_error"], rtol=1e-6
    )
    assert_allclose(result.tests["p_value"][1:], stats.f.sf(result.tests["statistic"][1:], 1, df), rtol=1e-5)


def test_copies_of_a_patient_add_no_information():
    frame = draw_sites(Study(1500, patients_a_site=1), 1)
    copied = frame.loc[frame.index.repeat(3)]

    def widths(patients, cluster):
        cohort = read(patients, cluster)
        truth = true_hazards(patients)
        risks = analysis.calibrate_risk(truth, cohort, YEARS, 4)
        diagnosis = analysis.diagnose(analysis.fit(cohort, FORMULA, "discrete", "logit"), cohort, ["teaching"])
        tables = [
            analysis.score(truth, cohort, [YEARS]).drop(columns=["ici_lower", "e50_lower", "e90_lower"]),
            analysis.decision_curve(truth, cohort, YEARS, [0.1, 0.2]),
            analysis.classify(truth, cohort, YEARS, 0.2),
            analysis.calibrate_hazards(truth, cohort, 4).groups,
            risks.groups,
            risks.curve,
            diagnosis.by_period,
            diagnosis.by_subgroup,
        ]
        found = list(diagnosis.proportionality["statistic"])
        for table in tables:
            for lower in table.filter(like="_lower"):
                found += list(table[lower.replace("_lower", "_upper")] - table[lower])
        return found

    assert_allclose(widths(copied, "site"), widths(frame, None), rtol=0.1)


def test_many_small_clusters_agree_with_coxph_on_finegray_data():
    """R's survival 3.5: coxph(Surv(fgstart, fgstop, fgstatus) ~ ... + cluster(site), weights = fgwt)."""
    frame = draw_sites(Study(700, correlation=0.6, patients_a_site=3), 1)
    cohort = analysis.read_cohort(frame, "years", "status", horizon=50, interval=0.1, cluster="site")
    fitted = analysis.fit(cohort, FORMULA, "discrete").coefficients.loc[list(EFFECTS)]
    assert_allclose(fitted["estimate"], [0.50261, 0.23942, 0.68821], atol=0.002)
    assert_allclose(fitted["std_error"], [0.13077, 0.06266, 0.04954], rtol=0.015)


def test_intervals_cover_with_fifteen_unequal_sites_and_not_without_the_option():
    frames = [draw_sites(Study(15, spread=1.0, correlation=0.15, patients_a_site=60), seed) for seed in range(40)]
    allowed = pd.DataFrame([coverage(frame) for frame in frames]).mean()
    ignored = pd.DataFrame([coverage(frame, cluster=None) for frame in frames[:20]]).mean()
    assert allowed.min() >= 0.85
    assert ignored[["teaching", "observed_expected"]].max() < 0.75


def test_the_tests_keep_their_level_and_have_power():
    def p_values(seed, factor):
        frame = draw_sites(Study(20, correlation=0.1, patients_a_site=60), seed)
        cohort = read(frame)
        hazards = 1 - (1 - true_hazards(frame)) ** factor(frame)
        calibration = analysis.calibrate_hazards(hazards, cohort, 1)
        return [*calibration.tests["p_value"], *analysis.diagnose(hazards, cohort, ["teaching"]).tests["p_value"]]

    null = np.array([p_values(seed, lambda _: 1) for seed in range(40)])
    assert np.mean(null < 0.05, axis=0).max() <= 0.15
    assert np.mean(null < 0.5, axis=0).min() >= 0.3
    wrong = np.array([p_values(seed, lambda frame: 1 + 4 * frame[["teaching"]].to_numpy()) for seed in range(3)])
    assert wrong[:, [0, 1, 2, 4]].max() < 0.05


@pytest.mark.parametrize(("count", "caution"), [(14, "Few clusters: 14"), (1, "one cluster")])
def test_few_clusters_get_a_caution(sites, count, caution):
    is_kept = sites["site"] >= 15 - count
    frame = sites[is_kept]
    cohort = read(sites).subset(is_kept)
    with pytest.warns(SubcalWarning, match=caution):
        analysis.score(true_hazards(frame), cohort)
    assert any(caution in text for text in analysis.fit(cohort, "severity").warnings)
    assert not any("cluster" in text for text in analysis.fit(read(sites), "severity").warnings)


def test_censoring_that_only_differs_between_sites_is_not_blamed_on_their_covariates():
    def cautions(seed, cluster, by):
        frame = draw_sites(Study(20, patients_a_site=200), seed)
        rng = np.random.default_rng(seed)
        log_rate = rng.normal(size=20)[frame["site"]] if by == "site" else frame["severity"]
        lost = rng.exponential(6 * np.exp(-log_rate))
        frame = frame.assign(status=frame["status"] * (lost > frame["years"]), years=np.minimum(lost, frame["years"]))
        cohort = read(frame, cluster)
        return related_to_censoring(cohort, KaplanMeier(cohort), EFFECTS)

    assert sum(bool(cautions(seed, None, "site")) for seed in range(10)) >= 8
    assert sum(bool(cautions(seed, "site", "site")) for seed in range(10)) <= 1
    assert "severity" in cautions(1, "site", "severity")
