"""Render the ICU study, every default report and the lessons into reports/, with an index and the README's picture."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from analysis.base.disk import write_text
from analysis.base.resources import NOTEBOOKS
from analysis.command.parameters import NOTEBOOK_OF
from analysis.command.render import render_command, render_file
from analysis.report.html import Prose, page_html

REPORTS = Path(__file__).parents[1] / "reports"
FIRST_SCREEN = REPORTS / "first-screen.png"
SCREEN_PIXELS = "920,940"


class Entry(NamedTuple):
    """A notebook's page. The notebook is known by the number that its name begins with."""

    number: str
    folder: str
    title: str
    purpose: str

    @property
    def notebook(self) -> Path:
        (file,) = NOTEBOOKS.glob(f"{self.number}_*.py")
        return file


PAGES = {
    "Start here": [
        Entry(
            "00",
            "icu-study",
            "The ICU study",
            "Berger and Schmid's study of pneumonia in intensive care, from the data to the discussion, with the "
            "code open. Read it to see what the method does and why.",
        ),
    ],
    "What the commands write": [
        Entry(
            "01",
            "icu",
            "Calibration report",
            "What subcal report writes for one cohort: a fitted model, how well it will do in new patients, and "
            "what to mend. Read it to see what you will get for your own data.",
        ),
        Entry(
            "02",
            "external",
            "External validation",
            "What subcal validate writes when a finished model meets the patients of another hospital, and how "
            "to update the model for them.",
        ),
        Entry(
            "03",
            "simulation",
            "Simulation study",
            "What subcal simulate writes: the paper's simulation, and how often its tests raise a false alarm or "
            "miss a fault. Read it to judge how far to trust the tests.",
        ),
    ],
    "Lessons": [
        Entry(
            "04",
            "lesson-1",
            "Competing risks, weights and person-periods",
            "Six patients, few enough to check on paper, show why competing events need their own method.",
        ),
        Entry(
            "05",
            "lesson-2",
            "Fitting the model",
            "The same fit in statsmodels, pygam and subcal, and what the P-spline and its smoothing do.",
        ),
        Entry(
            "06",
            "lesson-3",
            "Reading a calibration plot",
            "Predictions are spoilt in one way at a time, to show how each fault looks in the plot and the tests.",
        ),
        Entry(
            "07",
            "lesson-4",
            "The verdict's two questions",
            "A model can be calibrated and still be wrong for many patients. This lesson finds such a fault and "
            "mends it.",
        ),
        Entry(
            "08",
            "lesson-5",
            "Comparing models",
            "A Fine-Gray model, a cause-specific model and a machine learner, compared on the same patients.",
        ),
    ],
}


def render(entry: Entry) -> None:
    folder = REPORTS / entry.folder
    # Git changes these files, so subcal would keep them as edited.
    shutil.rmtree(folder, ignore_errors=True)
    commands = {notebook: command for command, notebook in NOTEBOOK_OF.items()}
    if entry.notebook.stem in commands:
        render_command(commands[entry.notebook.stem], {"out": folder})
    else:
        render_file(entry.notebook, folder)


def link_pages(page: Path, entries: list[Entry]) -> None:
    """A link to another notebook becomes a link to its page."""
    html = page.read_text(encoding="utf-8")
    for entry in entries:
        html = html.replace(f'href="{entry.notebook.stem}.ipynb', f'href="../{entry.folder}/report.html')
    write_text(page, html)


def index_html() -> str:
    text = Markup("<p>All patients in these pages are synthetic, and no result is a clinical finding.</p>\n")
    for heading, entries in PAGES.items():
        text += Markup("<h2>{}</h2>\n").format(heading)
        for entry in entries:
            link = Markup('<a href="{}/report.html"><strong>{}</strong></a>').format(entry.folder, entry.title)
            text += Markup("<p>{}<br>{}</p>\n").format(link, entry.purpose)
    return page_html("subcal's reports and lessons", [Prose(text)])


def photograph(page: Path, picture: Path) -> None:
    """Save what a browser shows of the page before any scrolling."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        print(f"{picture.name} is left as it is, since chromium is not installed.", file=sys.stderr)
        return
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--no-first-run", "--disable-background-networking"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium refuses to run as root without it.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags += [f"--user-data-dir={profile}", f"--window-size={SCREEN_PIXELS}", f"--screenshot={picture}"]
        subprocess.run([chromium, *flags, page.resolve().as_uri()], check=True, capture_output=True, timeout=120)


def main() -> None:
    entries: list[Entry] = []
    for group in PAGES.values():
        entries += group
    for entry in entries:
        render(entry)
        link_pages(REPORTS / entry.folder / "report.html", entries)
    write_text(REPORTS / "index.html", index_html())
    photograph(REPORTS / "icu" / "report.html", FIRST_SCREEN)


if __name__ == "__main__":
    main()
