"""Forest plots of a study of centres."""

from matplotlib.axes import Axes

from analysis.base.errors import require_choice
from analysis.plots import panels
from analysis.plots.labels import MEASURE_NAMES
from analysis.plots.risks import REFERENCES
from analysis.studies.centres import MEASURES, CentreStudy


def centres(
    study: CentreStudy, ax: Axes | None = None, *, measure: str = "observed_expected", time: int | None = None
) -> Axes:
    """A measure in each centre, then pooled, then as predicted for a new centre, with 95% intervals.

    Parameters
    ----------
    study : CentreStudy
        From `centre_study`.
    ax : Axes, optional
    measure : {"observed_expected", "risk_slope", "auc"}
    time : int, optional
        One of the study's. By default the last.

    Returns
    -------
    Axes
    """
    times = study.centres.index.unique("time")
    time = times.max() if time is None else time
    require_choice("measure", measure, MEASURES)
    require_choice("time", time, times)
    table, pooled = study.centres.xs(time, level="time"), study.pooled.loc[measure, time]
    estimates, count = table[[measure, f"{measure}_lower", f"{measure}_upper"]], len(table)
    ax = panels.axes_or_new(ax, panels.forest_height(count + 2))
    middle, ends = pooled["estimate"], pooled[["prediction_lower", "prediction_upper"]].astype(float)
    # The reference line gives a log axis something to stand on where no centre has an estimate.
    ax.plot(REFERENCES[measure], 0)
    lines = estimates.reset_index(drop=True).reindex(range(count + 2))
    panels.forest(ax, [*table.index, "Pooled", "A new centre"], lines, REFERENCES[measure], measure == MEASURES[0])
    # Few centres give a prediction interval so wide that it would hide them.
    limits = ax.get_xlim()
    ax.fill([pooled["lower"], middle, pooled["upper"], middle], [count, count - 0.35, count, count + 0.35], "black")
    ax.plot(ends, [count + 1] * 2, color=panels.RED, linewidth=3, solid_capstyle="butt")
    ax.axhline(count - 0.5, color=panels.GREY, linewidth=0.5)
    for line in lines.index[:count][lines[measure].isna()[:count]]:
        ax.text(0.02, line, "no estimate", color=panels.GREY, va="center", transform=ax.get_yaxis_transform())
    ax.set(xlabel=MEASURE_NAMES[measure], xlim=limits)
    return ax
