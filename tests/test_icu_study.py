"""The notebook of the paper's ICU study, run by papermill."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared, results_in

import analysis
from analysis.command.kernel import execute
from analysis.command.sources import load_notebook


def run(folder, **parameters):
    execute(load_notebook("00_icu_study"), {"out": str(folder / "study"), **parameters}, folder)
    results = results_in(folder / "study")
    return results, {name: pd.DataFrame(rows) for name, rows in results["tables"].items()}


def test_the_open_code_gives_the_numbers_of_the_package(tmp_path):
    """With heavy censoring, so that a wrong weight would show."""
    patients = analysis.synthetic_icu(700, 4, rate_ratio=3, dropout=0.04)
    patients.to_csv(tmp_path / "own.csv", index=False)
    covariates = ["saps_ii", "intubated"]
    results, tables = run(
        tmp_path, data="own.csv", covariates=covariates, horizon=15, smoothings=[1e6, 1, 1e4], groups=5, splits=3
    )

    learning, validation = analysis.split_cohort(analysis.read_cohort(patients, horizon=15))
    fits = [analysis.fit(learning, "saps_ii + intubated", smoothing=value) for value in (1e6, 1, 1e4)]
    model = min(fits, key=lambda fit: 1.4 * fit.edf - fit.log_likelihood)
    expected = analysis.calibrate(model, validation, groups=5)

    np.testing.assert_allclose(tables["coefficients"]["estimate"], model.coefficients["estimate"], atol=1e-5)
    np.testing.assert_allclose(tables["recalibration"]["estimate"], expected.estimates["estimate"], atol=1e-4)
    np.testing.assert_allclose(tables["tests"]["p_value"], expected.tests["p_value"], atol=1e-4)
    for column in ("predicted", "observed", "observed_upper"):
        np.testing.assert_allclose(tables["groups"][column], expected.groups[column], rtol=1e-3)
    assert results["text"]["agreement"].startswith("The two agree.")
    assert len(tables["splits"]) == 3


@needs_shared
def test_sir3_gives_the_papers_findings(tmp_path):
    results, tables = run(tmp_path, data=str(SHARED / "data/dataS.rda"), smoothings=[0.001])
    splits = tables["splits"]
    assert not results["synthetic"]
    assert len(splits) == 100
    assert len(tables["coefficients"]) == 13
    assert splits["intercept"].mean() < 0
    assert 0 < splits["slope"].mean() < 1
    assert (splits[["p_overall", "p_in_the_large", "p_refinement"]] < 0.05).mean().max() < 0.5
    assert "repeats 3 of the paper's 3 findings" in results["text"]["findings"]
    assert (tables["groups"]["predicted"] < 0.005).sum() == pytest.approx(18, abs=1)
