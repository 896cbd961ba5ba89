"""Laying out a report's figures, and turning them into files."""

import io
import math
import textwrap
import warnings
from typing import Literal, TypedDict

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from analysis.plots.panels import GREY, RED, report_style

WIDTH = 7.5
_DPI = 200
_BANNER_CHARACTERS_PER_INCH = 15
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
    for ax in axes[:panels]:
        # Ticks are most of the work of drawing, and a few are enough to read a scale.
        ax.locator_params("y", nbins=6, steps=[1, 2, 5, 10])
        ax.locator_params("x", nbins=6 if columns < 3 else 4, steps=[1, 2, 5, 10])
    return figure, axes[:panels]


def width_for(panels: int) -> float:
    """For panels that should stay about square."""
    return min(WIDTH, 1 + 3 * panels)


class Panels(TypedDict):
    panels: int
    across: int
    height: float
    width: float


def square_panels(panels: int) -> Panels:
    """The arguments of `Page.drawing` for panels that are about square. Four make two rows of two."""
    across = 2 if panels == 4 else min(panels, 3)
    height = {1: 3.8, 2: 3.1, 3: 2.7}[across]
    return Panels(panels=panels, across=across, height=height, width=min(WIDTH, 0.5 + height * across))


def label_once(axes: list[Axes]) -> None:
    """Keep the y label only at the left edge, and only the first legend."""
    for position, ax in enumerate(axes):
        place = ax.get_subplotspec()
        if place and not place.is_first_col():
            ax.set_ylabel("")
        legend = ax.get_legend()
        if legend and position > 0:
            legend.remove()


def save(figure: Figure, banner: str, synthetic: bool, with_pdf: bool) -> dict[str, bytes]:
    """The contents of the figure's files, by their ending. A `banner` is a line across the top of the picture."""
    with matplotlib.rc_context(report_style()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _mark(figure, banner, synthetic)
        for text in figure.findobj(Text):
            text.set_parse_math(False)
            text.set_usetex(False)
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(_DPI)
        _lay_out(figure, canvas.get_renderer())
        files = {"png": _png(canvas)}
        if with_pdf:
            pdf = io.BytesIO()
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            files["pdf"] = pdf.getvalue()
    return files


def _mark(figure: Figure, banner: str, synthetic: bool) -> None:
    edge = 0.03 / figure.get_figheight()
    if banner:
        lines = textwrap.fill(banner, round(figure.get_figwidth() * _BANNER_CHARACTERS_PER_INCH))
        figure.suptitle(lines, y=1 - edge, fontsize=8.5, color=RED)
    if synthetic:
        figure.supxlabel("Synthetic data", x=0.995, y=edge, ha="right", fontsize=7, color=GREY)


def _lay_out(figure: Figure, renderer: RendererBase) -> None:
    """Place everything once. Left to itself, matplotlib does so again for each file that it writes."""
    engine = figure.get_layout_engine()
    if engine is not None and _is_plain_grid(figure):
        # The same job in one pass, where the constrained layout takes two.
        figure.set_layout_engine(None)
        figure.tight_layout(pad=0.6, w_pad=1.2, h_pad=1.0)
    elif engine is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    for ax in figure.axes:
        _pin_labels(ax, renderer)


def _is_plain_grid(figure: Figure) -> bool:
    """Whether the figure is one grid of panels, with no legend or colour bar beside it."""
    grids = {ax.get_gridspec() for ax in figure.axes}
    return len(grids) == 1 and None not in grids and not figure.legends


def _pin_labels(ax: Axes, renderer: RendererBase) -> None:
    """Fix the axes' labels where they are, so that no drawing has to search for their place."""
    ax.apply_aspect()
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_label_text():
            axis.get_tightbbox(renderer)  # which moves the label clear of the ticks
        in_pixels = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*ax.transAxes.inverted().transform(in_pixels))


def _png(canvas: FigureCanvasAgg) -> bytes:
    """With 256 colours, which is plenty for lines and bands. That takes half the time and a third of the space."""
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(256, Image.Quantize.FASTOCTREE)
    # The background has been averaged with the faintest edges, and must be white again.
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.ravel().tolist())
    file = io.BytesIO()
    image.save(file, "png", dpi=(_DPI, _DPI), compress_level=4)
    return file.getvalue()
