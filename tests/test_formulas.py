"""Formulas give formulaic's columns, keep what they learned, and never run code."""

import formulaic
import numpy as np
import pytest
from helpers import reread
from numpy.testing import assert_allclose

import analysis
from analysis import InputError
from analysis.model.formula.terms import formula_columns


@pytest.fixture(scope="module")
def frame(learning):
    wards = np.random.default_rng(0).choice(["east", "north", "west"], len(learning))
    return learning.data.assign(ward=wards, age=60 + 8 * learning.data["x1"])


@pytest.mark.parametrize(
    "formula",
    [
        "ward + x2",
        "ward * x2",
        "ward:x2",
        "C(x3) * ward",
        "(x2 + x3 + x4)**2",
        "log(age) + I(x2**2)",
        "center(age) * scale(x2)",
        "poly(age, 3)",
        "bs(age, df=5)",
    ],
)
def test_columns_are_formulaics(frame, formula):
    matrix = formulaic.model_matrix(formula, frame).drop(columns="Intercept")
    names = [f"c{position}" for position in range(matrix.shape[1])]
    plain = reread(frame.join(matrix.set_axis(names, axis="columns")))
    model, expected = (analysis.fit(plain, text, smoothing=1) for text in (formula, " + ".join(names)))
    assert_allclose(np.sort(model.coefficients["estimate"]), np.sort(expected.coefficients["estimate"]), atol=1e-7)
    assert_allclose(model.predict_hazard(plain), expected.predict_hazard(plain), rtol=1e-6)


@pytest.mark.parametrize("formula", ["ward", "scale(age)", "poly(age, 2)", "bs(age)", "cr(age, df=3)", "s(age)"])
def test_one_patient_is_predicted_as_among_all(frame, formula):
    model = analysis.fit(reread(frame), formula)
    assert_allclose(model.predict_hazard(frame.iloc[[17]])[0], model.predict_hazard(frame)[17], rtol=1e-12)


def test_a_reference_level_and_an_awkward_name(frame):
    cohort = reread(frame.rename(columns={"age": "Âge (years)"}))
    terms = analysis.fit(cohort, "C(ward, reference='west') + `Âge (years)`").coefficients.index
    assert [term.rpartition(")[")[2] for term in terms] == ["T.east]", "T.north]", "Âge (years)"]


def test_an_unseen_category_is_named(frame):
    model = analysis.fit(reread(frame), "ward")
    with pytest.raises(InputError, match=r"'south'.*'east', 'north', 'west'"):
        model.predict_hazard(frame.assign(ward="south"))


@pytest.mark.parametrize(
    "formula",
    [
        "open('ran', 'w')",
        "I(open('ran', 'w'))",
        "{open('ran', 'w')}",
        "C(ward, open('ran', 'w'))",
        "`open('ran', 'w')`",
        "I(age.to_csv('ran'))",
        "I([open('ran', 'w') for x in age])",
        "log(__import__('os').mkdir('ran'))",
    ],
)
def test_code_in_a_formula_is_refused(frame, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        analysis.fit(reread(frame), formula)
    assert not list(tmp_path.iterdir())


def test_a_column_named_like_code_is_a_column(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "open('ran', 'w')"
    model = analysis.fit(reread(frame.rename(columns={"x1": name})), f"`{name}`")
    assert list(model.coefficients.index) == [name]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("status ~ x1", "covariates only"),
        ("x1 +", "cannot be read"),
        ("x1^2", r"I\(age\*\*2\)"),
        ("(x1 + x2 + x3 + x4)**99", "too many terms"),
        ("C(x1)", "the limit is 500"),
        ("s(x1):x2", "interaction"),
    ],
)
def test_faulty_formulas(frame, formula, message):
    with pytest.raises(InputError, match=message):
        analysis.fit(reread(frame), formula)


@pytest.mark.parametrize("written", ["`BSA (m²)`", "`class`", "`g`", "`x-2`", "µg"])
def test_an_awkward_name_inside_a_function(frame, written):
    cohort = reread(frame.assign(**{written.strip("`"): frame["age"], "x_2": 10}))
    odd, plain = (analysis.fit(cohort, f"log({name} / `x_2`)", smoothing=1) for name in (written, "age"))
    assert_allclose(odd.coefficients["estimate"], plain.coefficients["estimate"])


@pytest.mark.parametrize("function", ["factor", "as.factor"])
def test_factor_is_a_category(frame, function):
    cohort = reread(frame.assign(grade=np.arange(len(frame)) % 3))
    as_in_r, ours = (analysis.fit(cohort, f"{name}(grade)", smoothing=1).coefficients for name in (function, "C"))
    assert list(as_in_r.index) == ["factor(grade)[T.1]", "factor(grade)[T.2]"]
    assert_allclose(as_in_r["estimate"], ours["estimate"])


def test_a_long_formula():
    names = [f"x{position}" for position in range(1100)]
    assert formula_columns(" + ".join(names)) == names


def test_a_fit_quotes_the_odd_values_of_its_own_columns_only(frame):
    wards = frame["ward"].mask(frame.index % 50 == 0, "East")
    cohort = reread(frame.assign(ward=wards))
    assert any("East" in caution for caution in analysis.fit(cohort, "ward").warnings)
    assert not any("East" in caution for caution in analysis.fit(cohort, "age").warnings)
