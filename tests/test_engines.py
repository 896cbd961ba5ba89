"""The pygam and statsmodels engines give the fast solver's model, whatever else is asked for."""

import numpy as np
import pygam
import pytest
from helpers import draw
from scipy.special import logit

import analysis


def patients():
    """With gaps in a measurement and in a category, and the columns of every study design."""
    rng = np.random.default_rng(3)
    frame = draw(500, seed=3, k=6)[0].data.copy()
    frame["ward"] = rng.choice(["a", "b", "c"], len(frame))
    frame["exact"] = frame["period"] - 0.9 * rng.random(len(frame))
    frame["entry"] = frame["exact"] * rng.random(len(frame)) * (rng.random(len(frame)) < 0.3)
    frame["sampling"] = rng.choice([1, 2.5], len(frame))
    frame["x1"] = frame["x1"].mask(rng.random(len(frame)) < 0.2)
    frame["ward"] = frame["ward"].mask(rng.random(len(frame)) < 0.1)
    return frame


@pytest.mark.parametrize(
    ("formula", "options", "design"),
    [
        ("s(x1) + x2 + ward", {}, {}),
        ("s(x1) + s(x2)", {"link": "logit", "smoothing": "reml"}, {}),
        ("s(x1) + varying(x1) + varying(ward)", {"link": "probit", "penalty": "ridge"}, {}),
        ("cr(x1, df=3) + x1:x3 + ward", {"penalty": "ridge"}, {"weight": "sampling"}),
        ("s(x1) + x2", {"smoothing": 1e8}, {"entry": "entry", "censoring_by": ["x3"]}),
        ("1", {}, {}),
        ("x1 + ward", {"baseline": "discrete"}, {"entry": "entry", "weight": "sampling"}),
    ],
)
@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_an_engine_gives_the_same_hazards(formula, options, design, missing):
    cohort = analysis.read_cohort(patients(), "exact", "status", horizon=5, interval=1, **design)
    engine = "statsmodels" if "baseline" in options else "pygam"
    exact = analysis.fit(cohort, formula, missing=missing, **options)
    peer = analysis.fit(cohort, formula, missing=missing, engine=engine, **options)
    assert not np.array_equal(peer.parameters, exact.parameters), "the engine's own estimates must be used"
    np.testing.assert_allclose(peer.predict_hazard(cohort), exact.predict_hazard(cohort), rtol=1e-4)


def test_a_smooth_term_is_pygams_own_spline(learning):
    """The engine hands pygam subcal's columns, so here pygam builds the basis and the penalty by itself."""
    rows = analysis.person_periods(learning)
    used = rows[rows["weight"] > 0]
    terms = pygam.s(0, n_splines=learning.horizon, lam=4) + pygam.s(1, n_splines=10, lam=4)
    gam = pygam.LogisticGAM(terms, fit_intercept=False, tol=1e-7)
    gam.fit(used[["period", "x1"]].to_numpy(), used["y"], weights=used["weight"])

    model = analysis.fit(learning, "s(x1)", link="logit", smoothing=4)
    theirs = logit(gam.predict_mu(rows[["period", "x1"]].to_numpy()))
    np.testing.assert_allclose(logit(model.predict_hazard(learning)).ravel(), theirs, atol=1e-4)
