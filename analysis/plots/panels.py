"""The figures' style, and the pieces that several figures share."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.rcsetup import cycler
from numpy.typing import ArrayLike

from analysis.base.errors import InputError
from analysis.plots import fonts
from analysis.plots.labels import Labels, limit_names

# Keyword arguments that are passed on to matplotlib, whose types are as varied as its properties.
Properties = dict[str, Any]

# Okabe and Ito's colours, safe for colour-blind readers. Series also differ by line style or marker.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#5F5F5F"
SERIES: list[Properties] = [
    {"color": BLUE, "linestyle": "-"},
    {"color": RED, "linestyle": "--"},
    {"color": GREEN, "linestyle": "-."},
    {"color": GREY, "linestyle": ":"},
    {"color": ORANGE, "linestyle": (0, (5, 1, 1, 1, 1, 1))},
]
MARKERS = "os^Dv"
REFERENCE: Properties = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "zorder": 0}
# Users' labels are text, never TeX.
AS_TEXT: Properties = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 48
_MOST_MARKED_POINTS = 15
# The width of a tick's label, as a share of its axis.
_TICK_WIDTH = 0.17
_P_VALUE_TICKS = (0, 1, 2, 3, 4, 10, 30, 100, 300)


@cache
def report_style() -> dict[Any, Any]:
    """The rcParams of a report's figures. Outside a report, the user's own apply."""
    return {
        "font.family": fonts.families(),
        "font.size": 9,
        "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, GREY]),
        "axes.titlesize": 9.5,
        # A fixed place, which spares matplotlib the search for one at each drawing.
        "axes.titley": 1.0,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "lines.markersize": 4,
        "figure.facecolor": "white",
        "pdf.fonttype": 42,
        "text.usetex": False,
        "savefig.bbox": "standard",
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
    }


def axes_or_new(ax: Axes | None, height: float = 3.6) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError("A plot's second argument, ax, takes one of matplotlib's axes. Give other arguments by name.")
    # Late, since reports draw without pyplot.
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(5.5, height), layout="constrained")
    return figure.add_subplot()


def name_axes(ax: Axes, title: str | None = None, xlabel: str | None = None, ylabel: str | None = None) -> None:
    """Set these to what may be a user's text."""
    if title is not None:
        ax.set_title(title, **AS_TEXT)
    if xlabel is not None:
        ax.set_xlabel(xlabel, **AS_TEXT)
    if ylabel is not None:
        ax.set_ylabel(ylabel, **AS_TEXT)


def legend(ax: Axes, **properties: Any) -> None:
    """A legend whose entries may be a user's text."""
    for text in ax.legend(**properties).get_texts():
        text.set(**AS_TEXT)


def short(label: str) -> str:
    """Cut in the middle, since labels tend to differ at their ends."""
    if len(label) <= _LONGEST_LABEL:
        return label
    half = _LONGEST_LABEL // 2
    return f"{label[:half]}…{label[-half:]}"


def as_percent(axis: Axis) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:zg}%".replace("-", "−"))


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))


def time_axis(ax: Axes, labels: Labels) -> None:
    """Name and mark a horizontal axis whose values come from `labels.elapsed`."""
    name_axes(ax, xlabel=labels.time_title)
    whole_ticks(ax.xaxis)
    if labels.clock.time_unit and labels.time_title in ("Hours", "Months"):
        # These are counted in dozens.
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 1.2, 2, 2.4, 3, 6, 10], integer=True))


def plain_log(axis: Axis) -> None:
    """Ticks on a log axis as ordinary numbers. Call it once the limits stand."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades <= 0.8:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 2.5:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=8))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1,), numticks=8))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def band(axes: Axes, x: ArrayLike, frame: pd.DataFrame, name: str, label: str | None = None) -> None:
    """The column `name` as a curve, with its interval as a band."""
    lower, upper = limit_names(frame, name)
    axes.fill_between(x, frame[lower], frame[upper], color=BLUE, alpha=0.18, linewidth=0)
    marker = "o" if len(frame) <= _MOST_MARKED_POINTS else ""
    axes.plot(x, frame[name], color=BLUE, label=label, marker=marker)


def steps(axes: Axes, by_period: pd.Series, labels: Labels | None = None, **style: Any) -> None:
    """A cumulative curve that starts from 0 at time 0."""
    times = Labels.of(labels).elapsed([0, *by_period.index])
    axes.step(times, [0, *by_period], where="post", **style)
    whole_ticks(axes.xaxis)


def observed_against_predicted(axes: Axes, groups: pd.DataFrame, root: bool = False, colour: str = BLUE) -> None:
    """Groups with their intervals, and the diagonal. A `root` scale spreads small values and keeps 0."""
    predicted = groups["predicted"]
    axes.vlines(predicted, groups["observed_lower"], groups["observed_upper"], color=colour, alpha=0.45, linewidth=1)
    axes.plot(predicted, groups["observed"], "o", color=colour, markersize=4, clip_on=False)
    axes.plot([0, 1], [0, 1], **REFERENCE)

    # One wide interval must not squeeze all points into a corner.
    highest_point = groups[["predicted", "observed"]].max(axis=None)
    highest_limit = min(groups["observed_upper"].max(), 2 * highest_point)
    top = 1.05 * max(highest_point, highest_limit)
    if root:
        axes.set_xscale("function", functions=(_signed_root, _signed_square))
        axes.set_yscale("function", functions=(_signed_root, _signed_square))
    for axis in (axes.xaxis, axes.yaxis):
        if root:
            axis.set_major_locator(ticker.FixedLocator(_root_ticks(top)))
        else:
            axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(lambda value, _: np.format_float_positional(round(value, 12), trim="-"))
    axes.set(xlim=(0, top), ylim=(0, top))


def _signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.square(values)


def _root_ticks(top: float) -> list[float]:
    """Round values that stay a label's width apart on a square-root scale."""
    ticks = [0.0]
    for power in range(-13, 1):
        for digit in (1, 2, 5):
            value = float(f"{digit}e{power}")
            gap = np.sqrt(value / top) - np.sqrt(ticks[-1] / top)
            if value <= top and gap > _TICK_WIDTH:
                ticks.append(value)
    return ticks


def boxes(axes: Axes, samples: Mapping[str, ArrayLike], reference: float | None = None) -> None:
    """Box plots: quartiles, whiskers to 1.5 times the box, and every value beyond."""
    axes.boxplot(
        [pd.Series(values).dropna() for values in samples.values()],
        tick_labels=list(samples),
        widths=0.55,
        patch_artist=True,
        boxprops={"facecolor": "#CCE3F0", "edgecolor": BLUE},
        medianprops={"color": "black"},
        whiskerprops={"color": BLUE},
        capprops={"color": BLUE},
        flierprops={"markersize": 2.5, "markeredgecolor": BLUE, "markeredgewidth": 0.6},
    )
    if reference is not None:
        axes.axhline(reference, **REFERENCE)


def p_value_boxes(axes: Axes, p_values: Mapping[str, ArrayLike]) -> None:
    """Of -log10 p. Above 4 the axis is logarithmic, so one tiny p-value cannot flatten the boxes."""
    heights = {name: -np.log10(np.maximum(values, 1e-300)) for name, values in p_values.items()}
    boxes(axes, heights, reference=-np.log10(0.05))
    highest = np.nanmax(np.concatenate([[0], *heights.values()]))
    axes.set_yscale("symlog", linthresh=4, linscale=2)
    axes.set_yticks(_P_VALUE_TICKS, [str(tick) for tick in _P_VALUE_TICKS])
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.set(ylim=(-0.05, max(2, 1.1 * highest)), ylabel="−log₁₀ p")


def forest_height(rows: int) -> float:
    return 0.9 + 0.22 * rows


def forest(axes: Axes, labels: Sequence[str], table: pd.DataFrame, reference: float, log: bool) -> None:
    """The table's columns are an estimate and its interval. Each row gets a line, from the top."""
    lines = np.arange(len(labels))
    estimate, lower, upper = table.to_numpy(dtype=float).T
    axes.hlines(lines, lower, upper, color=BLUE)
    axes.plot(estimate, lines, "s", color=BLUE)
    axes.axvline(reference, **REFERENCE)
    axes.set_yticks(lines, [short(label) for label in labels], **AS_TEXT)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    if log:
        axes.set_xscale("log")
        plain_log(axes.xaxis)
