"""Figures of an assessment: the evidence for a finding, and the instability of the risks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, listing
from analysis.data.clock import Time
from analysis.measures.form.evidence import Evidence
from analysis.plots import panels
from analysis.plots.labels import Labels, LabelsLike, sentence
from analysis.plots.subjects import chosen_time, require
from analysis.studies.assessment import Assessment

_MOST_POINTS = 3000
_MOST_NAMED_GROUPS = 30
_MOST_LEVEL_TICKS = 5
# A measurement gets a log axis if its groups' medians span this factor, and so a long tail.
_LOG_AXIS_FROM = 15


def finding(
    result: Assessment, term: str, ax: Axes | None = None, *, kind: str | None = None, labels: LabelsLike = None
) -> Axes:
    """Observed risk with 95% intervals against predicted risk, in groups along a finding's column.

    An interaction has a series for each level of its second column. A finding without a column is drawn along the
    predicted risk, or along time.

    Parameters
    ----------
    result : Assessment
    term : str
        One of `result.findings["term"]`.
    ax : Axes, optional
    kind : str, optional
        Which finding, if the term has several. By default the largest.
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    findings = require(result, Assessment, "the result of assess").evidence
    matching = [each for each in findings if each.check.term == term and kind in (None, each.check.kind)]
    if not matching:
        terms = listing(dict.fromkeys(each.check.term for each in findings))
        raise InputError(f"There is no such finding for {term!r}. The findings' terms are: {terms or 'none'}.")
    evidence = matching[0].evidence
    names = Labels.of(labels, result)
    ax = panels.axes_or_new(ax)

    table = evidence.table.assign(position=_positions(ax, evidence, names))
    series = table["series"].unique()
    for number, name in enumerate(series):
        label = f"{names.term(evidence.columns[1])}: {name}" if len(evidence.columns) == 2 else "Observed"
        _draw_series(ax, table[table["series"] == name], number, len(series), panels.short(label))
    ax.plot([], [], color=panels.GREY, linestyle="--", marker="_", label="Predicted")
    panels.legend(ax, fontsize="small")
    panels.name_axes(ax, title=None if evidence.along == "time" else names.by_time(matching[0].time), ylabel="Risk")
    ax.set_ylim(0, min(1.02, 1.3 * table[["predicted", "observed_upper"]].max(axis=None)))
    panels.as_percent(ax.yaxis)
    return ax


def _positions(ax: Axes, evidence: Evidence, names: Labels) -> np.ndarray:
    """Where each group lies on the horizontal axis, which this names and marks."""
    table = evidence.table
    if evidence.along == "time":
        panels.time_axis(ax, names)
        return names.elapsed(table["position"])
    if evidence.along == "risk":
        panels.name_axes(ax, xlabel="Predicted risk")
        panels.as_percent(ax.xaxis)
        return table["position"].to_numpy()
    panels.name_axes(ax, xlabel=panels.short(sentence(names.term(evidence.columns[0]))))
    if table["position"].notna().all():
        if 0 < _LOG_AXIS_FROM * table["position"].min() < table["position"].max():
            ax.set_xscale("log")
            ax.set_xlim(table["position"].min() / 1.4, table["position"].max() * 1.4)
            panels.plain_log(ax.xaxis)
        return table["position"].to_numpy()
    positions, groups = pd.factorize(table["group"])
    if len(groups) <= _MOST_NAMED_GROUPS:
        rotation = 90 if len(groups) > _MOST_LEVEL_TICKS else 0
        ax.set_xticks(range(len(groups)), map(panels.short, groups), rotation=rotation, **panels.AS_TEXT)
    else:
        ax.set_xticks([])
    ax.set_xlim(-0.5, len(groups) - 0.5)
    return positions


def _draw_series(ax: Axes, groups: pd.DataFrame, number: int, count: int, label: str) -> None:
    colour = panels.SERIES[number % len(panels.SERIES)]["color"]
    marker = panels.MARKERS[number % len(panels.MARKERS)]
    position = groups["position"]
    is_ordered = "low" not in groups or groups["low"].notna().all()
    if not is_ordered:
        position = position + 0.12 * (number - (count - 1) / 2)
    ax.vlines(position, groups["observed_lower"], groups["observed_upper"], color=colour, alpha=0.5, linewidth=1)
    ax.plot(position, groups["observed"], marker, color=colour, label=label)
    line = "--" if is_ordered else ""
    predicted_colour = colour if count > 1 else panels.GREY
    ax.plot(position, groups["predicted"], color=predicted_colour, linestyle=line, marker="_", markersize=9)


def instability(
    result: Assessment, ax: Axes | None = None, *, time: Time | None = None, labels: LabelsLike = None
) -> Axes:
    """The risks from the bootstrap's models against the original ones, with their 2.5 and 97.5 percentiles.

    Parameters
    ----------
    result : Assessment
        Of a formula, or of another learner that was bootstrapped.
    ax : Axes, optional
    time : int or str, optional
        By default the latest.
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    if not require(result, Assessment, "the result of assess").instability:
        raise InputError("Instability needs the bootstrap's models. Assess a formula, and not finished predictions.")
    names = Labels.of(labels, result)
    spread = result.instability[chosen_time(time, list(result.instability), names)]
    ax = panels.axes_or_new(ax, height=5)

    original = np.broadcast_to(spread.original, spread.resampled.shape).ravel()
    shown = np.random.default_rng(0).permutation(len(original))[:_MOST_POINTS]
    resampled = spread.resampled.ravel()
    ax.plot(original[shown], resampled[shown], "o", color=panels.GREY, alpha=0.25, markersize=2, markeredgewidth=0)
    limits = spread.limits
    ax.plot(limits["risk"], limits["lower"], color=panels.BLUE, label="2.5 and 97.5 percentiles")
    ax.plot(limits["risk"], limits["upper"], color=panels.BLUE)
    ax.plot([0, 1], [0, 1], **panels.REFERENCE)
    top = min(1, 1.05 * limits["upper"].max())
    ax.set(xlim=(0, top), ylim=(0, top))
    panels.legend(ax, loc="upper left")
    panels.name_axes(ax, names.by_time(spread.time), "Risk from the model", "Risk from a resample's model")
    panels.as_percent(ax.xaxis)
    panels.as_percent(ax.yaxis)
    return ax
