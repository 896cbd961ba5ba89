"""Exact times, strata of censoring, delayed entry and case weights: by hand, by identities, and against R."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.duration.survfunc import CumIncidenceRight

import analysis
from analysis import InputError, SubcalWarning
from analysis.weights.censoring import KaplanMeier
from scripts import measure_designs
from scripts.known_truth import DESIGNS, draw_study, true_hazards
from scripts.measure_designs import FORMULA, read

VALUES = ["observed", "observed_expected", "auc", "brier", "ipa", "ici", "e90", "risk_slope", "risk_intercept"]


def cohort_of(time, status, horizon, interval=1, **options):
    columns = {name: options.pop(name) for name in ("e", "w", "g") if name in options}
    frame = pd.DataFrame({"day": time, "status": status, **columns})
    return analysis.read_cohort(frame, horizon=horizon, interval=interval, **options)


def weights_of(cohort):
    return analysis.person_periods(cohort)["weight"].to_numpy().reshape(len(cohort), -1)


def test_exact_time_weights_by_hand():
    # G falls to 5/6 at 0.5, and to 5/9 at 1.5.
    time, status = [0.5, 0.7, 0.8, 1.5, 1.8, 3], [0, 2, 1, 0, 1, 0]
    expected = [[0, 0], [1.2, 1], [1.2, 0], [1.2, 0], [1.2, 1.5], [1.2, 1.5]]
    assert_allclose(weights_of(cohort_of(time, status, 2)), expected)
    paper = [[1, 0], [1, 0.75], [1, 0], [1, 1], [1, 1], [1, 1]]
    assert_allclose(weights_of(cohort_of(time, status, 2, partial_periods="complete")), paper)


@given(st.lists(st.tuples(st.integers(1, 24), st.integers(0, 2)), min_size=5, max_size=40), st.sampled_from([2, 3, 6]))
def test_any_interval_gives_aalen_johansen_on_the_exact_times(patients, interval):
    frame = pd.DataFrame([*patients, (1, 1), (2, 2), (25, 0)], columns=["day", "status"])
    cohort = analysis.read_cohort(frame, horizon=18 // interval, interval=interval)
    peer = CumIncidenceRight(frame["day"], frame["status"])
    expected = pd.Series(peer.cinc[0], peer.times).reindex(range(interval, 19, interval), method="ffill")
    assert_allclose(analysis.aalen_johansen(cohort)["event"], expected, atol=1e-12)
    assert_allclose(analysis.fit(cohort, "1", "discrete").predict_incidence(cohort)[0], expected, atol=1e-8)


@pytest.mark.parametrize("design", ["exact times", "all at once"])
def test_scores_do_not_depend_on_the_interval(design):
    frame = draw_study(1500, 1, design)
    one, twenty = (analysis.score(true_hazards(frame, n), read(frame, n, **DESIGNS[design]), [n]) for n in (1, 20))
    columns = [*VALUES, "auc_std_error", "observed_expected_std_error", "risk_slope_std_error"]
    assert_allclose(one[columns], twenty[columns], atol=1e-7)


@needs_shared
@pytest.mark.parametrize("periods", [1, 10])
def test_the_breast_cohort_equals_riskregression(periods):
    file, risk = SHARED / "data/breast_validation.csv", pd.read_csv(SHARED / "data/breast_risk_5y.csv")["risk_5y"]
    cohort = analysis.read_cohort(file, "years", "status", "rec", "censor", periods, 5 / periods)
    row = analysis.score(analysis.Risks([periods], risk), cohort).iloc[0]
    assert_allclose(row[VALUES[:5]], [0.1032066, 0.8059820, 0.7149107, 0.0872953, 0.0568276], atol=1e-7)
    assert_allclose(row[["risk_slope", "risk_intercept"]], [1.323150, -0.227854], atol=5e-6)
    assert_allclose(row[["auc_std_error", "brier_std_error"]], [0.0271, 0.00658], rtol=1e-3)


def test_a_period_whose_end_nobody_reaches_is_left_out():
    cohort = cohort_of([0.5, 0.6, 1.2, 1.3, 1.4], [1, 2, 1, 0, 0], 2)
    assert_allclose(weights_of(cohort), [[1, 0]] * 5)
    with pytest.warns(SubcalWarning, match="end of period 2.*left out: 1"):
        analysis.fit(cohort, "1", "discrete")
    with pytest.raises(InputError, match="Set horizon to 1"):
        analysis.fit(cohort, "1")


def test_a_life_table_on_exact_times_gets_a_caution():
    with pytest.warns(SubcalWarning, match="event-free through it"):
        analysis.fit(read(draw_study(300, 1, "exact times"), 5), FORMULA, censoring="life-table")


def test_strata_give_the_mean_of_their_own_incidences():
    frame = draw_study(1000, 1, "the sick are lost sooner")
    parts = [len(part) * analysis.aalen_johansen(read(part, 5))["event"] for _, part in frame.groupby("sick")]
    cohort = read(frame, 5, censoring_by=["sick"])
    assert_allclose(analysis.aalen_johansen(cohort)["event"], sum(parts) / 1000)
    assert_allclose(analysis.fit(cohort, "1", "discrete").predict_incidence(cohort)[0], sum(parts) / 1000)


def test_strata_weigh_towards_their_mean_curve_by_hand():
    # After day 1, G is 1 for the 20 in stratum a, 1/2 for the 40 in b, and 2/3 on average.
    cohort = cohort_of([2] + [3] * 39 + [1] * 20, [1] + [0] * 59, 2, g=["a"] * 20 + ["b"] * 40, censoring_by=["g"])
    assert_allclose(weights_of(cohort)[[1, 20, 40]], [[1, 2 / 3], [1, 4 / 3], [1, 0]])


def test_entry_inside_a_period_gives_it_a_whole_row():
    cohort = cohort_of([1, 2, 3, 5, 5], [1, 2, 1, 0, 0], 3, e=[0, 0, 0, 1, 2.5], entry="e")
    assert_allclose(weights_of(cohort)[2:, 2], 1)


def test_expected_censorings_are_nelson_aalens_by_hand():
    # One of four is censored on day 2, and one of two on day 3. A tied event comes first.
    cohort = cohort_of([1, 2, 2, 3, 3, 5], [1, 2, 0, 1, 0, 0], 4)
    censored, expected = KaplanMeier(cohort).censorings()
    assert_allclose(censored, [0, 0, 1, 0, 1, 0])
    assert_allclose(expected, [0, 0, 1 / 4, 1 / 4, 3 / 4, 3 / 4])


def test_small_strata_give_no_wild_weights():
    frame = draw_study(1000, 1, "exact times").assign(ward=lambda rows: [f"w{row // 4}" for row in range(len(rows))])
    assert weights_of(read(frame, 5, censoring_by=["ward"])).max() < 1.5


def test_delayed_entry_by_hand():
    # At risk: 3 at time 1, with an event; 3 at time 2, with a competing one; 3 at time 3, with an event.
    cohort = cohort_of([1, 2, 3, 5, 5], [1, 2, 1, 0, 0], 3, e=[0, 0, 0, 1, 2.5], entry="e")
    assert_allclose(analysis.aalen_johansen(cohort), [[3, 1 / 3, 0], [3, 1 / 3, 2 / 9], [3, 1 / 3 + 4 / 27, 2 / 9]])
    assert_allclose(analysis.fit(cohort, "1", "discrete").predict_incidence(cohort)[0], [1 / 3, 1 / 3, 13 / 27])


@pytest.mark.parametrize("design", list(DESIGNS))
def test_the_person_periods_of_every_design_give_aalen_johansen(design):
    cohort = read(draw_study(1500, 1, design), 5, **DESIGNS[design])
    rows = analysis.person_periods(cohort)
    hazards = (rows["y"] * rows["weight"]).groupby(rows["period"]).sum() / rows.groupby("period")["weight"].sum()
    assert_allclose(1 - np.cumprod(1 - hazards), analysis.aalen_johansen(cohort)["event"])
    assert not rows["weight"][rows["period"] <= cohort.data["entry"].to_numpy().repeat(5)].any()


@needs_shared
def test_delayed_entry_equals_survfit_and_finegray():
    file, pairs = SHARED / "data/aidssi2.csv", (["aids.time", "si.time"], ["aids.stat", "si.stat"], "aids.stat")
    cohort = analysis.read_cohort(file, *pairs, horizon=650, interval=0.02, entry="entry.time")
    assert_allclose(analysis.aalen_johansen(cohort)["event"][[100, 250, 500]], [0.01476318, 0.12942943, 0.32143253])
    row = analysis.score(analysis.Risks([500], np.full(len(cohort), 0.5)), cohort).iloc[0]
    assert row["observed_expected_std_error"] / 2 == pytest.approx(0.02832295)
    fitted = analysis.fit(cohort, "ccr5 + age.inf", "discrete").coefficients
    assert_allclose(fitted[["estimate", "std_error"]], [[1.008947, 0.316615], [0.005042, 0.014229]], rtol=0.004)


@pytest.fixture(scope="module")
def sampled():
    frame = draw_study(700, 2, "exact times").reset_index(drop=True)
    return frame.assign(w=np.random.default_rng(1).integers(1, 4, len(frame)))


def results(frame, **options):
    cohort, truth = read(frame, 5, **options), true_hazards(frame, 5)
    calibration = analysis.calibrate_hazards(truth, cohort, 4)
    return {
        "fit": analysis.fit(cohort, "varying(sick) + x", penalty="ridge").coefficients,
        "calibration": calibration.estimates,
        "tests": calibration.tests,
        "groups": calibration.groups,
        "scores": analysis.score(truth, cohort, [4]),
        "risk groups": analysis.calibrate_risk(truth, cohort, 4, 4).groups,
        "subgroups": analysis.diagnose(truth, cohort, ["sick"]).by_subgroup,
    }


def test_whole_weights_give_the_estimates_of_repeated_rows(sampled):
    weighted, repeated = results(sampled, weight="w"), results(sampled.loc[sampled.index.repeat(sampled["w"])])
    points = {"fit": "estimate", "calibration": "estimate", "scores": [*VALUES, "concordance"], "subgroups": "ratio"}
    points |= {name: ["predicted", "observed"] for name in ("groups", "risk groups")}
    for name, columns in points.items():
        assert_allclose(weighted[name][columns], repeated[name][columns], atol=1e-6, err_msg=name)
    assert weighted["groups"]["events"].sum() == weighted["subgroups"]["observed"].sum() == sum(sampled["status"] == 1)


def test_the_unit_of_the_weights_changes_nothing(sampled):
    for frame in (sampled, sampled.assign(w=sampled["w"] + 0.37)):
        plain, larger = (results(frame.assign(w=factor * frame["w"]), weight="w") for factor in (1, 100))
        for name, table in plain.items():
            assert_allclose(larger[name], table, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("link", ["cloglog", "logit"])
def test_the_fit_and_its_sandwich_equal_statsmodels(link):
    cohort = read(draw_study(2500, 1, "all at once"), 5, **DESIGNS["all at once"])
    rows = analysis.person_periods(cohort).query("weight > 0")
    matrix = np.column_stack([rows[["sick", "x"]], pd.get_dummies(rows["period"], dtype=float)])
    family = sm.families.Binomial({"cloglog": sm.families.links.CLogLog, "logit": sm.families.links.Logit}[link]())
    peer = sm.GLM(rows["y"], matrix, family, var_weights=rows["weight"]).fit(tol=1e-12)
    scores = pd.DataFrame(peer.model.score_obs(peer.params)).groupby(rows["patient"].to_numpy()).sum().to_numpy()
    errors = np.linalg.norm(scores @ peer.cov_params().to_numpy(), axis=0)
    fitted = analysis.fit(cohort, FORMULA, "discrete", link).coefficients
    assert_allclose(fitted[["estimate", "std_error"]].T, [peer.params[:2], errors[:2]], rtol=1e-5)


@pytest.mark.parametrize("design", ["exact times", "all at once"])
def test_standard_errors_equal_numerical_derivatives_in_each_patients_weight(design):
    """This is the infinitesimal jackknife, so it includes each patient's influence on G."""
    frame = draw_study(110 if design == "exact times" else 450, 3, design)
    cohort, truth = read(frame, 2, **DESIGNS[design] | {"weight": "w"}), true_hazards(frame, 2)
    names, case = ["auc", "concordance", "brier", "ipa", "risk_slope", "risk_intercept"], cohort.design.weight

    def measured():
        scores, calibration = analysis.score(truth, cohort, [2]).iloc[0], analysis.calibrate_hazards(truth, cohort, 1)
        values = [*scores[[*names, "observed_expected"]], calibration.intercept, calibration.slope]
        return np.array(values), scores, calibration

    (values, scores, calibration), slopes = measured(), []
    for patient in range(len(cohort)):
        case[patient] *= 1 + 1e-4
        slopes.append((measured()[0] - values) / 1e-4)
        case[patient] /= 1 + 1e-4
    errors = np.linalg.norm(slopes, axis=0)
    assert_allclose(scores[[f"{name}_std_error" for name in (*names, "observed_expected")]], errors[:-2], rtol=0.008)
    # G(a) is a period's common factor, whose own error is of second order.
    assert_allclose(calibration.estimates["std_error"][:2], errors[-2:], rtol=0.03)


def test_robust_tests_near_the_truth_are_walds():
    frame = draw_study(60_000, 1, "case-cohort sample")
    result = analysis.calibrate_hazards(true_hazards(frame, 2) ** 0.99, read(frame, 2, weight="w"))
    errors, level = result.std_errors, result.offset_intercept / result.std_errors["offset_intercept"]
    slope = (result.slope - 1) / errors["slope"]
    assert_allclose(result.tests["statistic"][1:], [level**2, slope**2], rtol=0.05)
    # a is the level less b - 1 times a mean logit, which with the three errors gives their correlation.
    mean = (result.offset_intercept - result.intercept) / (result.slope - 1)
    shared = errors["offset_intercept"] ** 2 + (mean * errors["slope"]) ** 2 - errors["intercept"] ** 2
    correlation = shared / (2 * mean * errors["slope"] * errors["offset_intercept"])
    joint = [level, slope] @ np.linalg.solve([[1, correlation], [correlation, 1]], [level, slope])
    assert result.tests["statistic"]["overall"] == pytest.approx(joint, rel=0.05)


def test_group_intervals_allow_for_heavy_events():
    cohort = cohort_of([1] * 4 + [2] * 6, [1] * 4 + [0] * 6, 1, w=[1, 1, 3, 3, *[2] * 6], weight="w")
    group = analysis.calibrate_hazards(np.full((10, 1), 0.3), cohort).groups.iloc[0]
    # The events weigh 8 of 20, and 20 / 8 each by Kish's rule.
    limits = sm.stats.proportion_confint(0.4 * 8, 8, method="wilson")
    assert_allclose(group[["observed", "observed_lower", "observed_upper"]], [0.4, *limits])


@pytest.mark.parametrize("design", list(DESIGNS))
def test_true_risks_and_coefficients_come_out_right(design):
    found = measure_designs.bias(design, 2, 60_000)
    assert (found["O/E"], found["coefficient"]) == (pytest.approx(1, abs=0.03), pytest.approx(0.75, abs=0.06))
    assert abs(found["O/E if ignored"] - 1) > 0.05


@pytest.mark.parametrize(("design", "periods"), [("exact times", 1), ("all at once", 3)])
def test_the_tests_keep_their_level_and_have_power(design, periods):
    def p_values(seed, factor):
        frame = draw_study(2000, seed, design)
        cohort, hazards = read(frame, periods, **DESIGNS[design]), 1 - (1 - true_hazards(frame, periods)) ** factor
        return analysis.calibrate_hazards(hazards, cohort, 1).tests["p_value"].to_numpy()

    null = np.array([p_values(seed, 1) for seed in range(120)])
    assert min(stats.kstest(column, "uniform").pvalue for column in null.T) > 0.01
    assert_allclose(special.ndtri(null / 2).T ** 2 @ np.full(120, 1 / 120), 1, atol=0.35)
    assert all(p_values(seed, 1.6)[1] < 0.05 for seed in range(5))


@pytest.mark.parametrize(
    ("design", "column"), [("the sick are lost sooner", "sick"), ("loss rises with a measurement", "x")]
)
def test_dependent_censoring_is_noticed_and_the_advice_ends_it(design, column):
    frame = draw_study(4000, 1, design)
    cohort, truth = read(frame, 5), true_hazards(frame, 5)
    model = analysis.fit(cohort, FORMULA)
    assert f"censoring_by=['{column}']" in model.warnings[0]
    assert f"censoring_by=['{column}']" in analysis.calibrate(model, cohort).warnings[0]
    with pytest.warns(SubcalWarning, match=f"predicted risk.*censoring_by, such as '{column}'"):
        analysis.score(truth, cohort)
    assert analysis.assess(cohort, FORMULA, resamples=2, n_jobs=1).findings[
        ["kind", "term", "mend"]
    ].values.tolist() == [["censoring", column, f'censoring_by=["{column}"]']]
    with warnings.catch_warnings(action="error"):
        analysis.fit(read(frame, 5, censoring_by=[column]), FORMULA)


def test_censoring_that_does_no_harm_is_not_mentioned():
    for seed in range(20):
        frame = draw_study(2000, seed, "exact times")
        assert analysis.fit(read(frame, 5), FORMULA).warnings == []
    # Here it depends on a covariate that the outcome does not depend on.
    frame = draw_study(20_000, 1, "exact times").assign(early=lambda rows: np.arange(len(rows)) % 2)
    frame.loc[(frame["early"] == 1) & (frame["years"] > 2) & (frame.index % 3 == 0), ["years", "status"]] = 2, 0
    assert analysis.fit(read(frame, 5), FORMULA + " + early").warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"w": [1, -2, 1], "weight": "w"}, "negative in row 2"),
        ({"e": [0, 2, 0], "entry": "e"}, "not before the exit in row 2"),
        ({"censoring_by": ["status"]}, "outcome"),
    ],
)
def test_faulty_designs(options, message):
    with pytest.raises(InputError, match=message):
        cohort_of([1, 2, 3], [1, 2, 0], 2, **options)


def test_a_stratum_that_is_lost_before_the_horizon_is_named():
    with pytest.raises(InputError, match=r"g = b, .*reaches 0"):
        cohort_of([9] * 30 + [1, 2] * 15, [0] * 30 + [1, 0] * 15, 4, g=["a"] * 30 + ["b"] * 30, censoring_by=["g"])


def test_a_saved_model_holds_no_patients_time(tmp_path):
    frame = draw_study(900, 1, "all at once")
    model = analysis.fit(read(frame, 5, **DESIGNS["all at once"]), FORMULA)
    model.save(tmp_path / "model.json")
    numbers = []
    json.loads((tmp_path / "model.json").read_text(), parse_float=lambda text: numbers.append(float(text)))
    assert not set(numbers) & {*frame["years"], *frame["entry"]} - {0}
    assert analysis.load_model(tmp_path / "model.json").learning.design["entry"] == "entry"
