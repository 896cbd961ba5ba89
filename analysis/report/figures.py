"""Laying out a report's figures, and turning them into files."""

import io
import warnings
from pathlib import Path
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


def save(figure: Figure, synthetic: bool, png_file: Path | None, pdf_file: Path | None) -> bytes:
    """The figure as PNG, after writing the files that are named."""
    png = io.BytesIO()
    with matplotlib.rc_context(report_style()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if synthetic:
            figure.supxlabel("Synthetic data", x=0.995, ha="right", fontsize=7, color=GREY)
        for text in figure.findobj(Text):
            text.set(**AS_TEXT)
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
        if png_file:
            png_file.write_bytes(png.getvalue())
        if pdf_file:
            # The PNG's layout serves again.
            figure.set_layout_engine("none")
            figure.savefig(pdf_file, metadata={"CreationDate": None})
    return png.getvalue()
