"""The folder manuscript/, which holds just what a paper needs."""

from types import SimpleNamespace

import pandas as pd

from analysis.report.blocks import Table
from analysis.report.manuscript.draft import Draft
from analysis.report.manuscript.parts import Numbered
from analysis.report.page import Page
from analysis.report.record import csv_text
from analysis.studies.assessment import Assessment


def manuscript(page: Page, settings: SimpleNamespace, result: Assessment) -> None:
    """Write the Word file, and each of its tables and figures as a file. Call it after the methods."""
    if page.record.folder is None:
        return
    # Late, since a run without a folder does not need python-docx.
    from analysis.report.manuscript.word import word_file

    draft = Draft(page, result, settings)
    running_head = "Synthetic data" if page.synthetic else ""
    page.record.write("manuscript/manuscript.docx", word_file(draft.parts, running_head))
    for numbered in draft.numbered:
        _write_alone(page, numbered)
    text = (
        "The folder manuscript, beside this report, holds a Word file with the methods, the results and a TRIPOD+AI "
        "checklist, and a file for each of its tables and figures. Take what you publish from there."
    )
    page.say("manuscript", text, "For a paper.")


def _write_alone(page: Page, numbered: Numbered) -> None:
    name = f"manuscript/{numbered.file_stem}"
    block = numbered.block
    if isinstance(block, Table):
        rows = block.rows
        if page.synthetic:
            rows = [*rows, ["Synthetic data", *[""] * (len(block.header) - 1)]]
        page.record.write(f"{name}.csv", csv_text(pd.DataFrame(rows, columns=block.header)))
        return
    page.record.write(f"{name}.png", block.png)
    if block.pdf is not None:
        page.record.write(f"{name}.pdf", block.pdf)
