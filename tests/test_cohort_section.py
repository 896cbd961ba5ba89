"""The flow of patients and Table 1, against counts made by hand."""

import numpy as np
import pandas as pd
import pytest

import analysis
from analysis.plots.labels import Labels
from analysis.report import present
from analysis.report.page import Page
from analysis.report.sections.characteristics import characteristics_table
from analysis.report.sections.cohort import flow_table

LABELS = Labels({"age": "age, years"}, event="relapse", competing="death")
# Six relapses, two deaths, one patient censored, and one whose relapse comes after the horizon.
FRAME = pd.DataFrame(
    {
        "day": [1, 2, 3, 4, 5, 6, 7, 8, 9, 30],
        "status": [1, 1, 1, 1, 1, 1, 2, 2, 0, 1],
        "age": [10, 20, 30, 40, 50, np.nan, 60, 70, 80, 90],
        "sex": ["f", "m", "m", "m", None, "f", "f", "f", "m", "m"],
        "smoker": [1, 0, 0, 0, 0, 0, 1, 1, 0, 0],
        "ward": [1, 2, 3, 4, 5, 6, 1, 1, 1, 1],
    }
)


@pytest.fixture(scope="module")
def cohort():
    return analysis.read_cohort(FRAME, time_unit="months", horizon="1 year")


def test_table_1(cohort):
    table = characteristics_table(cohort, ["age", "sex", "smoker"], LABELS)
    assert [" ".join(title.split()) for title in table] == [
        "Characteristic",
        "All patients (n = 10)",
        "Relapse (n = 6)",
        "Death (n = 2)",
        "Neither (n = 2)",
    ]
    assert table.to_numpy().tolist() == [
        ["Age, years", "50 (30 to 70)", "30 (20 to 40)", "–", "–"],
        ["Age, years, missing", "1 (10%)", "1 (17%)", "0 (0%)", "0 (0%)"],
        ["Sex: f", "4 (44%)", "2 (40%)", "2 (100%)", "0 (0%)"],
        ["Sex: m", "5 (56%)", "3 (60%)", "0 (0%)", "2 (100%)"],
        ["Sex, missing", "1 (10%)", "1 (17%)", "0 (0%)", "0 (0%)"],
        ["Smoker", "3 (30%)", "1 (17%)", "2 (100%)", "0 (0%)"],
    ]


def test_table_1_lists_no_ids():
    frame = pd.concat([FRAME] * 4, ignore_index=True).assign(name=[f"P{number}" for number in range(40)])
    table = characteristics_table(analysis.read_cohort(frame), ["name"])
    assert table["Characteristic"].tolist() == ["Name: 40 other categories"]


def test_the_flow(cohort):
    assert flow_table(cohort, analysis.complete_cases(cohort, "age + sex"), LABELS).to_numpy().tolist() == [
        ["In the cohort", "10"],
        ["Excluded for a missing predictor", "2"],
        ["Analysed", "8"],
        ["Relapse by 1 year", "4 (50.0%)"],
        ["Death by 1 year", "2 (25.0%)"],
        ["Censored by 1 year", "1 (12.5%)"],
        ["Followed beyond 1 year without an event", "1 (12.5%)"],
    ]


def test_the_section_counts_a_formulas_categories(cohort):
    page = Page()
    present.cohort(page, cohort, cohort, "C(ward) + smoker")
    table = pd.DataFrame(page.record.content["tables"]["cohort_characteristics"])
    wards = table[(table["column"] == "ward") & (table["outcome"] == "all")]
    assert dict(zip(wards["level"], wards["patients"], strict=True)) == {"1": 5} | dict.fromkeys("23456", 1)
    assert "cohort_covariates" in page.record.content["tables"]
