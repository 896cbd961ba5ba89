"""Forest plots of a study of centres."""

import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.data.clock import Time
from analysis.plots import panels, subjects
from analysis.plots.labels import MEASURE_NAMES, Labels, limit_names
from analysis.plots.risks import REFERENCES
from analysis.studies.assessment import Assessment
from analysis.studies.centres import MEASURES, CentreStudy


def centres(
    study: CentreStudy | Assessment,
    ax: Axes | None = None,
    *,
    measure: str = "observed_expected",
    time: Time | None = None,
) -> Axes:
    """A measure in each centre, then pooled, then as predicted for a new centre, with 95% intervals.

    Parameters
    ----------
    study : CentreStudy or Assessment
        From `centre_study`, or from `assess` for a cohort with centres.
    ax : Axes, optional
    measure : {"observed_expected", "risk_slope", "auc"}
    time : int or str, optional
        One of the study's. By default the last.

    Returns
    -------
    Axes
    """
    labels = Labels.of(None, study)
    if isinstance(study, Assessment):
        if study.centres is None:
            raise InputError("This assessment has no centres. Name their column as centre in read_cohort.")
        study = study.centres
    study = subjects.require(study, CentreStudy, "the result of centre_study or assess")
    require_choice("measure", measure, MEASURES)
    time = subjects.chosen_time(time, study.centres.index.unique("time"), labels)
    by_centre = study.centres.xs(time, level="time")
    pooled = study.pooled.loc[measure, time]
    names = [*by_centre.index, "Pooled", "A new centre"]
    pooled_line = len(by_centre)
    # The last two lines stay empty here, and get marks of their own.
    estimates = by_centre[[measure, *limit_names(by_centre, measure)]].reset_index(drop=True)
    lines = estimates.reindex(range(len(names)))

    ax = panels.axes_or_new(ax, panels.forest_height(len(names)))
    # This gives a log axis something to stand on where no centre has an estimate.
    ax.plot(REFERENCES[measure], 0)
    panels.forest(ax, names, lines, REFERENCES[measure], log=measure == "observed_expected")
    for line in estimates.index[estimates[measure].isna()]:
        ax.text(0.02, line, "no estimate", color=panels.GREY, va="center", transform=ax.get_yaxis_transform())
    # Few centres give a prediction interval so wide that it would hide them.
    limits = ax.get_xlim()
    _pooled_marks(ax, pooled, pooled_line)
    ax.set(xlabel=MEASURE_NAMES[measure], xlim=limits)
    return ax


def _pooled_marks(ax: Axes, pooled: pd.Series, line: int) -> None:
    """A diamond for the pooled estimate, and a bar beneath it for the prediction interval."""
    ax.axhline(line - 0.5, color=panels.GREY, linewidth=0.5)
    corners_x = [pooled["lower"], pooled["estimate"], pooled["upper"], pooled["estimate"]]
    corners_y = [line, line - 0.35, line, line + 0.35]
    ax.fill(corners_x, corners_y, "black")
    prediction = pooled[["prediction_lower", "prediction_upper"]].astype(float)
    ax.plot(prediction, [line + 1, line + 1], color=panels.RED, linewidth=3, solid_capstyle="butt")
