"""Render every default report and lesson into reports/, with an index page."""

from pathlib import Path

from markupsafe import Markup

from analysis.command.render import render, render_command
from analysis.report.html import page_html

REPORTS = Path(__file__).parents[1] / "reports"
COMMANDS = {
    "icu": ("report", "Calibration report: one ICU cohort, 100 random splits"),
    "external": ("validate", "External validation: the same model in a second hospital"),
    "simulation": ("simulate", "The paper's simulation study, with level and power"),
}
LESSONS = {
    "lesson-1": ("04_person_periods", "Lesson 1: From patients to weighted person-periods"),
    "lesson-2": ("05_fitting", "Lesson 2: Fitting the model"),
    "lesson-3": ("06_reading_calibration", "Lesson 3: Reading calibration"),
}


def main() -> None:
    for folder, (command, _) in COMMANDS.items():
        render_command(command, {"out": REPORTS / folder})
    for folder, (notebook, _) in LESSONS.items():
        render(notebook, REPORTS / folder)
    link = Markup('<li><a href="{}/report.html">{}</a></li>')
    items = Markup("\n").join(link.format(folder, title) for folder, (_, title) in (COMMANDS | LESSONS).items())
    text = Markup("<p>All data in these pages is synthetic.</p>\n<ul>\n{}\n</ul>").format(items)
    (REPORTS / "index.html").write_text(page_html("subcal's reports and lessons", cells=[{"text": text}]), "utf-8")


if __name__ == "__main__":
    main()
