"""Figures of the random splits. The splits share their patients, so their spread is no confidence interval."""

import math
import re

import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError
from analysis.plots import panels, subjects
from analysis.plots.labels import ESTIMATE_NAMES, IDEALS, MEASURE_NAMES, TEST_NAMES, Labels, LabelsLike
from analysis.plots.risks import REFERENCES

_MOST_TIMES = 6


def _study(result: object) -> pd.DataFrame:
    return subjects.table_with(result, [*ESTIMATE_NAMES, "p_overall"], "the table from split_study")


def splits(study: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Box plots of a, b and the intercept given b = 1. Dashed lines mark perfect calibration.

    Parameters
    ----------
    study : DataFrame
        From `split_study`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    study = _study(study)
    ax = panels.axes_or_new(ax)
    panels.boxes(ax, {title.replace(", ", ",\n"): study[name] for name, title in ESTIMATE_NAMES.items()})
    for position, ideal in enumerate(IDEALS.values(), start=1):
        ax.hlines(ideal, position - 0.45, position + 0.45, **panels.REFERENCE)
    return ax


def split_p_values(study: pd.DataFrame, ax: Axes | None = None, *, adjusted: bool = False) -> Axes:
    """Box plots of the three tests' −log10 p. Above the dashed line p is below 0.05; above 4 the axis is compressed.

    Parameters
    ----------
    study : DataFrame
        From `split_study`.
    ax : Axes, optional
    adjusted : bool
        Whether to show the tests that allow for estimation error, in place of the paper's.

    Returns
    -------
    Axes
    """
    study = _study(study)
    suffix = "_adjusted" if adjusted else ""
    ax = panels.axes_or_new(ax)
    panels.p_value_boxes(ax, {name: study[f"p_{test}{suffix}"] for test, name in TEST_NAMES.items()})
    return ax


def scores_by_time(study: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A measure of each split, with a column for each time."""
    columns = study.filter(regex=rf"^{re.escape(measure)}_\d+$")
    return columns.rename(columns=lambda name: int(name.rpartition("_")[2]))


def split_scores(
    study: pd.DataFrame, ax: Axes | None = None, *, measure: str = "auc", labels: LabelsLike = None
) -> Axes:
    """Box plots of a measure at up to six times. The dashed line is the ideal, or a model without covariates.

    Parameters
    ----------
    study : DataFrame
        From `split_study` with `times`.
    ax : Axes, optional
    measure : str
        Such as "auc", "brier" or "observed_expected".
    labels : Labels, optional

    Returns
    -------
    Axes
    """
    names = Labels.of(labels)
    values = scores_by_time(_study(study), measure)
    if values.columns.empty:
        raise InputError(f"The study has no measure {measure!r}. Give split_study times, and name one such as 'auc'.")
    stride = math.ceil(len(values.columns) / _MOST_TIMES)
    times = values.columns[::stride]
    ax = panels.axes_or_new(ax)
    reference = None if measure == "brier" else REFERENCES.get(measure, 0)
    panels.boxes(ax, {f"{names.elapsed(time):.4g}": values[time] for time in times}, reference)
    panels.name_axes(ax, title=MEASURE_NAMES[measure], xlabel=names.time_title)
    if measure == "ipa":
        panels.as_percent(ax.yaxis)
    return ax
