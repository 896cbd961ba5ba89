"""The figures' style, and the pieces that several figures share."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

from analysis.plots.labels import Labels

# Okabe and Ito's colours, safe for colour-blind readers. Series also differ by line style or marker.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#5F5F5F"
SERIES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": line}
    for colour, line in (
        (BLUE, "-"),
        (RED, "--"),
        (GREEN, "-."),
        (GREY, ":"),
        (ORANGE, (0, (5, 1, 1, 1, 1, 1))),
    )
]
MARKERS = "os^Dv"
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "zorder": 0}
# Users' labels are text, never TeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 48
# For labels in scripts that matplotlib's own font lacks: on Linux, macOS and Windows.
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS"),
    *("Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
)


@cache
def report_style() -> dict[Any, Any]:
    """The rcParams of a report's figures. Outside a report, the user's own apply."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)],
        "font.size": 9,
        "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, GREY]),
        "axes.titlesize": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "lines.markersize": 4,
        "figure.facecolor": "white",
        "pdf.fonttype": 42,
        "text.usetex": False,
    }


def axes_or_new(ax: Axes | None, height: float = 3.6) -> Axes:
    if ax is not None:
        return ax
    # Late, since reports draw without pyplot.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, height), layout="constrained")[1]


def name_axes(ax: Axes, **names: str) -> None:
    """Set the `title`, `xlabel` or `ylabel` to what may be a user's text."""
    for part, name in names.items():
        getattr(ax, f"set_{part}")(name, **AS_TEXT)


def short(label: str) -> str:
    """Cut in the middle, since labels tend to differ at their ends."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:zg}%".replace("-", "−"))


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def time_axis(ax: Axes, labels: Labels) -> None:
    """Name and mark a horizontal axis whose values come from `labels.elapsed`."""
    name_axes(ax, xlabel=labels.time_title)
    whole_ticks(ax.xaxis)


def plain_log(axis: Any) -> None:
    """Ticks on a log axis as ordinary numbers. Call it once the limits stand."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    locator = ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
    axis.set_major_locator(locator if decades > 0.8 else ticker.MaxNLocator(5))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def band(axes: Axes, x: Any, frame: pd.DataFrame, name: str, label: str | None = None) -> None:
    """A curve and its interval, from columns named as for `numbers.spans`."""
    prefix = f"{name}_" if f"{name}_lower" in frame else ""
    axes.fill_between(x, frame[f"{prefix}lower"], frame[f"{prefix}upper"], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(x, frame[name], color=BLUE, label=label, marker="o" if len(frame) < 16 else "")


def _root_ticks(top: float) -> list[float]:
    """Round values that stay a label's width apart on a square-root scale."""
    ticks = [0.0]
    for value in (float(f"{digit}e{power}") for power in range(-13, 1) for digit in (1, 2, 5)):
        if value <= top and np.sqrt(value / top) - np.sqrt(ticks[-1] / top) > 0.17:
            ticks.append(value)
    return ticks


def observed_against_predicted(axes: Axes, groups: pd.DataFrame, root: bool = False, colour: str = BLUE) -> None:
    """Groups with their intervals, and the diagonal. A `root` scale spreads small values and keeps 0."""
    axes.vlines(
        groups["predicted"],
        groups["observed_lower"],
        groups["observed_upper"],
        color=colour,
        alpha=0.45,
        linewidth=1,
    )
    axes.plot(groups["predicted"], groups["observed"], "o", color=colour, markersize=4, clip_on=False)
    highest = groups[["predicted", "observed"]].max(axis=None)
    top = 1.05 * max(highest, min(groups["observed_upper"].max(), 2 * highest))
    axes.plot([0, 1], [0, 1], **REFERENCE)
    if root:
        functions = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * np.square(x))
        axes.set_xscale("function", functions=functions)
        axes.set_yscale("function", functions=functions)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(
            ticker.FixedLocator(_root_ticks(top)) if root else ticker.MaxNLocator(4, steps=[1, 2, 5, 10])
        )
        axis.set_major_formatter(lambda value, _: np.format_float_positional(round(value, 12), trim="-"))
    axes.set(xlim=(0, top), ylim=(0, top))


def boxes(axes: Axes, samples: Mapping[str, Any], reference: float | None = None) -> None:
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


def p_value_boxes(axes: Axes, p_values: Mapping[str, Any]) -> None:
    """Of -log10 p. Above 4 the axis is logarithmic, so one tiny p-value cannot flatten the boxes."""
    heights = {name: -np.log10(np.maximum(values, 1e-300)) for name, values in p_values.items()}
    boxes(axes, heights, -np.log10(0.05))
    top = max([2, *(1.1 * np.max(values) for values in heights.values() if np.isfinite(values).any())])
    axes.set_yscale("symlog", linthresh=4, linscale=2)
    axes.set_yticks([0, 1, 2, 3, 4, 10, 30, 100, 300], ["0", "1", "2", "3", "4", "10", "30", "100", "300"])
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.set(ylim=(-0.05, top), ylabel="−log₁₀ p")


def steps(axes: Axes, by_period: pd.Series, **style: Any) -> None:
    """A cumulative curve that starts from 0 at time 0."""
    axes.step([0, *by_period.index], [0, *by_period], where="post", **style)
    whole_ticks(axes.xaxis)


def forest_height(rows: int) -> float:
    return 0.9 + 0.22 * rows


def forest(axes: Axes, labels: Sequence[str], table: pd.DataFrame, reference: float, log: bool) -> None:
    """The table's columns are an estimate and its interval. Each row gets a line, from the top."""
    lines, (value, lower, upper) = np.arange(len(labels)), table.to_numpy(dtype=float).T
    axes.hlines(lines, lower, upper, color=BLUE)
    axes.plot(value, lines, "s", color=BLUE)
    axes.axvline(reference, **REFERENCE)
    axes.set_yticks(lines, [short(label) for label in labels], **AS_TEXT)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    if log:
        axes.set_xscale("log")
        plain_log(axes.xaxis)
