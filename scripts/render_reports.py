"""Render every default report and lesson into reports/, with an index page."""

import shutil
from pathlib import Path

from markupsafe import Markup

from analysis.base.disk import write_text
from analysis.base.resources import NOTEBOOKS
from analysis.command.parameters import NOTEBOOK_OF
from analysis.command.render import render_command, render_file
from analysis.command.sources import load_notebook
from analysis.report.html import Prose, page_html

REPORTS = Path(__file__).parents[1] / "reports"
COMMANDS = {
    "icu": ("report", "Calibration report: one ICU cohort"),
    "external": ("validate", "External validation: the same model in a second hospital"),
    "simulation": ("simulate", "The paper's simulation study, with level and power"),
}


def emptied(name: str) -> Path:
    """Git changes these files, so subcal would keep them as edited."""
    shutil.rmtree(REPORTS / name, ignore_errors=True)
    return REPORTS / name


def link_pages(page: Path, folders: dict[str, str]) -> None:
    """A link to another notebook becomes a link to its page."""
    html = page.read_text(encoding="utf-8")
    for notebook, folder in folders.items():
        html = html.replace(f'href="{notebook}.ipynb', f'href="../{folder}/report.html')
    write_text(page, html)


def main() -> None:
    titles = {}
    for folder, (command, title) in COMMANDS.items():
        render_command(command, {"out": emptied(folder)})
        titles[folder] = title
    lessons = sorted(file for file in NOTEBOOKS.glob("*.py") if file.stem not in NOTEBOOK_OF.values())
    folders = {file.stem: f"lesson-{number}" for number, file in enumerate(lessons, start=1)}
    folders |= {NOTEBOOK_OF[command]: folder for folder, (command, _) in COMMANDS.items()}
    for file in lessons:
        render_file(file, emptied(folders[file.stem]))
        titles[folders[file.stem]] = load_notebook(file.stem).cells[0].source.splitlines()[0].lstrip("# ")
    for folder in folders.values():
        link_pages(REPORTS / folder / "report.html", folders)
    link = Markup('<li><a href="{}/report.html">{}</a></li>')
    items = Markup("\n").join(link.format(folder, title) for folder, title in titles.items())
    text = Markup("<p>All data in these pages is synthetic.</p>\n<ul>\n{}\n</ul>").format(items)
    (REPORTS / "index.html").write_text(page_html("subcal's reports and lessons", [Prose(text)]), "utf-8")


if __name__ == "__main__":
    main()
