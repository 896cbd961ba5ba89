"""Splines have R's columns and knots, and s() follows a long-tailed value."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import reread
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import analysis
from analysis.data.files.table import read_table
from analysis.model.formula.design import Design
from scripts import measure_model

X = np.arange(1, 121) ** 2 / 150
NEW = np.array([-5.0, 30, 110])

# From R 4.2's splines and Hmisc, for a basis learned on X, at the values NEW.
COLUMNS_IN_R = {
    "ns(x, 3)": [
        [0.084640125, -0.220403751, 0.135763626],
        [0.126126393, 0.574548769, -0.335698776],
        [-0.477143245, 0.449667404, 1.027475842],
    ],
    "splines::ns(x, knots = c(20, 50), Boundary.knots = c(5, 80))": [
        [0.129640745, -0.388922234, 0.259281489],
        [0.082339521, 0.549277734, -0.360012316],
        [-1.214285714, 0.642857143, 1.571428571],
    ],
    "bs(x, knots=40, degree=2)": [
        [-0.2725763114, 0.0065293309, 0.0],
        [0.7031529922, 0.2343261692, 0.0],
        [0.0364608653, -0.5989608653, 1.5625],
    ],
    "rcs(x, c(10, 25, 70))": [[-5.0, 0.0], [30.0, 2.1759259], [110.0, 56.25]],
}


def basis_of(formula, values):
    design = Design.learn(formula, read_table(pd.DataFrame({"x": values})))
    (basis,) = design.bases.values()
    return basis


@pytest.mark.parametrize("formula", COLUMNS_IN_R)
def test_columns_are_those_of_r(formula):
    assert_allclose(basis_of(formula, X).expand(NEW).T, COLUMNS_IN_R[formula], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("values", "in_hmisc"),
    [
        (X, [1.11, 24.403333, 77.904667]),
        (X, [0.32233333, 12.12833333, 40.92633333, 86.71633333]),
        (X, [0.1055, 3.4716667, 11.5709444, 24.4033333, 41.9688333, 64.2674444, 91.2991667]),
        (np.maximum(X - 10, 0), [0.14, 2.9066667, 32.6666667, 79.7066667]),
        (X[:50], [0.16666667, 2.197, 7.195, 14.10666667]),
    ],
)
def test_rcs_places_its_knots_as_hmisc_does(values, in_hmisc):
    assert_allclose(basis_of(f"rcs(x, {len(in_hmisc)})", values).pieces.knots, in_hmisc, rtol=1e-6)


def test_three_spellings_of_one_natural_spline_give_one_model(learning):
    inner = "knots=c(-0.5, 0.4), Boundary.knots=c(-1.5, 1.5)"
    formulas = ["rcs(x1, c(-1.5, -0.5, 0.4, 1.5))", f"ns(x1, {inner})", f"cr(x1, {inner})"]
    first, *others = (analysis.fit(learning, formula, smoothing=1) for formula in formulas)
    for other in others:
        assert_allclose(other.predict_hazard(learning), first.predict_hazard(learning), rtol=1e-6)
        assert_allclose(other.smooth_effect(other.formula), first.smooth_effect(first.formula), atol=1e-6)
        assert_allclose(other.term_tests, first.term_tests, rtol=1e-5)


def test_knots_that_ties_would_merge_move_apart():
    knots = basis_of("ns(x, 4)", np.maximum(X - 30, 0)).pieces.knots
    assert len(np.unique(knots)) == 5


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ns(x, knots=c(50, 650))", "knot at 650 with no patient"),
        ("bs(x, knots=c(50, 50))", "the same knot twice"),
        ("ns(x, knots='a')", "must be 1 to 50 numbers"),
        ("ns(x, 3, Boundary.knots=10)", "must be two numbers"),
        ("ns(x, 3, Boundary.knots=c(200, 300))", "No patient lies between"),
        ("rcs(x, c(400, 550, 700))", "No patient lies between"),
        ("rcs(x, c(40, 55))", "needs 3 different knots"),
        ("rcs(x, 2)", "from 3 to 50"),
        ("rcs(x, 4, knots=c(1, 2, 3))", "either the number of knots or the knots"),
        ("rcs(x > 5, 3)", "needs 3 different knots"),
        ("ns(x, knots=c(open('ran')))", "cannot use"),
    ],
)
def test_faulty_knots_are_named(formula, message):
    with pytest.raises(analysis.InputError, match=message):
        basis_of(formula, X)


@pytest.mark.parametrize("name", measure_model.LAB_VALUES)
def test_a_smooth_follows_a_long_tailed_value(name):
    # Evenly spaced knots put a fifth to a half of the patients off in the worst of these.
    assert measure_model.share_off(measure_model.LAB_VALUES[name], 8000, seed=1) < 0.05


def test_an_ordinary_value_keeps_its_evenly_spaced_knots():
    rng = np.random.default_rng(0)
    for values in (rng.normal(60, 15, 100_000), rng.gamma(5, 7, 2000), rng.lognormal(3.3, 0.17, 20_000)):
        assert_allclose(basis_of("s(x)", values).pieces.knots, np.linspace(values.min(), values.max(), 8))


@given(
    seed=st.integers(0, 1000),
    spread=st.floats(1, 4),
    zeros=st.sampled_from([0, 0.5, 0.95, 0.995]),
    unit=st.sampled_from([1e-9, -1, 1, 1e9]),
    origin=st.sampled_from([0, -3, 1000]),
)
def test_a_long_tailed_basis_is_finite_and_keeps_no_patients_value(seed, spread, zeros, unit, origin):
    rng = np.random.default_rng(seed)
    measured = rng.lognormal(0, spread, 4000)
    is_zero = rng.random(4000) < zeros
    values = unit * (origin + measured * ~is_zero)
    basis = basis_of("s(x)", values)
    assert np.isfinite(basis.expand(values)).all()
    assert np.all(np.diff(basis.pieces.knots) > 0)
    assert not np.isin(list(basis.shape.values()), values[~is_zero]).any()


@pytest.mark.parametrize(
    ("formula", "version"),
    [("s(x1) + bs(x2)", 2), ("s(exp(2 * x1))", 3), ("ns(x1, 3):x3", 3), ("rcs(x1)", 3), ("bs(x1, knots=0)", 3)],
)
def test_a_spline_is_saved_in_the_oldest_version_that_holds_it(learning, validation, tmp_path, formula, version):
    model = analysis.fit(reread(learning.data), formula, smoothing=1)
    model.save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == version
    loaded = analysis.load_model(tmp_path / "model.json")
    assert_array_equal(loaded.predict_hazard(validation), model.predict_hazard(validation))


def test_a_zero_is_not_far_beyond_the_knots_of_a_positive_value():
    rng = np.random.default_rng(0)
    like_bilirubin = np.round(0.25 + rng.lognormal(0, 1.4, 400), 1)
    knots, _, scale = basis_of("s(x)", like_bilirubin).pieces
    at_zero, first, second = scale(np.array([0, *knots[:2]]))
    assert first - at_zero < 2 * (second - first)
