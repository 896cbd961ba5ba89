"""Slips in a typed equation are named, and right equations get no caution."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose

import analysis

PATIENTS = pd.DataFrame({"age": [50, 70], "sex": ["Female", "Male"], "dose": [2, 3]})
RIGHT = {"I((age - 60) / 10)": 0.3, "sex[Female]": 0, "sex[Male]": 0.5}


@pytest.fixture
def typed(tmp_path):
    def read(coefficients, baseline="{30: 0.7}", more=""):
        lines = "".join(f"  {term}: {value}\n" for term, value in coefficients.items())
        text = f"coefficients:\n{lines}baseline_survival: {baseline}\n{more}"
        (tmp_path / "typed.yaml").write_text(text, encoding="utf-8")
        return analysis.read_equation(tmp_path / "typed.yaml")

    return read


def draw(patients=400, seed=1, age=0.3, male=0.5, survival=0.7, horizon=30):
    """Times in days, with the risk by day 30 of the equation with these figures."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.normal(60, 13, patients), "sex": rng.choice(["Female", "Male"], patients)})
    rate = -np.log(survival) / 30 * np.exp(age * (frame["age"] - 60) / 10 + male * (frame["sex"] == "Male"))
    onset = rng.exponential(1 / rate)
    ending = np.where(onset <= 30, onset, rng.exponential(60, patients))
    censoring = rng.uniform(0, 150, patients)
    frame["day"] = np.ceil(np.minimum(ending, censoring))
    frame["status"] = np.where(censoring < ending, 0, np.where(onset <= 30, 1, 2))
    frame["stage"] = rng.choice(["I", "II"], patients)
    return analysis.read_cohort(frame, "day", "status", horizon=horizon)


@pytest.mark.parametrize(
    ("coefficients", "more", "named"),
    [
        (RIGHT | {"sex[M]:age": 0.01}, "", "sex[M]"),
        (RIGHT | {"sex[Mann]:age": 0.01}, "", "sex[Mann]"),
        (RIGHT | {"sex[Mal]": 0.1}, "", "sex[Mal]"),
        ({"sex[Female]": 0, "sex[Man]": 0.5, "sex[Male]:age": 0.001}, "", "sex[Man]"),
        (RIGHT, "strata: {stage: {I: {centring: 0}, II: {coefficients: {'sex[Man]': 0.7}}}}", "sex[Man]"),
        (RIGHT, "strata: {stage: {I: {centring: 0}, II: {coefficients: {I(age - 60): 0.01}}}}", "straight line"),
        ({"I((age - 60) / 10)": 1.35, "sex[Female]": 1, "sex[Male]": 1.65}, "", "hazard ratios"),
        ({"I((age - 60) / 10)": 1.35, "sex[Female]": 0, "sex[Male]": 1.65}, "", "hazard ratios"),
        ({"age": 1.03}, "", "hazard ratios"),
    ],
)
def test_slips_in_terms_reach_the_verdict(typed, coefficients, more, named):
    result = analysis.assess(draw(), typed(coefficients, more=more))
    assert any(named in caution for caution in result.warnings)


@pytest.mark.parametrize("survival", [0.6, 0.95])
def test_a_baseline_risk_is_no_baseline_survival(typed, survival):
    (caution,) = typed(RIGHT, f"{{30: {1 - survival}}}").cautions(draw(survival=survival))
    assert "looks like a baseline risk" in caution
    with pytest.raises(analysis.InputError, match="as a baseline risk does"):
        typed(RIGHT, "{10: 0.1, 30: 0.3}")


@pytest.mark.parametrize("horizon", [1, 30])
def test_a_month_is_no_day(typed, horizon):
    (caution,) = typed(RIGHT, "{1: 0.7}").cautions(draw(horizon=horizon))
    assert "given as periods" in caution


def test_right_equations_get_no_caution_even_where_they_fit_badly(typed):
    rng = np.random.default_rng(0)
    for seed in range(40):
        age, male = rng.uniform(0.2, 1.5, 2)
        survival = rng.uniform(0.5, 0.95)
        level, slope = rng.uniform(0.6, 1.6), rng.uniform(0.6, 1.2)
        cohort = draw(300, seed, slope * age, slope * male, survival**level)
        equation = typed({"I((age - 60) / 10)": age, "sex[Female]": 0, "sex[Male]": male}, f"{{30: {survival}}}")
        assert equation.cautions(cohort) == []


def test_a_low_baseline_survival_that_is_right_gets_no_caution(typed):
    assert typed(RIGHT, "{30: 0.35}").cautions(draw(survival=0.35)) == []


def test_a_category_that_the_cohort_merely_lacks_gets_no_caution(typed):
    stages = {"stage[I]": 0, "stage[II]": 0.01, "stage[III]": 0.4, "stage[III]:age": 0.01, "sex[Other]": 0.1}
    assert typed(RIGHT | stages).cautions(draw()) == []
    assert typed(RIGHT).cautions(draw().subset(draw().data["sex"] == "Female")) == []


@pytest.mark.parametrize(
    ("inherited", "own"),
    [
        ("I(age - 60)", "age - 60"),
        ("I((age - 60) / 10)", "I(age / 10 - 6)"),
        ("age:dose", "I(dose * age)"),
        ("np.log(age)", "ln(age)"),
        ("I(age >= 60)", "60 <= age"),
        ("'sex[T.Male]:age'", "'age:sex[male]'"),
    ],
)
def test_a_stratums_term_replaces_the_inherited_one_however_it_is_spelt(typed, inherited, own):
    sexes = {"sex[Female]": 0, "sex[Male]": 0}
    strata = f"strata: {{sex: {{Female: {{centring: 0}}, Male: {{coefficients: {{{own}: 0.002}}}}}}}}"
    risk = typed(sexes | {inherited: 0.001}, more=strata).predict_incidence(PATIENTS, [30])
    assert_allclose(risk[0], typed(sexes | {inherited: 0.001}).predict_incidence(PATIENTS, [30])[0])
    assert_allclose(risk[1], typed(sexes | {inherited: 0.002}).predict_incidence(PATIENTS, [30])[1])
    with pytest.raises(analysis.InputError, match="the same term"):
        typed({inherited: 0.001, own: 0.002})


def test_terms_that_differ_only_a_little_stay_apart(typed):
    terms = ["I(age > 60)", "I(age >= 60)", "I(age > 60.5)", "I(age > 60):I(dose > 2)", "I(age > 61):I(dose > 2)"]
    terms += ["I(age > 2):I(dose > 60)", "age", "abs(age)", "I(age / dose)", "I(dose / age)"]
    terms += [f"I(age == {age}):I(dose == {dose})" for age in (1, 2, 3) for dose in (1, 2, 3)]
    terms += ["I(age == 1):I(dose == 1):age", "I(age > 60)[0]:I(age > 70)[1]", "I(age > 60)[1]:I(age > 70)[0]"]
    assert len(typed(dict.fromkeys(terms, 0.01)).table) == len(terms) + 1


def test_printed_signs_are_read(typed):
    printed = typed({"I((age − 60) ÷ 10)": 0.3, "I((age – 60)²)": 0.001, "I(dose^2 × (age ≥ 60))": 0.01})
    expected = 1 - 0.7 ** np.exp([-0.3 + 0.1, 0.3 + 0.1 + 0.09])
    assert_allclose(printed.predict_incidence(PATIENTS, [30])[:, 0], expected)


@pytest.mark.parametrize(
    ("coefficients", "baseline"),
    [
        ({"age": 0.1}, "{30: 0,62}"),
        ({"age": 0.1}, "{10: 0,7, 30: 0,7}"),
        ({"age": "-0,1"}, "{30: 0.62}"),
        ({"I(age - 60,5)": 0.1}, "{30: 0.62}"),
    ],
)
def test_a_decimal_comma_is_named(typed, coefficients, baseline):
    with pytest.raises(analysis.InputError, match="decimal comma"):
        typed(coefficients, baseline)


@needs_shared
def test_the_shared_cases():
    def read(name):
        return analysis.read_equation(SHARED / f"cases/equations/{name}.yaml")

    cohort = analysis.read_cohort(SHARED / "cases/cohorts/cohort.csv", "day", "status", horizon=30)
    age = cohort.data["age"].to_numpy() - 60
    assert "sex[M]" in read("misspelt_level").cautions(cohort)[0]
    assert "hazard ratios" in read("hazard_ratios").cautions(cohort)[0]
    for name, slope in (("minus_in_term", 0.03), ("double_term", np.where(cohort.data["sex"] == "Male", 0.05, 0.03))):
        assert_allclose(read(name).predict_incidence(cohort, [30])[:, 0], 1 - 0.62 ** np.exp(slope * age))
        assert read(name).cautions(cohort) == []
    with pytest.raises(analysis.InputError, match="decimal comma"):
        read("decimal_comma")
