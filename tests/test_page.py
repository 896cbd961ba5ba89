"""What a page shows in a notebook, and the HTML that is made of any notebook."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from nbformat import v4
from PIL import Image

from analysis.base.resources import NOTEBOOKS
from analysis.report.blocks import Caution, Data, Fold, Paragraph, Picture, Table
from analysis.report.html import to_html
from analysis.report.markup import paragraph_html
from analysis.report.page import Page
from scripts import render_reports


@pytest.fixture
def cell():
    """Runs code as a notebook's cell, and returns the HTML that it shows."""
    shell = InteractiveShell.instance()

    def run(code):
        with capture_output() as shown:
            shell.run_cell(code).raise_error()
        return "".join(output.data.get("text/html", "") for output in shown.outputs)

    with warnings.catch_warnings():
        warnings.resetwarnings()
        yield run
    InteractiveShell.clear_instance()


def test_a_page_turns_warnings_into_cautions_and_silences_none(cell):
    cell("import analysis, warnings; from analysis.report.page import Page; page = Page()")
    for _ in range(2):
        shown = cell("warnings.warn('a < b', analysis.SubcalWarning)")
        assert "Caution.</strong> a &lt; b" in shown
        assert "border-left" in shown


def test_a_changed_parameter_gets_a_caution_until_the_set_up_runs_again(cell):
    set_up = "from analysis.command.run import Run; run = Run('simulate', globals())"
    cell("seed = 1")
    cell(set_up)
    assert cell("seed = 2") == ""
    assert "Changed since the set-up cell ran: seed." in cell("pass")
    assert cell(set_up) + cell("pass") == ""


def test_only_a_wide_table_is_stacked_on_a_phone(cell):
    def shown(frame):
        with capture_output() as captured:
            Page().table("name", frame, "Caption")
        return captured.outputs[0].data["text/html"]

    frame = pd.DataFrame({f'"column{number}"': [1.5] for number in range(6)})
    assert 'class="table wide"' in shown(frame)
    assert 'data-column="&quot;column5&quot;">1.50<' in shown(frame)
    assert "wide" not in shown(frame.iloc[:, :2])


def code_cell(source, *outputs, **metadata):
    return v4.new_code_cell(source, outputs=list(outputs), metadata=metadata)


def shown(kind, content, **metadata):
    return v4.new_output("display_data", {kind: content, "text/plain": "the plain form"}, metadata=metadata)


def test_any_notebook_becomes_a_page():
    cells = [
        code_cell("first", v4.new_output("stream", text="\x1b[31m<red>\x1b[0m")),
        v4.new_raw_cell("for LaTeX only"),
        v4.new_markdown_cell("No heading, $x^2$ and $\\left( x^$"),
        code_cell("second", shown("image/svg+xml", "<svg/>"), shown("text/markdown", "**bold**")),
        code_cell("third", shown("text/html", "<script>draw()</script>")),
        code_cell("fourth", v4.new_output("error", ename="KeyError", evalue="age", traceback=[])),
    ]
    page = to_html(v4.new_notebook(cells=cells), None, is_lesson=True)
    parts = [
        "<pre>&lt;red&gt;</pre>",
        "No heading",
        "<msup>",
        "svg+xml;base64,PHN2Zy8+",
        "<strong>bold",
        "KeyError: age",
    ]
    assert [part for part in [*parts, "the plain form"] if part not in page] == []
    assert "<script" not in page
    assert "for LaTeX only" not in page


def test_the_verdict_leads_and_a_caution_appears_once():
    caution = shown("text/html", "Few events.", caution="Few events.")
    cells = [
        v4.new_markdown_cell("# Title\nThe question."),
        code_cell("fit", caution),
        code_cell("judge", shown("text/html", "The verdict."), caution, tags=["verdict"]),
    ]
    page = to_html(v4.new_notebook(cells=cells), None, is_lesson=False)
    assert page.count("Few events.") == page.count("<h1") == 1
    assert page.index("The verdict.") < page.index("Few events.") < page.index("The question.")


def test_blocks_keep_their_order_and_a_caution_leaves_its_fold(cell):
    page = Page()
    with capture_output() as captured:
        page.say("first", "One.", "Lead.")
        with page.folded("Detail"):
            page.table("numbers", pd.DataFrame({"risk": [0.12345]}), "Risks.")
            page.warn(["Few events."])
        page.say("first", "Again.")
    read = [block for block in page.blocks if not isinstance(block, Data)]
    assert [type(block) for block in read] == [Paragraph, Fold, Table, Caution, Paragraph]
    assert read[2].rows == [["0.123"]]
    assert page.record.content["text"] == {"first": "Again."}
    assert page.record.content["warnings"] == ["Few events."]
    assert page.record.content["tables"] == {"numbers": [{"risk": 0.12345}]}
    _, caution, fold, _ = (output.data["text/html"] for output in captured.outputs)
    assert "<details" not in caution
    assert "<summary>Detail</summary>" in fold
    assert ">0.123<" in fold


def test_the_verdicts_differ_by_symbol_and_by_border():
    boxes = [paragraph_html("a < b", "Lead.", verdict) for verdict in ("good", "inconclusive", "mixed", "poor", "none")]
    assert len({re.search(r"aria-hidden[^>]*>(.)<", box)[1] for box in boxes}) == 5
    assert len({re.search(r"border: (\w+ \w+)", box)[1] for box in boxes}) == 5
    assert all("a &lt; b" in box for box in boxes)


def drawn(page, label):
    with page.drawing("name", "Caption", "Alt", panels=2) as axes:
        for ax in axes:
            ax.plot([0, 1], [0, 12345])
            ax.set(xlabel=label, ylabel=label, title=label)
    return axes[0].figure, page.blocks.named(Picture)["name"]


def test_a_figure_holds_its_banner_and_all_its_text_within_white_edges(tmp_path):
    page = Page(str(tmp_path), synthetic=True)
    with page.marked("One split only"):
        figure, picture = drawn(page, r"$\notacommand$ Größe, Возраст")
    assert (figure.get_suptitle(), figure.get_supxlabel()) == ("One split only", "Synthetic data")
    pixels = np.asarray(Image.open(tmp_path / "figures/name.png").convert("L"))
    assert pixels.min() < 30
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255
    # TrueType, which journals ask for, and no bitmap.
    assert b"/CIDFontType2" in picture.pdf
    assert b"/Subtype /Image" not in picture.pdf
    assert drawn(page, "Later")[0].get_suptitle() == ""


def test_the_index_leads_to_every_notebooks_page_and_begins_with_the_study():
    entries = [entry for group in render_reports.PAGES.values() for entry in group]
    assert sorted(entry.notebook for entry in entries) == sorted(NOTEBOOKS.glob("*.py"))
    links = re.findall(r'href="([\w-]+)/report.html"', render_reports.index_html())
    assert links[0] == "icu-study"
    assert len(set(links)) == len(entries)


def test_a_label_stays_clear_of_the_ticks_of_a_square_panel():
    with Page().drawing("name", "Caption", "Alt", panels=3, height=4) as axes:
        for ax in axes:
            ax.set(aspect="equal", xlabel="Across")
    ticks = axes[0].get_xticklabels()[1].get_window_extent()
    gap = ticks.y0 - axes[0].xaxis.label.get_window_extent().y1
    assert 0 < gap < ticks.height
