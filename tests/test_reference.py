"""Agreement with R's glm, mgcv, prodlim and riskRegression. Skipped where the reference folder is absent."""

import json

import numpy as np
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose

import analysis

pytestmark = needs_shared
FILES = sorted((SHARED / "reference").glob("*.json"))
CASES = [(file.stem, name) for file in FILES for name in json.loads(file.read_text())["models"]]


def load(stem):
    reference = json.loads((SHARED / "reference" / f"{stem}.json").read_text())

    def read(part):
        return analysis.read_cohort(SHARED / "reference" / reference[part], **reference["read"])

    cohort = read("learning")
    if "validation" in reference:
        return reference, cohort, read("validation")
    fifth = np.arange(1, len(cohort) + 1) % 5 == 0
    return reference, cohort.subset(~fifth), cohort.subset(fifth)


def check_calibration(result, expected, tolerance):
    assert_allclose([result.intercept, result.slope], [expected["intercept"], expected["slope"]], atol=tolerance)
    assert list(result.tests.index) == expected["tests"]
    for column in ("statistic", "p_value"):
        assert_allclose(result.tests[column], expected[column], atol=tolerance)
    if tolerance <= 1e-6:
        for column, values in expected.get("groups", {}).items():
            assert_allclose(result.groups[column], values, rtol=1e-6)


@pytest.mark.parametrize("stem", [file.stem for file in FILES])
def test_censoring_and_incidence(stem):
    reference, learning, _ = load(stem)
    for method, expected in reference["expected"]["censoring_survival"].items():
        assert_allclose(analysis.censoring_survival(learning, method), expected, atol=1e-10)
    assert_allclose(analysis.aalen_johansen(learning)["event"], reference["expected"]["aalen_johansen"], atol=1e-10)


@pytest.mark.parametrize(("stem", "name"), CASES)
def test_model_calibration_and_scores(stem, name):
    reference, learning, validation = load(stem)
    options, expected = reference["models"][name], reference["expected"]["models"][name]
    chosen = options.get("smoothing") == "ubre"
    tolerance = 1e-3 if chosen else 1e-6
    model = analysis.fit(learning, reference["formula"], **options)
    assert_allclose(model.coefficients["estimate"], expected["estimate"], atol=tolerance)
    assert_allclose(model.coefficients["std_error"], expected["std_error"], rtol=1e-4)
    assert_allclose(model.predict_hazard(validation)[0], expected["first_validation_hazard"], atol=tolerance / 10)
    loose = 0.02 if chosen else 1e-6
    assert_allclose([model.log_likelihood, model.edf], [expected["log_likelihood"], expected["edf"]], atol=loose)
    assert_allclose(model.baseline_curve()["estimate"], expected["baseline"], atol=loose)
    assert (model.smoothing or 0) == pytest.approx(expected["smoothing"] or 0, rel=0.05)
    check_calibration(analysis.calibrate(model, validation), expected["calibration"], loose)
    own = analysis.calibrate(model, validation, censoring_from="validation")
    check_calibration(own, expected["calibration_censoring_from_validation"], loose)

    scores = analysis.score(model, validation, reference["score_times"])
    for column in ("auc", "brier", "ipa", "observed_expected"):
        assert_allclose(scores[column], expected["scores"][column], atol=tolerance)
    for column in ("auc_std_error", "brier_std_error"):
        assert_allclose(scores[column], expected["scores"][column], rtol=0.05)
