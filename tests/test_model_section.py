"""The model's section speaks in labels, and its tables are enough to work out a risk."""

import numpy as np
import pandas as pd
import pytest
from helpers import reread

import analysis
from analysis.plots.labels import Labels
from analysis.report.page import Page
from analysis.report.sections import model as section

LABELS = Labels({"x1": "Age", "x2": "Size", "x3": "Smoker", "x4": "Male", "ward": "Ward"})


@pytest.fixture(scope="module")
def cohort(learning):
    return reread(learning.data.assign(ward=np.resize(["east", "north", "west"], len(learning))))


def test_words_and_tables_name_no_column(cohort):
    formula = "rcs(x1, c(-1, 0, 1)) * x3 + s(exp(2 * x2)) + C(ward, 'west') + varying(x4)"
    model = analysis.fit(cohort, formula, smoothing=10)
    words = section.predictor_words(model, LABELS)
    assert "Age as a restricted cubic spline with knots at -1, 0 and 1." in words
    assert "Smoker and Male, each as a linear term." in words
    assert "The effect of Male was allowed to change" in words

    tests = section.term_test_table(model, LABELS).set_index("Term")
    assert tests.loc["Ward", "Degrees of freedom"] == "2"
    assert "Age (restricted cubic spline) × Smoker" in tests.index
    coefficients = section.coefficient_table(model, LABELS).set_index("Term")
    assert coefficients.loc["Age (restricted cubic spline, column 2)", "p"] == ""
    assert not any(column in " ".join([words, *tests.index, *coefficients.index]) for column in LABELS.columns)


def test_the_saved_tables_give_a_patients_risk(cohort):
    model = analysis.fit(cohort, "x1 + poly(x2, 2) + ward")
    page = Page(labels=LABELS)
    section.model(page, model)
    tables = {name: pd.DataFrame(rows) for name, rows in page.record.content["tables"].items()}

    terms = tables["covariate_means"]
    predictor = (model.design.matrix(cohort.table)[:, 0] - terms["mean"]) @ terms["coefficient"]
    by_hand = 1 - (1 - tables["baseline"]["risk_at_means"]) ** np.exp(predictor)
    assert by_hand.tolist() == pytest.approx(model.predict_incidence(cohort)[0])
    assert tables["term_tests"]["df"].tolist() == [1, 2, 2]
