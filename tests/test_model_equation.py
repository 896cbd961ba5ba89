"""A fitted model as an equation: in its file, and worked from the printed page."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import analysis
from analysis.report import present
from analysis.report.page import Page
from scripts.measure_external import draw, read

TIMES = [5, 20]


def patients(size, seed, spread=1):
    frame = draw(size, np.random.default_rng(seed))[0]
    frame[["x0", "x1", "x2"]] *= spread
    frame["age"] = 62 + 13 * frame["x0"]
    frame["year"] = 2010 + 4 * frame["x1"]
    frame["CRP (mg/l)"] = np.exp(1 + frame["x2"])
    frame["grade"] = np.digitize(frame["x2"], [-0.5, 0.5])
    frame["band"] = np.where(frame["x1"] > 0, "(0, 1]", "T.low: [a]")
    return frame


@pytest.fixture(scope="module")
def cohort():
    return read(patients(900, 1))


@pytest.mark.parametrize(
    "formula",
    [
        "age + ward + C(grade, reference=1) + band",
        "scale(age) * ward + log(`CRP (mg/l)`) + I(year > 2010)",
        "age:ward + center(year):scale(log(`CRP (mg/l)`)) + I(scale(age) ** 2) + abs(-x1) + C(I(age > 70))",
        "poly(year, 3) + bs(age, df=5) + cr(log(`CRP (mg/l)`), df=3)",
        "s(age, smoothing=0.1) + s(`CRP (mg/l)`, smoothing=0.1) + age:band",
        "ns(age, df=3) * band + rcs(year, 4) + bs(x2, df=3, degree=1)",
    ],
)
def test_the_saved_equation_gives_the_models_risks_even_beyond_its_range(cohort, formula, tmp_path):
    model = analysis.fit(cohort, formula)
    model.equation(TIMES).save(tmp_path / "equation.yaml")
    equation = analysis.read_equation(tmp_path / "equation.yaml")
    others = patients(300, 2, spread=1.5)
    assert_allclose(equation.predict_incidence(others, TIMES), model.predict_incidence(others, TIMES), atol=1e-8)
    assert equation.cautions(cohort) == []


def test_a_natural_spline_has_one_term_for_each_knot(cohort):
    terms = analysis.fit(cohort, "rcs(age, knots=[45, 60, 80])").equation().table.index[:-2]
    assert terms.tolist() == ["age", *(f"I((age > {knot}) * (age - {knot})**3)" for knot in (45, 60, 80))]


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [("age", {"link": "logit"}, "link is logit"), ("varying(age)", {}, "changes over time"), ("1", {}, "no covariate")],
)
def test_a_model_without_such_a_form_points_to_its_file(cohort, formula, options, reason, tmp_path):
    model = analysis.fit(cohort, formula, **options)
    with pytest.raises(analysis.InputError, match=f"{reason}.*model.json"):
        model.equation(TIMES)
    page = Page(str(tmp_path))
    present.model_equation(page, model, cohort, TIMES)
    assert reason in page.record.content["text"]["model_equation"]
    assert not (tmp_path / "equation.yaml").exists()


def test_an_equation_in_years_suits_a_cohort_in_days(tmp_path):
    frame = patients(600, 3)
    in_years = frame.assign(day=frame["day"] / 4)
    model = analysis.fit(analysis.read_cohort(in_years, time_unit="years", interval="3 months", horizon=20), "age")
    model.equation(["1 year", "5 years"]).save(tmp_path / "equation.yaml")
    typed = "coefficients: {I(age - 60): 0.04}\nbaseline_survival: {18 months: 0.9, 5 years: 0.8}"
    (tmp_path / "typed.yaml").write_text(typed)

    in_days = frame.assign(day=frame["day"] / 4 * 365.25)
    cohort = analysis.read_cohort(in_days, time_unit="days", interval="6 months", horizon="5 years")
    written, typed = (analysis.read_equation(tmp_path / name) for name in ("equation.yaml", "typed.yaml"))
    assert_allclose(written.predict_incidence(cohort, [2, "5 years"]), model.predict_incidence(frame, [4, 20]))
    assert_allclose(written.predict_incidence(frame, [4, "60 months"]), model.predict_incidence(frame, [4, 20]))
    expected = analysis.score(typed, cohort)["expected"]
    assert expected.index.tolist() == [3, 10]
    assert expected[3] == pytest.approx(np.mean(1 - 0.9 ** np.exp(0.04 * (frame["age"] - 60))))
    with pytest.raises(analysis.InputError, match="time_unit"):
        analysis.score(typed, read(frame))


def on_a_calculator(term, patient):
    """A printed term's value, from its text alone."""
    text = re.sub(r"(\w+): (\w+)", lambda match: str(int(patient[match[1]] == match[2])), term)
    for printed, typed in {"−": "-", "×": "*", "²": "**2", "³": "**3", "^": "**"}.items():
        text = text.replace(printed, typed)
    return eval(text, {"log": math.log, **patient})


@pytest.mark.parametrize("formula", ["scale(age) * ward + log(year)", "s(age, smoothing=0.1) + poly(year, 3)"])
def test_the_printed_figures_give_the_models_risk(cohort, formula):
    model = analysis.fit(cohort, formula)
    page = Page()
    present.model_equation(page, model, cohort, [20])
    *terms, centring, survival = page.record.content["tables"]["model_equation"]
    assert all(len(repr(row["figure"]).strip("-0.")) <= 13 for row in [*terms, centring, survival])

    made_up = page.summary["worked_example"]["patient"]
    for patient in [made_up, *cohort.data.head(20).to_dict("records")]:
        total = sum(row["figure"] * on_a_calculator(row["term"], patient) for row in terms)
        risk = 1 - survival["figure"] ** math.exp(total - centring["figure"])
        assert risk == pytest.approx(model.predict_incidence(pd.DataFrame([patient]), [20]).item(), abs=1e-4)
    exact = model.predict_incidence(pd.DataFrame([made_up]), [20]).item()
    assert page.record.content["text"]["worked_example"].endswith(f"= {exact:.1%}.")


def test_the_made_up_patient_has_no_conditions_that_exclude_each_other():
    frame = patients(500, 4)
    frame = frame.assign(elective=frame["x1"] > 0, emergency=frame["x1"] < -0.2, female=frame["x2"] > 0.3)
    cohort = read(frame)
    page = Page()
    present.model_equation(page, analysis.fit(cohort, "age + elective + emergency + female"), cohort, [20])
    patient = page.summary["worked_example"]["patient"]
    assert patient["elective"] + patient["emergency"] == patient["female"] == 1
