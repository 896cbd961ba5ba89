"""Laying out a report's figures, and turning them into files."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from analysis.plots.panels import AS_TEXT, GREY, report_style

WIDTH = 7.5
_DPI = 200


def grid(panels: int, across: int, height: float, width: float = WIDTH, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, in rows of `across` that each have the `height`."""
    columns, rows = min(panels, across), -(-panels // across)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def width_for(panels: int) -> float:
    """For panels that should stay about square."""
    return min(WIDTH, 1 + 3 * panels)


def label_once(axes: list[Axes]) -> None:
    """Keep the y label only at the left edge, and only the first legend."""
    for position, ax in enumerate(axes):
        if (place := ax.get_subplotspec()) and not place.is_first_col():
            ax.set_ylabel("")
        if position and (legend := ax.get_legend()):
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
