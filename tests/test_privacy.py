"""No saved file holds an id, or a value of a column that the run does not use."""

import re
import warnings
import zipfile
import zlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import SHARED, needs_shared

import analysis
from analysis.command.cli import main

SIZE = 400
# Each planted text begins with one of these, and each planted number has these digits.
PLANTED = re.compile(rb"(?i)zq(mrn|name|ward|label|row|note|family)|(?<![\d.])(73519\d{3}|9999998)(?!\d)")
QUICK = ["--time", "day", "--event", "status", "--horizon", "12", "--times", "10"]


def messy(seed=0):
    """A synthetic cohort whose unused columns set off every caution that they can."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, SIZE).round()
    person = np.arange(SIZE)
    return pd.DataFrame(
        {
            "mrn": [f"ZQMRN{number}" for number in person],
            "day": np.ceil(rng.exponential(12 * np.exp((60 - age) / 25))),
            "status": rng.choice(3, SIZE, p=[0.2, 0.5, 0.3]),
            "age": np.where(person % 50 == 0, np.nan, age),
            "sex": ["Male.", "male", *rng.choice(["Male", "Female"], SIZE - 2)],
            "name": ["Zqname Ann", "ZQNAME ANN", "Zqname Ann.", *(f"Zqname {number}" for number in person[3:])],
            "ward": rng.choice(["zqward a", "Zqward A", "zqward b", "zqward b."], SIZE),
            "insurance": 73_519_000 + person,
            "dose": np.where(person < 5, 9_999_998, rng.normal(5, 1, SIZE).round(1)),
            "note": [f"zqnote {number}" if number < 3 else f"{number}" for number in person],
        }
    )


def readable_parts(file):
    """The file's bytes, with whatever is packed inside a Word file or a PDF, and without embedded pictures."""
    content = file.read_bytes()
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            return [archive.read(name) for name in archive.namelist() if not name.endswith(".png")]
    if file.suffix == ".pdf":
        streams = re.findall(rb"stream\r?\n(x.*?)endstream", content, re.DOTALL)
        # Text is written in pieces, with kerning between them, and may take two bytes a character.
        return [re.sub(rb"\0|\)[-\d.\s]*\(", b"", zlib.decompressobj().decompress(each)) for each in streams]
    return [] if file.suffix == ".png" else [re.sub(rb"[A-Za-z0-9+/]{200,}", b"", content)]


def found_in(folder, pattern=PLANTED):
    files = [file for file in folder.rglob("*") if file.is_file()]
    assert {".html", ".ipynb", ".json", ".csv", ".yaml", ".pdf", ".docx"} <= {file.suffix for file in files}
    return {file.name for file in files if any(map(pattern.search, readable_parts(file)))}


def test_a_report_names_only_the_values_that_it_uses(tmp_path):
    frame = messy()
    frame = pd.concat([frame, frame[:30]], ignore_index=True)
    labels = {"dose": {9_999_998: "zqlabel unknown"}}
    pyreadstat.write_sav(frame, str(tmp_path / "cohort.sav"), variable_value_labels=labels)
    options = [str(tmp_path / "cohort.sav"), "--formula", "age + sex", "--out", str(tmp_path / "out")]
    assert main(["report", *QUICK, *options, "--splits", "2", "--resamples", "3", "--n-jobs", "1"]) == 0
    assert found_in(tmp_path / "out") == set()
    # The search does find what is there, and the cautions were indeed set off.
    assert {"report.html", "results.json", "coefficients.pdf"} <= found_in(tmp_path / "out", re.compile(rb"Male"))
    assert "report.html" in found_in(tmp_path / "out", re.compile(rb"Ids are repeated"))
    assert "report.html" in found_in(tmp_path / "out", re.compile(rb"categories look alike"))


def test_a_validation_names_no_id_and_no_row_name(tmp_path):
    families = ["ZQFAMILY 0", "zqfamily 0.", *(f"zqfamily {number // 4}" for number in range(2, SIZE))]
    frame = messy(1).drop(columns="mrn").assign(family=families)
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    risks = pd.DataFrame({"risk": (frame["age"].fillna(60) / 200).clip(0.01, 0.99)})
    risks.set_axis([f"zqrow{number}" for number in range(SIZE)]).to_csv(tmp_path / "risks.csv")
    options = [str(tmp_path / "cohort.csv"), "--predictions", str(tmp_path / "risks.csv"), "--cluster", "family"]
    assert main(["validate", *QUICK, *options, "--prediction-times", "10", "--out", str(tmp_path / "out")]) == 0
    assert found_in(tmp_path / "out") == set()


def test_reading_quotes_no_value_before_its_column_is_used():
    with warnings.catch_warnings(record=True, action="always") as caught:
        cohort = analysis.read_cohort(pd.concat([messy(), messy()[:1]], ignore_index=True), horizon=12)
    said = " ".join([*cohort.warnings, *cohort.notes, cohort._repr_html_(), *(str(each.message) for each in caught)])
    assert all(f"column {name!r}" in said for name in ("mrn", "name", "ward", "dose", "sex"))
    assert not PLANTED.search(said.encode())
    assert "Male." not in said
    with pytest.warns(analysis.SubcalWarning, match="'Male.'"):
        analysis.fit(cohort, "sex", penalty="ridge")


@needs_shared
def test_the_case_with_record_numbers_and_names():
    cohort = analysis.read_cohort(SHARED / "cases/cohorts/identifiers.csv", horizon=30)
    assert "'mrn'" in cohort.cautions(["age"])[0]
    assert not re.search(r"(?i)mrn77|surname", " ".join(cohort.warnings + cohort.notes))
