"""The folder manuscript/, its Word file, and the same tables in a notebook."""

import io
import re
from types import SimpleNamespace

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import draw

import analysis
from analysis.plots import Labels
from analysis.report import present
from analysis.report.blocks import Paragraph, Table
from analysis.report.manuscript.parts import Heading, Numbered
from analysis.report.manuscript.word import word_file
from analysis.report.page import Page

FORMULA = "raw_age + raw_group"
LABELS = {"raw_age": "Age <b>&amp;", "raw_group": "=Group"}


@pytest.fixture(scope="module")
def cohort():
    """Periods of half a year. The first 20 patients lack their age."""
    data = draw(500, seed=3)[0].data
    age = (60 + 10 * data["x1"]).mask(np.arange(500) < 20)
    frame = pd.DataFrame({"years": data["period"] / 2, "status": data["status"], "raw_age": age})
    frame["raw_group"] = np.where(data["x3"] > 0, "treated", "control")
    return analysis.read_cohort(frame, "years", "status", time_unit="years", interval=0.5, horizon="4 years")


@pytest.fixture(scope="module")
def assessed(cohort):
    return analysis.assess(cohort, FORMULA, [4, 8], resamples=3, n_jobs=1, progress=False)


@pytest.fixture(scope="module")
def folder(cohort, assessed, tmp_path_factory):
    """What the calibration report writes, with one split's results under the names that invite a mistake."""
    out = tmp_path_factory.mktemp("report")
    page = Page(str(out), synthetic=True, labels=Labels(LABELS, "relapse", "death"))
    page.use_clock(cohort)
    used = analysis.complete_cases(cohort, FORMULA)
    present.cohort(page, cohort, used, FORMULA)
    present.missing(page, cohort, used, FORMULA)
    present.model(page, assessed.model)
    present.performance(page, assessed)
    present.verdict(page, assessed)
    page.table("scores", pd.DataFrame({"Measure": ["AUC of one split"]}), "One split.")
    page.table("tests", pd.DataFrame({"Test": ["Test of one split"]}), "One split.")
    study = analysis.split_study(used, FORMULA, 2, n_jobs=1, progress=False)
    settings = SimpleNamespace(
        title="A <title>", smoothing="ubre", seed=1, learning_fraction=0.8, groups=20, censoring_from=None, cluster=None
    )
    present.methods(page, settings, used, assessed.model, assessed, study)
    present.manuscript(page, settings, assessed)
    return out / "manuscript"


def rows_of(word_table):
    return [[cell.text for cell in row.cells] for row in word_table.rows]


def text_of(document):
    lines = [paragraph.text for paragraph in document.paragraphs]
    for each in document.tables:
        lines += [" | ".join(row) for row in rows_of(each)]
    return "\n".join(lines)


@pytest.fixture(scope="module")
def document(folder):
    return docx.Document(folder / "manuscript.docx")


def test_the_results_are_those_of_all_patients_and_never_of_one_split(document, cohort, assessed):
    text = text_of(document)
    last = assessed.scores.loc[8]
    assert f"(AUC) was {last['auc']:.3f} ({last['auc_lower']:.3f} to {last['auc_upper']:.3f})" in text
    assert "of one split" not in text
    complete = cohort.data.iloc[20:]
    relapses = ((complete["status"] == 1) & (complete["years"] <= 4)).sum()
    assert "480 synthetic patients, after 20 were excluded for missing predictors." in text
    assert f"Up to 4 years, follow-up ended with relapse for {relapses} (" in text
    assert "Measure | By 2 years | By 4 years" in text


def test_it_uses_labels_as_plain_text_and_calls_synthetic_data_so(document, folder):
    text = text_of(document)
    assert "raw_" not in text
    assert "Age <b>&amp;" in text
    assert document.paragraphs[0].text == "A <title>"
    assert document.sections[0].header.paragraphs[0].text == "Synthetic data"
    for file in folder.glob("*.csv"):
        content = file.read_text(encoding="utf-8-sig")
        assert "Synthetic data" in content
        assert "raw_" not in content
        assert not re.search(r'(^|,)"?=', content, re.MULTILINE)


def test_each_number_is_cited_and_has_one_caption_and_its_files(document, folder):
    reference = r"(?:Table|Figure) S?\d+"
    captions = [re.match(reference, each.text)[0] for each in document.paragraphs if each.style.name == "Caption"]
    prose = " ".join(each.text for each in document.paragraphs if each.style.name == "Normal")
    assert sorted(captions) == sorted(set(re.findall(reference, prose)))
    assert set(re.findall(reference, text_of(document))) == set(captions)
    for caption in captions:
        kind, number = caption.split()
        endings = sorted(file.suffix for file in folder.glob(f"{kind.lower()}_{number}_*"))
        assert endings == ([".csv"] if caption.startswith("Table") else [".pdf", ".png"])
    assert len(document.inline_shapes) == len(list(folder.glob("*.png")))
    (calibration,) = folder.glob("figure_*_calibration.png")
    assert calibration.read_bytes() == (folder.parent / "figures/assessed_risk_calibration.png").read_bytes()


def test_the_checklist_claims_only_what_the_run_answered(document, folder):
    items = {number: (where, left) for number, _, where, left in rows_of(document.tables[-1])[1:]}
    assert len(items) == 52
    assert items["20b"] == ("Table 1", "")
    assert (folder / "table_1_characteristics.csv").exists()
    (performance,) = folder.glob("table_*_performance.csv")
    assert items["23a"][0].startswith(f"Table {performance.name.split('_')[1]}, ")
    # Ethics, funding, and centres, of which this cohort has none.
    assert items["17"] == items["18a"] == items["23b"] == ("", "Open.")
    assert items["24"][0].startswith("Not applicable")


def test_a_notebook_gets_the_manuscripts_tables(folder, cohort, assessed):
    labels = Labels(LABELS, "relapse", "death")
    calls = {
        "characteristics": analysis.table(cohort, columns=FORMULA, labels=labels),
        "flow": analysis.table(cohort, "flow", columns=["raw_age"], labels=labels),
        "coefficients": analysis.table(assessed, "coefficients", labels=labels),
        "performance": analysis.table(assessed),
    }
    for topic, frame in calls.items():
        (file,) = folder.glob(f"table_*_{topic}.csv")
        written = pd.read_csv(file, dtype=str, keep_default_na=False, index_col=0).iloc[:-1]
        assert (topic, frame.to_numpy().tolist()) == (topic, written.to_numpy().tolist())
    with pytest.raises(analysis.InputError, match="columns="):
        analysis.table(cohort)
    with pytest.raises(analysis.InputError, match="'performance', 'subgroups', 'coefficients'"):
        analysis.table(assessed, "flow")


def test_a_wide_table_continues_with_its_first_column_and_odd_text_does_no_harm():
    header = ["Measure", *(f"Time{number}" for number in range(20))]
    wide = Table("wide", header, [["AUC\x00", *(f"0.{number:03} (0.100 to 0.900)" for number in range(20))]], "Note")
    parts = [Heading("Title\x0b", 0), Paragraph("text", "One.\n\nTwo."), Numbered("1", "wide", "a wide table", wide)]
    content = word_file(parts, "")
    pieces = [rows_of(each) for each in docx.Document(io.BytesIO(content)).tables]
    assert len(pieces) > 1
    assert {piece[1][0] for piece in pieces} == {"AUC "}
    assert [title for piece in pieces for title in piece[0][1:]] == header[1:]
    assert word_file(parts, "") == content
