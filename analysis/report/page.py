"""What a notebook shows. All text is escaped here, and everything shown is also recorded."""

import re
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import matplotlib
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.base.errors import InputError, SubcalWarning
from analysis.model.fitted import Model
from analysis.plots.labels import Labels
from analysis.plots.panels import report_style
from analysis.report import figures, numbers
from analysis.report.record import Record, flat

_NUMBER = re.compile(r"[−<]?[\d∞][\d.,e+−]*%?( [(±].*)?|–")
_PHONE_CHARACTERS = 42
# Written into each paragraph, because JupyterLab does not load the page's style sheet.
_BOXES = {
    style: f"border-left: 4px solid rgb({colour}); background-color: rgba({colour}, 0.12); padding: 0.55em 0.9em"
    for style, colour in {
        "warning": "230, 159, 0",
        "verdict": "0, 114, 178",
        "notice": "119, 119, 119",
        "quote": "119, 119, 119",
    }.items()
}
_BOXES["code"] = f"{_BOXES['quote']}; font-family: monospace; font-size: 0.85em; white-space: pre-wrap"
_show_warning = warnings.showwarning


def paragraph_html(text: str, lead: str = "", style: str = "plain") -> str:
    bold = f"<strong>{escape(lead)}</strong> " if lead else ""
    box = f' style="{_BOXES[style]}"' if style in _BOXES else ""
    return f'<p class="{style}"{box}>{bold}{escape(text)}</p>'


def _table_html(frame: pd.DataFrame, caption: str) -> str:
    frame = flat(frame)
    cells = [[numbers.cell(value) for value in row] for row in frame.itertuples(index=False)]
    kinds = [
        "number" if position and all(_NUMBER.fullmatch(row[position]) for row in cells) else "text"
        for position in range(frame.shape[1])
    ]

    titles = [escape(str(title)) for title in frame.columns]
    head = "".join(f'<th class="{kind}">{title}</th>' for kind, title in zip(kinds, titles, strict=True))
    body = ""
    for row in cells:
        parts = zip(kinds, titles, map(escape, row), strict=True)
        body += "<tr>" + "".join('<td class="{}" data-column="{}">{}</td>'.format(*part) for part in parts) + "</tr>\n"
    # A column is at least as wide as its longest word, and the gap to the next.
    columns = zip(map(str, frame.columns), *cells, strict=True)
    width = sum(2 + max(map(len, " ".join(column).split()), default=0) for column in columns)
    return (
        f'<div class="{"table wide" if width > _PHONE_CHARACTERS else "table"}"><table>'
        f"<caption>{escape(caption)}</caption>\n<thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>"
    )


def _as_caution(page: "Page", message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    if issubclass(category, SubcalWarning):
        page.warn([str(message)])
    else:
        _show_warning(message, category, *where, **more)


class Page:
    """Paragraphs, cautions, tables and figures. In a notebook, subcal's warnings appear as its cautions.

    Parameters
    ----------
    out : str, optional
        The folder for the files of tables, figures and models.
    synthetic : bool
        Whether to mark every table and figure as synthetic.
    labels : Labels, optional
        What to call the events, a period and the columns.
    """

    def __init__(self, out: str | None = None, synthetic: bool = False, labels: Labels | None = None) -> None:
        self.record, self.synthetic, self.labels = Record(out), synthetic, labels or Labels()
        self.summary: dict[str, Any] = self.record.content["summary"]
        self.event, self.competing, self.period = self.labels.event, self.labels.competing, self.labels.period
        self.label, self.by_time = self.labels.term, self.labels.by_time
        self._folds: list[list[str]] = []
        self._cautioned = cautioned = set[str]()
        if shell := get_ipython():
            shell.events.register("pre_run_cell", lambda _: cautioned.clear())
            warnings.showwarning = partial(_as_caution, self)
            # Last, so that the user's own filters come first.
            warnings.simplefilter("always", SubcalWarning, append=True)

    def _show(self, html: str, fold: str | None = None) -> None:
        with self.folded(fold) if fold else nullcontext():
            if self._folds:
                self._folds[-1].append(html)
            else:
                _display(html)

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """Whatever the block shows, but for cautions, stays closed until the reader opens it."""
        self._folds.append([])
        try:
            yield
        finally:
            if content := "".join(self._folds.pop()):
                self._show(f'<details class="more"><summary>{escape(title)}</summary>{content}</details>')

    def say(self, name: str, text: str, lead: str = "", style: str = "plain", fold: str | None = None) -> None:
        """A paragraph, after a bold `lead`. Styles: plain, verdict, notice, quote, code."""
        self.record.content["text"][name] = f"{lead} {text}".strip()
        self._show(paragraph_html(text, lead, style), fold)

    def warn(self, messages: Iterable[str]) -> None:
        """Show each as a caution: once in a cell, and so again when the cell is rerun."""
        for message in messages:
            if message not in self.record.content["warnings"]:
                self.record.content["warnings"].append(message)
            if message not in self._cautioned:
                self._cautioned.add(message)
                _display(paragraph_html(message, "Caution.", "warning"), caution=message)

    @contextmanager
    def without_cautions(self) -> Iterator[None]:
        """For a side calculation, whose warnings would only repeat those of the main one."""
        with warnings.catch_warnings(action="ignore", category=SubcalWarning):
            yield

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """A part that some data cannot support. The page says why it is missing, and goes on."""
        try:
            yield
        except InputError as error:
            self.warn([f"{part} is left out. {error}"])

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        shown: pd.DataFrame | None = None,
        fold: str | None = None,
    ) -> None:
        """Record `frame` in full precision, and display it or its readable form `shown`."""
        self.record.table(name, frame)
        if self.synthetic:
            caption += " Synthetic data."
        self._show(_table_html(frame if shown is None else shown, caption), fold)

    @contextmanager
    def drawing(
        self, name: str, caption: str, alt: str, panels: int = 1, across: int = 3, height: float = 2.8, **more: Any
    ) -> Iterator[list[Axes]]:
        """Axes in the report's style, whose figure is shown after the block. `more` is `width`, `sharex`, `sharey`."""
        with matplotlib.rc_context(report_style()):
            figure, axes = figures.grid(panels, across, height, **more)
            yield axes
            self.figure(name, figure, caption, alt)

    def figure(self, name: str, figure: Figure, caption: str, alt: str) -> None:
        """Display a figure, and save it as PNG and as vector PDF."""
        files = figures.save(figure, self.synthetic, with_pdf=self.record.folder is not None)
        for ending, content in files.items():
            self.record.write(f"figures/{name}.{ending}", content)
        png = b64encode(files["png"]).decode()
        width = round(figure.get_figwidth() * 108)
        if self._folds:
            self._show(f'<img class="figure" alt="{escape(alt)}" width="{width}" src="data:image/png;base64,{png}">')
        else:
            display({"image/png": png}, metadata={"image/png": {"alt": alt, "width": width}}, raw=True)
        self._show(paragraph_html(caption, style="caption"))

    def save_model(self, model: Model, name: str = "model.json") -> None:
        self.record.write(name, replace(model, learning=replace(model.learning, synthetic=self.synthetic)).save)


def _display(html: str, **metadata: str) -> None:
    # The classes keep JupyterLab from typesetting a user's $x$.
    display({"text/html": f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'}, metadata=metadata, raw=True)
