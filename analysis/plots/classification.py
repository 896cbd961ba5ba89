"""The ROC curve."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.data.clock import Time
from analysis.plots import panels, subjects
from analysis.plots.labels import Labels, LabelsLike
from analysis.studies.assessment import Assessment

_MOST_MARKED_THRESHOLDS = 10


def roc(
    result: pd.DataFrame | Assessment, ax: Axes | None = None, *, time: Time | None = None, labels: LabelsLike = None
) -> Axes:
    """The ROC curve by a time. Up to ten thresholds are marked, with their 95% intervals.

    Parameters
    ----------
    result : DataFrame or Assessment
        From `classify` or from `assess`. The bootstrap corrects the marked points for optimism, but not the curve.
    ax : Axes, optional
    time : int or str, optional
        Which of an assessment's times to draw. By default the latest.
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    title = None
    if isinstance(result, Assessment):
        names = Labels.of(labels, result)
        period = subjects.chosen_time(time, result.classification, names)
        title = names.by_time(period)
        result = result.classification[period]
    wanted = "the table from classify, or the result of assess"
    table = subjects.table_with(result, ["sensitivity", "specificity"], wanted)

    ax = panels.axes_or_new(ax, height=5)
    ax.plot([0, 1], [0, 1], **panels.REFERENCE)
    ax.plot(*_curve(table), color=panels.BLUE, clip_on=False)
    if len(table) <= _MOST_MARKED_THRESHOLDS:
        _mark_thresholds(ax, table)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    panels.name_axes(ax, title=title, xlabel="1 − specificity", ylabel="Sensitivity")
    panels.as_percent(ax.xaxis)
    panels.as_percent(ax.yaxis)
    return ax


def _curve(table: pd.DataFrame) -> np.ndarray:
    """Two rows, x and y. A table that was saved and read again has lost its curve, so its own points are joined."""
    points = table.attrs.get("roc")
    if not points:
        own_points = zip(1 - table["specificity"], table["sensitivity"], strict=True)
        points = sorted([(0, 0), *own_points, (1, 1)])
    return np.array(points).T


def _mark_thresholds(ax: Axes, table: pd.DataFrame) -> None:
    x = 1 - table["specificity"]
    y = table["sensitivity"]
    ax.hlines(y, 1 - table["specificity_upper"], 1 - table["specificity_lower"], color="black", alpha=0.45, linewidth=1)
    ax.vlines(x, table["sensitivity_lower"], table["sensitivity_upper"], color="black", alpha=0.45, linewidth=1)
    ax.plot(x, y, "o", color="black", clip_on=False)
    for threshold, point in zip(table.index, zip(x, y, strict=True), strict=True):
        ax.annotate(f"{100 * threshold:g}%", point, xytext=(4, -10), textcoords="offset points", fontsize="small")
