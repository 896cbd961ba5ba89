"""Multiple imputation against Rubin's rules by hand, R's mice, and a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import results_in
from numpy.testing import assert_allclose
from scipy import special, stats

import analysis
from analysis.command.cli import main
from analysis.model.fitting import FineGray
from analysis.model.missing import regression
from analysis.model.missing.outcome import OutcomeColumns
from analysis.studies.resampling import Bootstrap, Study, Workers
from analysis.weights.missingness import outcome_dependent_missingness
from analysis.weights.rubin import pool_estimates, pool_p_values
from scripts.measure_missing import FORMULA, HORIZON, coefficients, draw, noticed, read, with_gaps


@pytest.fixture(scope="module")
def whole():
    return draw(2000, np.random.default_rng(1))


@pytest.fixture(scope="module")
def frame(whole):
    return with_gaps(whole, "lab, by outcome", np.random.default_rng(2))


@pytest.fixture(scope="module")
def true_model():
    return analysis.fit(read(draw(30_000, np.random.default_rng(3))), FORMULA)


@pytest.mark.parametrize(("complete_df", "df"), [(np.inf, 21.66358), (24, 7.995767)])
def test_rubins_rules_equal_pool_scalar_of_mice(complete_df, df):
    estimates = np.array([[0.6], [0.75], [0.7], [0.81], [0.66]])
    variances = np.array([0.01, 0.012, 0.011, 0.009, 0.01]).reshape(5, 1, 1)
    pooled = pool_estimates(estimates, variances, complete_df)
    assert_allclose([pooled.estimates[0], pooled.covariance[0, 0], pooled.df[0]], [0.704, 0.018236, df], rtol=1e-6)


def test_pooled_p_values_by_hand():
    """The roots 2, 3 and 4 have the variance 1, so r = 4/3 and D2 = (29/3 - 8/3) / (7/3) = 3."""
    pooled = pool_p_values(stats.chi2.sf([4, 9, 16], 1), df=1)
    assert pooled == pytest.approx(stats.f.sf(3, 1, 2 * 1.75**2))
    assert np.isnan(pool_p_values(np.full(3, np.nan), df=0))


def test_a_competing_patients_censoring_time_follows_the_censoring_curve(six):
    """G is 1, 1, 3/4, 3/4. The first patient's competing event comes before its one step, and the fourth's after."""
    outcome = OutcomeColumns(six)
    rng = np.random.default_rng(1)
    times = np.array([outcome.subdistribution_times(rng) for _ in range(2000)])
    assert set(times[:, 0]) == {2, 4}
    assert np.mean(times[:, 0] == 2) == pytest.approx(0.25, abs=0.03)
    assert (times[:, 1:] == [2, 2, 4, 4, 4]).all()


def test_the_coefficients_are_right_where_gaps_depend_on_the_outcome():
    multiple = coefficients("lab, by outcome", "multiple", cohorts=10)
    assert multiple["lab"] == pytest.approx(0.7, abs=0.05)
    assert multiple["lab covered"] >= 0.8
    assert multiple["observed/expected"] == pytest.approx(1, abs=0.03)
    assert coefficients("lab, by outcome", "impute", cohorts=3)["lab"] < 0.6
    assert coefficients("lab, by outcome", "drop", cohorts=3)["observed/expected"] > 1.2


def test_each_kind_of_column_gets_values_like_those_that_were_removed():
    rng = np.random.default_rng(4)
    whole = draw(20_000, rng)
    frame = with_gaps(whole, "four columns, by outcome", rng)
    copy = analysis.impute(read(frame), FORMULA, 2).completed()[1].data.set_axis(frame.index)
    pd.testing.assert_frame_equal(copy.dropna(), copy)
    for status in (1, 2):
        is_drawn = frame.isna() & (frame["status"] == status).to_numpy()[:, None]
        assert stats.ks_2samp(copy["marker"][is_drawn["marker"]], whole["marker"][is_drawn["marker"]]).statistic < 0.06
        for name, value in (("smoker", 1), ("stage", "I"), ("stage", "III")):
            drawn, removed = (np.mean(table[name][is_drawn[name]] == value) for table in (copy, whole))
            assert drawn == pytest.approx(removed, abs=0.05)
    assert (copy["marker"] == frame["marker"])[frame["marker"].notna()].all()


def test_an_interaction_survives_the_imputation():
    rng = np.random.default_rng(5)
    x, z = rng.normal(size=20_000), rng.integers(2, size=20_000)
    # With one period, only the event itself can carry the effect into the imputation.
    day = np.ceil(rng.exponential(1 / (0.2 * np.exp(x * (0.8 * z - 0.2)))))
    frame = pd.DataFrame({"day": day, "status": 1, "x": np.where(rng.random(20_000) < 0.5, np.nan, x), "z": z})
    model = analysis.fit(analysis.read_cohort(frame, horizon=1), "x * z", missing="multiple", imputations=5)
    assert model.coefficients["estimate"]["x:z"] == pytest.approx(0.8, abs=0.1)


@pytest.fixture(scope="module")
def copies(frame):
    return [copy.data.reset_index(drop=True) for copy in analysis.impute(read(frame), FORMULA, 4).completed()]


@pytest.fixture(scope="module")
def stacked(frame, copies):
    tables = [table.assign(**{".imp": number, ".id": table.index + 1}) for number, table in enumerate([frame, *copies])]
    return read(pd.concat(tables, ignore_index=True))


def test_stacked_copies_are_pooled_as_by_hand(copies, stacked):
    options = {"smoothing": 100}
    each = [analysis.fit(read(copy), FORMULA, **options) for copy in copies]
    estimates = pd.DataFrame([model.coefficients["estimate"] for model in each])
    within = pd.DataFrame([model.coefficients["std_error"] ** 2 for model in each]).mean()
    model = analysis.fit(stacked, FORMULA, **options)
    assert_allclose(model.coefficients["estimate"], estimates.mean(), atol=1e-6)
    assert_allclose(model.coefficients["std_error"] ** 2, within + 1.25 * estimates.var(), rtol=1e-4)
    patients = copies[0].head(5)
    rates = [np.log(-np.log1p(-one.predict_hazard(patients))) for one in (model, *each)]
    assert_allclose(rates[0], np.mean(rates[1:], axis=0), atol=1e-6)


def test_stacked_copies_go_through_the_splits_and_the_bootstrap(stacked):
    splits = analysis.split_study(stacked, FORMULA, splits=2, n_jobs=1)
    assert splits["failure"].eq("").all()
    result = analysis.assess(stacked, FORMULA, [HORIZON], resamples=3, n_jobs=1)
    assert result.patients == 2000
    assert result.scores["observed_expected"].item() == pytest.approx(1, abs=0.05)
    assert "missing" not in result.findings["kind"].tolist()


def test_scores_are_pooled_on_their_own_scales(copies, stacked, true_model):
    each = pd.concat([analysis.score(true_model, read(copy), [10]) for copy in copies])
    pooled = analysis.score(true_model, stacked, [10]).loc[10]
    assert pooled["observed_expected"] == pytest.approx(stats.gmean(each["observed_expected"]))

    logits = special.logit(each["auc"])
    within = np.mean((each["auc_std_error"] / (each["auc"] * (1 - each["auc"]))) ** 2)
    between = 1.25 * logits.var()
    margin = stats.t.ppf(0.975, 3 * (1 + within / between) ** 2) * np.sqrt(within + between)
    by_hand = special.expit(logits.mean() + np.array([0, -margin, margin]))
    assert_allclose(pooled[["auc", "auc_lower", "auc_upper"]], by_hand)


def test_the_other_measures_are_pooled_too(copies, stacked, true_model):
    slopes = pd.DataFrame([analysis.calibrate(true_model, read(copy)).estimates.loc["slope"] for copy in copies])
    pooled = analysis.calibrate(true_model, stacked).estimates.loc["slope"]
    assert pooled["estimate"] == pytest.approx(slopes["estimate"].mean())
    assert pooled["std_error"] ** 2 == pytest.approx(
        (slopes["std_error"] ** 2).mean() + 1.25 * slopes["estimate"].var()
    )

    benefits = [analysis.decision_curve(true_model, read(copy), 10, [0.2])["net_benefit"].item() for copy in copies]
    assert analysis.decision_curve(true_model, stacked, 10, [0.2])["net_benefit"].item() == pytest.approx(
        np.mean(benefits)
    )

    groups = [analysis.calibrate_risk(true_model, read(copy), 10).groups for copy in copies]
    pooled_groups = analysis.calibrate_risk(true_model, stacked, 10).groups
    assert_allclose(pooled_groups["observed"], sum(table["observed"] for table in groups) / 4)
    assert (pooled_groups["observed_upper"] > sum(table["observed_upper"] for table in groups) / 4).all()


def test_the_saved_model_predicts_everyone_and_holds_no_patient(frame, whole, tmp_path):
    model = analysis.fit(read(frame), FORMULA, missing="multiple", imputations=5)
    model.save(tmp_path / "model.json")
    loaded = analysis.load_model(tmp_path / "model.json")
    risks = loaded.predict_incidence(frame, [HORIZON])
    assert_allclose(risks, model.predict_incidence(frame, [HORIZON]))
    assert np.isfinite(risks).all()
    assert_allclose(loaded.predict_incidence(frame.assign(status=0, day=1), [HORIZON]), risks)
    pd.testing.assert_frame_equal(loaded.coefficients, model.coefficients)
    saved = json.dumps(json.loads((tmp_path / "model.json").read_text()))
    assert not any(f"{value:.6f}"[:-1] in saved for value in whole["marker"][whole["marker"] > 1].head(200))


def test_each_resample_imputes_for_itself(frame):
    cohort = analysis.impute(read(frame), FORMULA)
    gap = frame.index[frame["lab"].isna()] + cohort.data.index[0]

    def values_drawn_for_twins(predictor, fold):
        drawn = fold.learning.completed()[0].data["lab"]
        return drawn[drawn.index.isin(gap)].groupby(level=0).nunique().max()

    study = Study(cohort, FineGray(FORMULA, missing="multiple"), Bootstrap(1), values_drawn_for_twins)
    assert study.run([1], "Resamples", Workers(1, progress=False))[0].measured > 1


def test_splits_and_centres_keep_the_level_right(frame):
    options = {"missing": "multiple", "imputations": 3, "n_jobs": 1, "times": [HORIZON]}
    splits = analysis.split_study(read(frame), FORMULA, splits=4, **options)
    assert splits["validation_events"].add(splits["learning_events"]).eq(read(frame).events).all()
    assert splits["slope"].mean() == pytest.approx(1, abs=0.2)

    # One centre never measures the lab value.
    sited = frame.assign(site=np.resize(list("abcd"), len(frame)))
    sited["lab"] = sited["lab"].mask(sited["site"] == "d")
    cohort = analysis.read_cohort(sited, "day", "status", horizon=HORIZON, centre="site")
    centres = analysis.centre_study(cohort, FORMULA, **options)
    assert centres.centres["patients"].tolist() == [500] * 4
    assert centres.pooled["estimate"]["observed_expected", HORIZON] == pytest.approx(1, abs=0.05)


def test_dependent_gaps_are_noticed_and_others_are_not():
    assert noticed("lab, by outcome", cohorts=5, patients=2000) == 1
    assert noticed("lab, by age", cohorts=20, patients=2000) <= 0.1
    assert noticed("lab, completely at random", cohorts=20, patients=500) <= 0.05


def test_the_size_of_the_dependence_by_hand():
    """Half of the 200 cases and a fifth of the 800 others have a gap: 100 of 740 complete patients are cases."""
    lab = np.concatenate([np.resize([np.nan, 1.0], 200), np.resize([np.nan, 1, 2, 3, 4], 800)])
    frame = pd.DataFrame({"day": np.repeat([1, 2], [200, 800]), "status": np.repeat([1, 0], [200, 800]), "lab": lab})
    found = outcome_dependent_missingness(analysis.read_cohort(frame, horizon=1), ["lab"])
    assert found.factor == pytest.approx(0.2 / (100 / 740))
    assert found.factor_lower < found.factor < found.factor_upper


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_dependent_gaps_are_a_finding_with_its_mend(frame, missing):
    with pytest.warns(analysis.SubcalWarning, match="'lab' is missing depends on the outcome"):
        analysis.fit(read(frame), FORMULA, missing=missing)
    result = analysis.assess(read(frame), FORMULA, [HORIZON], resamples=4, n_jobs=1, missing=missing)
    assert result.findings.query("matters")["kind"].tolist().count("missing") == 1
    assert result.mends["missing"] == "multiple"
    assert result.verdict in ("mixed", "poor")


def test_an_external_cohorts_gaps_are_imputed_by_the_command(frame, whole, true_model, tmp_path):
    true_model.save(tmp_path / "model.json")
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    arguments = ["validate", str(tmp_path / "cohort.csv"), "--model", str(tmp_path / "model.json")]
    arguments += ["--time", "day", "--event", "status", "--times", str(HORIZON), "--out", str(tmp_path / "out")]
    assert main([*arguments, "--missing", "multiple", "--imputations", "5"]) == 0
    results = results_in(tmp_path / "out")
    without_gaps = analysis.score(true_model, read(whole), [HORIZON]).iloc[0]
    scores = results["tables"]["scores"][0]
    assert scores["observed_expected"] == pytest.approx(without_gaps["observed_expected"], abs=0.04)
    assert scores["auc"] == pytest.approx(without_gaps["auc"], abs=0.025)
    assert "imputed 5 times by chained equations" in results["text"]["missing"]
    assert "Rubin" in results["text"]["methods"]


def test_the_imputers_regressions_equal_statsmodels():
    rng = np.random.default_rng(6)
    predictors = np.vstack([np.ones(20_000), rng.normal(size=(2, 20_000))])
    exposure = rng.uniform(0.1, 0.3, 20_000)
    weight = rng.exponential(size=20_000)
    outcome = 1.0 * (rng.random(20_000) < exposure * np.exp(0.4 * predictors[1]))
    start = np.zeros(3)
    ours = {
        sm.families.Gaussian: regression.linear(predictors, outcome, weight),
        sm.families.Binomial: regression.logistic(predictors, outcome, weight, start),
        sm.families.Poisson: regression.poisson(predictors, outcome, exposure, weight, start),
    }
    for family, estimates in ours.items():
        offset = np.log(exposure) if family is sm.families.Poisson else None
        theirs = sm.GLM(outcome, predictors.T, family(), offset=offset, var_weights=weight).fit().params
        assert_allclose(estimates, theirs, atol=1e-3)
