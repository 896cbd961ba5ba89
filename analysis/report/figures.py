"""Laying out a report's figures, and turning them into files."""

import io
import math
import warnings
from typing import Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from analysis.plots.panels import AS_TEXT, GREY, report_style

WIDTH = 7.5
_DPI = 200
Sharing = bool | Literal["none", "all", "row", "col"]


def grid(
    panels: int, across: int, height: float, width: float = WIDTH, sharex: Sharing = False, sharey: Sharing = False
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, in rows of `across` that each have the `height`."""
    columns = min(panels, across)
    rows = math.ceil(panels / across)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).flat)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def width_for(panels: int) -> float:
    """For panels that should stay about square."""
    return min(WIDTH, 1 + 3 * panels)


def label_once(axes: list[Axes]) -> None:
    """Keep the y label only at the left edge, and only the first legend."""
    for position, ax in enumerate(axes):
        place = ax.get_subplotspec()
        if place and not place.is_first_col():
            ax.set_ylabel("")
        legend = ax.get_legend()
        if legend and position > 0:
            legend.remove()


def save(figure: Figure, synthetic: bool, with_pdf: bool) -> dict[str, bytes]:
    """The contents of the figure's files, by their ending."""
    files = {"png": io.BytesIO()}
    with matplotlib.rc_context(report_style()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if synthetic:
            figure.supxlabel("Synthetic data", x=0.995, ha="right", fontsize=7, color=GREY)
        for text in figure.findobj(Text):
            text.set(**AS_TEXT)
        figure.savefig(files["png"], format="png", dpi=_DPI, metadata={"Software": None})
        if with_pdf:
            # The PNG's layout serves again.
            figure.set_layout_engine("none")
            files["pdf"] = io.BytesIO()
            figure.savefig(files["pdf"], format="pdf", metadata={"CreationDate": None})
    return {ending: file.getvalue() for ending, file in files.items()}
