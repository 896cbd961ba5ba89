"""Random-effects pooling against metafor and metamisc, and studies of centres with a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import analysis
from analysis.measures.pooling import homogeneity_tests, pool
from scripts.measure_external import FORMULA, HORIZON, centres, draw, read


def test_equal_variances_pool_to_the_t_interval():
    estimates = np.array([0.1, 0.9, -0.4, 0.5, 1.4])
    pooled, spread = pool(estimates, np.full(5, 0.04)), estimates.var(ddof=1)
    assert_allclose([pooled.lower, pooled.upper], stats.ttest_1samp(estimates, 0).confidence_interval())
    assert_allclose(pooled.tau**2, spread - 0.04, rtol=1e-6)
    assert_allclose(pooled.prediction_upper, 0.5 + stats.t.ppf(0.975, 3) * np.sqrt(1.2 * spread - 0.04), rtol=1e-6)


def test_unequal_variances_pool_as_in_metafor():
    # rma(yi, vi, method = "REML", test = "knha")
    pooled = pool(np.array([0.1, 0.9, -0.4, 0.5, 1.4]), np.array([0.01, 0.2, 0.05, 0.1, 0.6]))
    expected = [0.298652, -0.464951, 1.062254, 0.477274, 0.013310]
    assert_allclose([pooled.estimate, pooled.lower, pooled.upper, pooled.tau, pooled.p_value], expected, atol=2e-5)


@needs_shared
def test_euroscore_pools_as_in_metamisc():
    studies = pd.read_csv(SHARED / "data/euroscore.csv")
    c, events, patients = studies["c.index"], studies["n.events"], studies["n"]
    half = patients / 2 - 1
    newcombe = c * (1 - c) * (1 + half * (1 - c) / (2 - c) + half * c / (1 + c)) / (events * (patients - events))
    width = special.logit(studies["c.index.95CIu"]) - special.logit(studies["c.index.95CIl"])
    error = (studies["se.c.index"] / (c * (1 - c))).fillna(width / 3.92).fillna(newcombe**0.5 / (c * (1 - c)))
    pooled = pool(special.logit(c).to_numpy(), error.to_numpy() ** 2)
    assert_allclose(special.expit(pooled[:5]), [0.7889, 0.7649, 0.8110, 0.6793, 0.8683], atol=1e-4)
    pooled = pool(np.log(events / studies["e.events"]).to_numpy(), (1 / events - 1 / patients).to_numpy())
    assert_allclose(np.exp(pooled[:5]), [1.1076, 0.8999, 1.3632, 0.4295, 2.8561], atol=1e-4)


@pytest.fixture(scope="module")
def hospitals():
    """Four ordinary centres, one with three patients, one with no event and one whose patients all lack x0."""
    frame, hazards = draw(1300, np.random.default_rng(1))
    frame["centre"] = np.repeat(["a", "b", "c", "$d$", "tiny", "calm", "blank"], [300, 300, 300, 365, 3, 20, 12])
    frame.loc[frame["centre"] == "calm", ["day", "status"]] = HORIZON + 1, 0
    frame.loc[frame["centre"] == "blank", "x0"] = np.nan
    return frame, hazards


def test_each_centre_is_left_out_and_accounted_for(hospitals):
    frame = hospitals[0]
    study = analysis.centre_study(read(frame, centre="centre"), FORMULA, [10, 20], 1, progress=False)
    model = analysis.fit(read(frame[frame["centre"] != "b"]), FORMULA)
    expected = analysis.score(model, read(frame[frame["centre"] == "b"]), [10, 20])
    columns = ["events", "observed_expected", "risk_slope_lower", "auc_upper"]
    assert_allclose(study.centres.loc["b"][columns], expected[columns])
    last = study.centres.xs(20, level="time").loc[["tiny", "calm", "blank"]]
    assert last["patients"].tolist() == [3, 20, 0]
    assert last["reason"].tolist() == ["Fewer than 10 patients.", "No event.", "Every patient lacks a covariate."]
    assert last[["observed_expected", "risk_slope", "auc"]].isna().all(axis=None)
    ax = analysis.plots.centres(study, Figure().subplots(), measure="auc")
    assert [text.get_text() for text in ax.texts] == ["no estimate"] * 3


def test_finished_predictions_are_pooled_on_their_scales(hospitals):
    frame, hazards = hospitals
    study = analysis.centre_study(read(frame, centre="centre"), hazards, [20])
    for name, there, back in (("observed_expected", np.log, np.exp), ("auc", special.logit, special.expit)):
        value, upper = there(study.centres[[name, f"{name}_upper"]].dropna().to_numpy().T)
        expected = back(pool(value, ((upper - value) / stats.norm.ppf(0.975)) ** 2)[:5])
        assert_allclose(study.pooled.loc[name, 20][:5].astype(float), expected, rtol=1e-6)


def test_a_large_centre_without_any_event_stands_out(hospitals):
    frame, hazards = hospitals
    frame = frame.assign(status=frame["status"].mask((frame["centre"] == "a") & (frame["status"] == 1), 2))
    assert "a" in analysis.centre_study(read(frame, centre="centre"), hazards, [20]).outliers


@pytest.mark.parametrize(
    ("fault", "least", "most"), [("none", 0, 1), ("one level doubled", 5, 6), ("one slope 0", 5, 6)]
)
def test_differences_are_found_and_not_invented(fault, least, most):
    assert least <= sum(centres(seed, 6, 600, fault) for seed in range(6)) <= most


@pytest.mark.parametrize("left_out", [False, True])
def test_two_centres_are_compared_by_their_difference(left_out):
    """Left out, each of two centres carries the whole difference."""
    estimates = np.array([0.5, -0.5]) if left_out else np.array([0.5, 0])
    p_all, p_each = homogeneity_tests(estimates, np.array([0.03, 0.03]), left_out)
    assert_allclose([p_all, *p_each], 2 * stats.norm.sf(0.5 / np.sqrt(0.06)))


def test_centres_that_cannot_be_studied(hospitals):
    frame = hospitals[0]
    for cohort, formula, message in [
        (read(frame), FORMULA, "no centres"),
        (read(frame, centre="centre"), "x0 + centre", "Take 'centre' out"),
        (read(frame[:300], centre="centre"), FORMULA, "the same 'centre'"),
    ]:
        with pytest.raises(analysis.InputError, match=message):
            analysis.centre_study(cohort, formula)


@pytest.mark.parametrize("refit", [False, True])
def test_the_verdict_tells_of_centres_whose_errors_cancel(refit):
    centre = np.arange(3000) % 6
    frame, hazards = draw(3000, np.random.default_rng(4), shift=np.log([1.8, 0.4, 1, 1, 1, 1])[centre])
    cohort, source = read(frame.assign(centre=centre), centre="centre"), FORMULA if refit else hazards
    result = analysis.assess(cohort, source, [HORIZON], 4, n_jobs=1, progress=False)
    assert result.verdict in ("mixed", "poor")
    assert "on average, but the risks are wrong in some centres" in result.reason
    assert result.centres.outliers == ["0", "1"]
    assert result.findings.set_index("kind").loc["centre", "size"] == pytest.approx(0.3, abs=0.1)


def test_centres_that_differ_are_told_to_be_clusters():
    rng = np.random.default_rng(7)
    site = np.repeat(np.arange(16), 250)
    x = rng.normal(size=len(site))
    day = np.ceil(rng.exponential(1 / (0.03 * np.exp(0.5 * x + np.linspace(-0.8, 0.8, 16)[site]))))
    frame = pd.DataFrame({"day": day, "status": 1, "x": x, "site": site})
    plain, clustered = (
        analysis.centre_study(analysis.read_cohort(frame, horizon=10, centre="site", cluster=name), "x", [10], n_jobs=1)
        for name in (None, "site")
    )
    assert any("these centres only" in text and "set cluster to 'site'" in text for text in plain.warnings)
    assert not any("these centres only" in text for text in clustered.warnings)
    pd.testing.assert_frame_equal(plain.pooled, clustered.pooled)
