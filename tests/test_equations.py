"""Published equations against hand calculations, and the mistakes of a typed file."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

import analysis
from analysis.data.risks import Risks
from analysis.model.published.equation import read_equation
from analysis.model.published.line import Line
from analysis.model.published.update import RiskUpdate, read_recalibration

SCORE2 = ROOT / "data/score2.yaml"
SMOKERS = pd.DataFrame({"sex": ["Male", "female"], "age": 50, "smoker": 1, "sbp": 140, "cholesterol": 6.3, "hdl": 1.4})
BASELINE = "baseline_survival: {2: 0.9}\n"


@pytest.fixture
def typed(tmp_path):
    def read(text):
        (tmp_path / "typed.yaml").write_text(text, encoding="utf-8")
        return read_equation(tmp_path / "typed.yaml")

    return read


def test_score2_gives_its_worked_example(typed):
    bare = typed(re.sub(r" *recalibration:.*\n", "", SCORE2.read_text()))
    assert bare.predict_incidence(SMOKERS)[0, 9] == pytest.approx(0.0541, abs=5e-5)
    risks = read_equation(SCORE2).predict_incidence(SMOKERS)
    assert risks[0, 9] == pytest.approx(0.0631, abs=5e-5)
    assert np.isnan(risks[:, :9]).all()
    # The example in the paper's abstract.
    assert read_equation(SCORE2).predict_incidence(SMOKERS.assign(cholesterol=5.5, hdl=1.3))[:, 9] == pytest.approx(
        [0.059, 0.042], abs=5e-4
    )


def test_centring_categories_and_nested_strata_by_hand(typed):
    equation = typed("""
coefficients:
  'log(`a: b`)': −0.5
  ward[no]: 0
  ward[T.yes]:x: 0.25
centring: 0.1
baseline_survival: {3: 0.8, 1: 0.9}
strata:
  I(x >= 2):
    0: {centring: 0.3}
    1:
      strata:
        sex:
          1: {coefficients: {"log(`a: b`)": 1}}
          2: {baseline_survival: {1: 1, 3: 0.5}}
""")
    patients = pd.DataFrame({"a: b": [4, 4, 4, None], "ward": ["no", "yes", "Yes", "no"], "x": [1, 2, 4, 1]})
    with pytest.warns(analysis.SubcalWarning, match="no prediction: 1"):
        risks = equation.predict_incidence(patients.assign(sex=[1, 1, 2, 1]))[:, [0, 2]]
    ratios = np.array([[0.5 * math.exp(-0.3)], [4 * math.exp(0.4)], [0.5 * math.exp(0.9)], [np.nan]])
    assert_allclose(risks, 1 - np.array([[0.9, 0.8], [0.9, 0.8], [1, 0.5], [0.9, 0.8]]) ** ratios)


def test_updates_compose_and_survive_saving(tmp_path):
    first, second = RiskUpdate({10: Line(0.2, 0.5)}), RiskUpdate({10: Line(-0.3, 1.5)})
    first.save(tmp_path / "first.yaml")
    published = read_equation(SCORE2)
    published.updated(read_recalibration(tmp_path / "first.yaml")).updated(second).save(tmp_path / "twice.yaml")
    before = published.predict_incidence(SMOKERS)[:, 9]
    expected = 1 - np.exp(-math.exp(-0.3) * (math.exp(0.2) * (-np.log(1 - before)) ** 0.5) ** 1.5)
    assert_allclose(read_equation(tmp_path / "twice.yaml").predict_incidence(SMOKERS)[:, 9], expected)
    assert_allclose(second.apply(first.apply(Risks([10], before))).values[:, 0], expected)


def test_an_update_takes_hazards_and_never_lets_a_risk_fall():
    update = RiskUpdate({1: Line(math.log(2)), 2: Line()})
    assert_allclose(update.apply(np.array([[0.1, 0.5], [0.1, 0.0]])).values, [[0.19, 0.55], [0.19, 0.19]])
    with pytest.raises(analysis.InputError, match="update is for period 2"):
        update.apply(Risks([1], [0.1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be lines"),
        ("coefficients: {x: 1}", "baseline_survival is missing"),
        (BASELINE + "coeficients: {x: 1}", "Did you mean 'coefficients'"),
        (BASELINE + "coefficients:\n  x: 0,37", "coefficient of 'x' must be a number"),
        (BASELINE + "coefficients:\n  x: 1\n  x: 2", "line 4 repeats 'x'"),
        (BASELINE + "coefficients:\n  x:z: 1\n  z:x: 2", "the same term"),
        (BASELINE + "coefficients:\n  `x`: 1", "in line 3"),
        (BASELINE + "coefficients:\n  scale(x): 1", "depend on the cohort"),
        (BASELINE + "coefficients:\n  s(x): 1", "depend on the cohort"),
        (BASELINE + "coefficients:\n  print(x): 1", "cannot be read"),
        (BASELINE + "coefficients:\n  x: !!python/object/apply:math.sqrt [4]", "not a plain value"),
        (BASELINE + "coefficients: &a {x: *a}", "alias"),
        (BASELINE + "coefficients: {x: 1}\nformat_version: 3", "Upgrade"),
        (BASELINE + "coefficients: {x: 1}\nrecalibration: {intercept: 0.7, slope: -0.5}", "swapped"),
        ("coefficients: {x: 1}\nbaseline_survival: 0.9", "must name its periods"),
        ("coefficients: {x: 1}\nbaseline_survival: {2: 96}", "96% as 0.96"),
        ("coefficients: {x: 1}\nbaseline_survival: {1: 0.1, 2: 0.2}", "never rise"),
        ("coefficients: {x: 1}\nbaseline_survival: {0.5: 0.9}", "whole number"),
        (BASELINE + "coefficients: {age: 1}", "no column 'age'"),
        (BASELINE + "coefficients: {sex: 1}", r"as in sex\[f\]"),
        (BASELINE + "coefficients:\n  sex[male]: 1", "holds 'f', 'm'"),
        (BASELINE + "strata: {sex: {m: {coefficients: {x: 1}}}}", "holds 'f'.*strata name only 'm'"),
    ],
)
def test_mistakes_are_named(typed, text, message):
    with pytest.raises(analysis.InputError, match=message):
        typed(text).predict_incidence(pd.DataFrame({"x": [1, 2], "sex": ["f", "m"]}))
