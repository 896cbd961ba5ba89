"""Several sets of predictions for the same patients, overlaid."""

import itertools

import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError
from analysis.data.clock import Time
from analysis.plots import panels, subjects
from analysis.plots.labels import Labels, LabelsLike
from analysis.studies.comparison import Comparison

# Grey is kept for the lines of reference.
_STYLES = [style for style in panels.SERIES if style["color"] != panels.GREY]
_STYLES += [{"color": "black", "linestyle": "-"}, {"color": "#CC79A7", "linestyle": "--"}]


def compared_calibration(
    result: Comparison, ax: Axes | None = None, *, time: Time | None = None, labels: LabelsLike = None
) -> Axes:
    """The smooth calibration curve of each set of predictions, with a pointwise 95% band.

    Parameters
    ----------
    result : Comparison
        Of finished predictions.
    ax : Axes, optional
    time : int or str, optional
        One of the comparison's times. By default the latest.
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    names = Labels.of(labels, result)
    period = _chosen_time(result, time, names)
    curves = result.calibration_curves(period)
    ax = panels.axes_or_new(ax, height=5)
    for (name, curve), style in zip(curves.items(), itertools.cycle(_STYLES), strict=False):
        band = (curve["observed_lower"], curve["observed_upper"])
        ax.fill_between(curve["predicted"], *band, color=style["color"], alpha=0.1, linewidth=0)
        ax.plot(curve["predicted"], curve["observed"], label=_legend_name(name), **style)
    highest = pd.concat(curves)[["predicted", "observed"]].max(axis=None)
    top = min(1, 1.05 * highest) if highest > 0 else 1
    ax.plot([0, top], [0, top], **panels.REFERENCE)
    ax.set(xlim=(0, top), ylim=(0, top))
    panels.name_axes(ax, title=names.by_time(period), xlabel="Predicted risk", ylabel="Observed risk")
    panels.as_percent(ax.xaxis)
    panels.as_percent(ax.yaxis)
    panels.legend(ax, loc="upper left")
    return ax


def compared_decisions(
    result: Comparison, ax: Axes | None = None, *, time: Time | None = None, labels: LabelsLike = None
) -> Axes:
    """The decision curve of each set of predictions, against treating all or none.

    Parameters
    ----------
    result, ax, time, labels
        As in `compared_calibration`.

    Returns
    -------
    Axes
    """
    names = Labels.of(labels, result)
    period = _chosen_time(result, time, names)
    curves = result.decision_curves(period)
    ax = panels.axes_or_new(ax)
    for (name, curve), style in zip(curves.items(), itertools.cycle(_STYLES), strict=False):
        ax.plot(curve.index, curve["net_benefit"], label=_legend_name(name), **style)
    first = next(iter(curves.values()))
    ax.plot(first.index, first["treat_all"], label="Treat all", **panels.REFERENCE)
    ax.plot(first.index, first["treat_none"], label="Treat none", color=panels.GREY, linestyle=":")
    top = max(1e-3, pd.concat(curves)[["net_benefit", "treat_all"]].max(axis=None))
    ax.set_ylim(-0.3 * top, 1.05 * top)
    panels.name_axes(ax, title=names.by_time(period), xlabel="Risk threshold", ylabel="Net benefit")
    panels.as_percent(ax.xaxis)
    panels.legend(ax, loc="upper right")
    return ax


def _legend_name(name: str) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend."""
    return panels.short(f" {name}" if name.startswith("_") else name)


def _chosen_time(result: Comparison, time: Time | None, names: Labels) -> int:
    result = subjects.require(result, Comparison, "the result of compare")
    if not result.predictions:
        raise InputError("Only finished predictions have one curve each. This comparison was made on random splits.")
    return subjects.chosen_time(time, result.times, names)
