"""Figures of observed and predicted risks."""

import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.plots import panels, subjects
from analysis.plots.labels import MEASURE_NAMES, Labels, LabelsLike, sentence
from analysis.studies.assessment import Assessment
from analysis.weights.incidence import aalen_johansen

# The ideal of a calibration measure, and what a model without covariates achieves on the others, where that is not 0.
REFERENCES = {"observed_expected": 1, "risk_slope": 1, "auc": 0.5, "concordance": 0.5}


def incidence(
    cohort: Cohort | pd.DataFrame, ax: Axes | None = None, *, of: str = "both", labels: LabelsLike = None
) -> Axes:
    """The Aalen-Johansen curves of cumulative incidence.

    Parameters
    ----------
    cohort : Cohort, or the table from `aalen_johansen`
    ax : Axes, optional
    of : {"both", "event", "competing"}
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    require_choice("of", of, ("both", "event", "competing"))
    curves = aalen_johansen(cohort) if isinstance(cohort, Cohort) else cohort
    curves = subjects.table_with(curves, ["event", "competing"], "a cohort, or the table from aalen_johansen")
    names = Labels.of(labels, cohort)
    titles = {"event": panels.short(sentence(names.event)), "competing": panels.short(sentence(names.competing))}
    ax = panels.axes_or_new(ax)
    if of == "both":
        panels.steps(ax, curves["event"], names, label=titles["event"], **panels.SERIES[0])
        panels.steps(ax, curves["competing"], names, label=titles["competing"], **panels.SERIES[1])
        panels.legend(ax)
    else:
        panels.steps(ax, curves[of], names, label=titles[of], **panels.SERIES[0])
        panels.name_axes(ax, title=titles[of])
    panels.time_axis(ax, names)
    ax.set_ylabel("Cumulative incidence")
    ax.set_ylim(0, None)
    panels.as_percent(ax.yaxis)
    return ax


def risk_calibration(
    result: Assessment | RiskCalibration, ax: Axes | None = None, *, labels: LabelsLike = None, time: Time | None = None
) -> Axes:
    """Observed against predicted risk: groups and a smooth curve with 95% intervals, over a histogram of the risks.

    Parameters
    ----------
    result : Assessment or RiskCalibration
        From `assess` or `calibrate_risk`. The axes may leave out the highest 0.5% of its risks.
    ax : Axes, optional
    labels : Labels, optional
    time : int or str, optional
        One of the result's times. By default the latest.

    Returns
    -------
    Axes
    """
    names = Labels.of(labels, result)
    if isinstance(result, Assessment):
        by_time = result.risk_calibration
    else:
        result = subjects.require(result, RiskCalibration, "the result of assess or calibrate_risk")
        by_time = {result.time: result}
    result = by_time[subjects.chosen_time(time, by_time, names)]

    ax = panels.axes_or_new(ax, height=5)
    panels.observed_against_predicted(ax, result.groups, colour="black")
    panels.band(ax, result.curve["predicted"], result.curve, "observed")
    top = min(1, max(ax.get_xlim()[1], result.curve["predicted"].max()))
    ticks = ax.yaxis.get_major_locator().tick_values(0, top)
    ax.set_yticks([tick for tick in ticks if 0 <= tick <= top])
    # The histogram hangs below 0, where it hides no point.
    bins = result.distribution
    depth = 0.13 * top * bins["patients"] / bins["patients"].max()
    ax.stairs(-depth, [0, *bins["upper_limit"]], fill=True, color=panels.GREY, alpha=0.55)
    ax.set(xlim=(0, top), ylim=(-0.15 * top, top))
    panels.name_axes(ax, title=names.by_time(result.time), xlabel="Predicted risk", ylabel="Observed risk")
    panels.as_percent(ax.xaxis)
    panels.as_percent(ax.yaxis)
    return ax


def decision_curve(
    curve: Assessment | pd.DataFrame, ax: Axes | None = None, *, time: Time | None = None, labels: LabelsLike = None
) -> Axes:
    """The net benefit of acting on the model, with a pointwise 95% band, against treating all or none.

    Parameters
    ----------
    curve : Assessment or DataFrame
        From `assess` or `analysis.decision_curve`.
    ax : Axes, optional
    time : int or str, optional
        One of an assessment's times, by default the latest. It is named in the title.
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    names = Labels.of(labels, curve)
    if isinstance(curve, Assessment):
        time = subjects.chosen_time(time, curve.decision_curves, names)
        curve = curve.decision_curves[time]
    curve = subjects.table_with(curve, ["net_benefit", "treat_all"], "the result of assess or decision_curve")

    ax = panels.axes_or_new(ax)
    if time is not None:
        panels.name_axes(ax, title=names.by_time(names.clock.period(time, "time")))
    panels.band(ax, curve.index, curve, "net_benefit", "Model")
    ax.plot(curve.index, curve["treat_all"], label="Treat all", **panels.SERIES[1])
    ax.plot(curve.index, curve["treat_none"], label="Treat none", **panels.SERIES[3])
    top = max(1e-3, curve[["net_benefit", "net_benefit_upper", "treat_all"]].max().max())
    ax.set(xlabel="Risk threshold", ylabel="Net benefit", ylim=(-0.3 * top, 1.05 * top))
    ax.legend(loc="upper right")
    panels.as_percent(ax.xaxis)
    return ax


def scores(
    table: Assessment | pd.DataFrame, ax: Axes | None = None, *, measure: str = "auc", labels: LabelsLike = None
) -> Axes:
    """A measure over time, with a pointwise 95% band. The dashed line is the ideal, or a model without covariates.

    Parameters
    ----------
    table : Assessment or DataFrame
        From `assess`, `score` or `score_course`, at several times.
    ax : Axes, optional
    measure : str
        One of its measures, such as "auc", "brier" or "observed_expected".
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    names = Labels.of(labels, table)
    if isinstance(table, Assessment):
        table = table.scores
    table = subjects.require(table, pd.DataFrame, "the result of assess, score or score_course")
    measures = [name for name in MEASURE_NAMES if f"{name}_lower" in table and name != "net_benefit"]
    if not measures:
        raise InputError("This table has no measure to plot. Give the result of assess, score or score_course.")
    require_choice("measure", measure, measures)
    table = table.sort_index()
    times = names.elapsed(table.index)
    ax = panels.axes_or_new(ax)
    panels.band(ax, times, table, measure)
    if measure == "brier":
        ax.plot(times, table["brier_null"], **panels.REFERENCE)
    else:
        ax.axhline(REFERENCES.get(measure, 0), **panels.REFERENCE)
    if measure == "observed_expected":
        # The first few events give intervals so wide that they would hide the rest.
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * max(1, table[measure].median())))
    if measure == "ipa":
        panels.as_percent(ax.yaxis)
    ax.set_ylabel(MEASURE_NAMES[measure])
    panels.time_axis(ax, names)
    return ax
