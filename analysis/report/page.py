"""The page to which a report's sections add their blocks."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TextIO

import matplotlib
import pandas as pd
from IPython import get_ipython
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.base.errors import ColumnWarning, InputError, SubcalWarning
from analysis.data.cohort import Cohort
from analysis.model.cause_specific.fitted import CauseSpecificModel, OwnModel
from analysis.plots.labels import Labels
from analysis.plots.panels import report_style
from analysis.report import figures, markup, numbers
from analysis.report.blocks import Block, Caution, Fold, Paragraph, Picture, Table
from analysis.report.record import Record, flat

_show_other_warning = warnings.showwarning


class Page:
    """Paragraphs, cautions, tables and figures. In a notebook, subcal's warnings appear as its cautions.

    Each of these is added to `blocks` and displayed at once.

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
        self.record = Record(out)
        self.blocks = self.record.blocks
        self.summary = self.record.summary
        self.synthetic = synthetic
        self.labels = labels or Labels()
        self._cautions_in_cell: set[str] = set()
        self._banner = ""
        self._take_over_warnings()

    @property
    def event(self) -> str:
        return self.labels.event

    @property
    def competing(self) -> str:
        return self.labels.competing

    @property
    def period(self) -> str:
        return self.labels.period

    def use_clock(self, cohort: Cohort) -> None:
        """From now on, give times in this cohort's unit, if it has one."""
        self.labels = replace(self.labels, clock=cohort.clock, horizon=cohort.horizon)

    def label(self, name: str) -> str:
        """What to call a column or a coefficient."""
        return self.labels.term(name)

    def time(self, period: int) -> str:
        """The end of a period, in words that can follow "by", "at" or "up to"."""
        return self.labels.time(period)

    def by_time(self, time: int) -> str:
        return self.labels.by_time(time)

    def say(self, name: str, text: str, lead: str = "", style: str = "plain", fold: str | None = None) -> None:
        """A paragraph, after a bold `lead`.

        Its style is "plain", or a box: "notice", "quote", "code", "verdict", or the name of one of the five verdicts.
        """
        self._add(Paragraph(name, text, lead, style), fold)

    def warn(self, messages: Iterable[str]) -> None:
        """Show each as a caution: once in a cell, and so again when the cell is rerun."""
        for message in messages:
            if message not in self._cautions_in_cell:
                self._cautions_in_cell.add(message)
                caution = Caution(message)
                self.blocks.add(caution)
                markup.show(caution)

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
        readable = flat(frame if shown is None else shown)
        header = [str(title) for title in readable.columns]
        rows = [list(map(numbers.cell, row)) for row in readable.itertuples(index=False)]
        if self.synthetic:
            caption += " Synthetic data."
        self._add(Table(name, header, rows, caption), fold)

    @contextmanager
    def drawing(
        self,
        name: str,
        caption: str,
        alt: str,
        panels: int = 1,
        across: int = 3,
        height: float = 2.8,
        *,
        width: float = figures.WIDTH,
        sharex: figures.Sharing = False,
        sharey: figures.Sharing = False,
    ) -> Iterator[list[Axes]]:
        """Axes in the report's style, whose figure is shown after the block. Sizes are in inches."""
        with matplotlib.rc_context(report_style()):
            figure, axes = figures.grid(panels, across, height, width, sharex=sharex, sharey=sharey)
            yield axes
            self.figure(name, figure, caption, alt)

    def figure(self, name: str, figure: Figure, caption: str, alt: str) -> None:
        """Display a figure, and save it as PNG and as vector PDF."""
        files = figures.save(figure, self._banner, self.synthetic, with_pdf=self.record.folder is not None)
        for ending, content in files.items():
            self.record.write(f"figures/{name}.{ending}", content)
        self._add(Picture(name, caption, alt, figure.get_figwidth(), files["png"], files.get("pdf")))

    def save_model(self, model: OwnModel, name: str = "model.json") -> None:
        learning = replace(model.learning, synthetic=self.synthetic)
        if isinstance(model, CauseSpecificModel):
            marked: OwnModel = model.with_learning(learning)
        else:
            marked = replace(model, learning=learning)
        self.record.write(name, marked.save)

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """Whatever the block shows, but for cautions, stays closed until the reader opens it."""
        fold = Fold(title)
        try:
            with self.blocks.inside(fold):
                yield
        finally:
            self._show(fold)

    @contextmanager
    def marked(self, banner: str) -> Iterator[None]:
        """Each figure of the block has this line in the picture, so that its file cannot be taken for another."""
        earlier = self._banner
        self._banner = banner
        try:
            yield
        finally:
            self._banner = earlier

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

    def _add(self, block: Block, fold: str | None = None) -> None:
        if fold:
            block = Fold(fold, [block])
        self.blocks.add(block)
        self._show(block)

    def _show(self, block: Block) -> None:
        # A fold is shown whole, when it closes.
        if not self.blocks.in_fold:
            markup.show(block)

    def _take_over_warnings(self) -> None:
        shell = get_ipython()
        if shell is None:
            return
        shell.events.register("pre_run_cell", lambda _: self._cautions_in_cell.clear())
        warnings.showwarning = self._show_warning
        # Last, so that the user's own filters come first.
        warnings.simplefilter("always", SubcalWarning, append=True)

    def _show_warning(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, ColumnWarning):
            return  # A column that the run uses gets a caution of its own.
        if issubclass(category, SubcalWarning):
            self.warn([str(message)])
        else:
            _show_other_warning(message, category, filename, lineno, file, line)
