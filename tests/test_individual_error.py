"""The total error of individual risks, against a known truth and against independent calculations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import analysis
from analysis.measures.form.frailty import GroupSums
from analysis.measures.form.horseshoe import KIND_SCALE, Horseshoe, NormalLikelihood
from analysis.measures.form.size import Errors, Sample
from analysis.measures.form.total_error import Scope, error_posterior
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from scripts import measure_targets
from scripts.known_truth import HORIZON, draw


@pytest.mark.parametrize("estimate", [0.05, 0.15, 0.4])
def test_the_sampler_agrees_with_importance_sampling_from_the_prior(estimate):
    rng = np.random.default_rng(1)
    observed = np.array([estimate, 0.02])
    kind_scale = KIND_SCALE * rng.standard_cauchy((400_000, 1))
    variance = np.minimum((kind_scale * rng.standard_cauchy((400_000, 2))) ** 2, 4)
    evidence = stats.norm.pdf(observed, 0, np.sqrt(variance + 0.05**2)).prod(axis=1)
    expected = np.average(estimate * variance[:, 0] / (variance[:, 0] + 0.05**2), weights=evidence)

    likelihood = NormalLikelihood(np.append(0, observed) / 0.05**2, np.eye(3) / 0.05**2)
    chain = Horseshoe(np.array([0, 1]), np.array([0, 0]), rng).draw(likelihood, 5000)
    assert chain[:, 1].mean() == pytest.approx(expected, abs=0.01)


def test_a_free_level_has_the_estimate_and_the_sandwich_error_of_statsmodels():
    frame = draw(3000, 1)[0].assign(w=lambda rows: np.where(rows["x0"] > 0, 6, 1))
    outcome = Outcome(Weights(analysis.read_cohort(frame, horizon=HORIZON, weight="w")), HORIZON)
    level = error_posterior(outcome, np.full(3000, 0.1), Scope([]), seed=1).coefficients[0]
    has_weight = outcome.weight > 0
    family = sm.families.Binomial(sm.families.links.CLogLog())
    offset = np.full(has_weight.sum(), np.log(-np.log(0.9)))
    weights = 3000 * outcome.weight[has_weight]
    peer = sm.GLM(1.0 * outcome.is_case[has_weight], np.ones(len(offset)), family, offset, var_weights=weights)
    fitted = peer.fit(cov_type="HC0")
    assert level.mean() == pytest.approx(fitted.params[0], abs=0.01)
    assert level.std() == pytest.approx(fitted.bse[0], rel=0.15)


def test_a_random_intercept_is_integrated_out_as_in_generalised_least_squares():
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(300), 10)
    design = np.column_stack([np.ones(3000), rng.normal(size=300)[group], rng.normal(size=3000)])
    response = 0.7 * rng.normal(size=300)[group] + rng.normal(size=3000)
    beta = np.array([0.02, -0.03, 0.01])
    sums = GroupSums(group, response - design @ beta, np.ones(3000))
    assert sums.variance == pytest.approx(0.49, abs=0.1)

    found = sums.integrated_out(NormalLikelihood(response @ design, design.T @ design), design, beta)
    inverse = np.kron(np.eye(300), np.linalg.inv(np.eye(10) + sums.variance))
    assert_allclose(found.information, design.T @ inverse @ design)
    assert_allclose(found.score, design.T @ inverse @ response)


def test_shares_and_errors_by_hand():
    sample = Sample(np.arange(4), np.array([0.1, 0.2, 0.3, 0.4]), np.full(4, 0.2))
    errors = Errors(sample, np.log([[1.3, 0.5, 1.2, 1]]))
    assert_allclose([errors.share_off()[0], errors.share_off(1.5)[0]], [0.3, 0.2])
    assert_allclose(errors.mean_error(), 0.1 * 0.06 + 0.2 * 0.1 + 0.3 * 0.04)
    assert_allclose(errors.factor_of_worst(0.25), 1.3)


def test_a_registry_is_sampled_without_bias(monkeypatch):
    monkeypatch.setattr("analysis.measures.form.total_error._MOST_OF_A_SIDE", 2000)
    frame, hazards = draw(12_000, 1)
    truth = 1 - np.prod(1 - hazards, axis=1)
    risk = np.where(frame["ward"] == "a", truth / 1.6, truth)
    outcome = Outcome(Weights(analysis.read_cohort(frame, horizon=HORIZON)), HORIZON)
    errors = error_posterior(outcome, risk, Scope(["ward"]), seed=1).total()
    assert np.median(errors.share_off()) == pytest.approx(0.25, abs=0.03)
    assert np.median(errors.mean_error()) == pytest.approx(np.abs(truth - risk).mean(), abs=0.012)


def test_studies_drawn_at_random():
    studies = measure_targets.judge_many(2500, range(2001, 2007), n_jobs=1)
    assert (studies["share_off"] - studies["true_share"]).abs().mean() < 0.11
    assert not ((studies["verdict"] == "good") & (studies["true_share"] > 0.2)).any()
    assert "points" in measure_targets.summary(studies)["Mean error of share_off"]


def test_each_time_has_its_own_seeded_answers():
    cohort = analysis.read_cohort(draw(1000, 1, "threshold")[0], horizon=HORIZON)
    one, two = (analysis.assess(cohort, "x0 + x3", times, 4, n_jobs=1, progress=False) for times in ([8], [20, 8]))
    pd.testing.assert_frame_equal(one.by_time, two.by_time.loc[[8]])
    pd.testing.assert_frame_equal(one.individual_error, two.individual_error.loc[[8]])
