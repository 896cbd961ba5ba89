"""Figures of the hazards' calibration."""

from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.measures.hazards.calibration import Calibration
from analysis.plots import panels, subjects
from analysis.plots.labels import Labels, LabelsLike, sentence
from analysis.studies.diagnosis import Diagnosis


def calibration(result: Calibration, ax: Axes | None = None, *, scale: str = "linear") -> Axes:
    """The paper's calibration plot: observed against predicted hazards by group, with 95% intervals.

    Parameters
    ----------
    result : Calibration
        From `calibrate` or `calibrate_hazards`.
    ax : Axes, optional
    scale : {"linear", "root"}
        The square-root scale spreads out small hazards.

    Returns
    -------
    Axes
    """
    wanted = "the result of calibrate or calibrate_hazards (for risks, use plots.risk_calibration)"
    result = subjects.require(result, Calibration, wanted)
    require_choice("scale", scale, ("linear", "root"))
    ax = panels.axes_or_new(ax, height=5)
    panels.observed_against_predicted(ax, result.groups, root=scale == "root")
    ax.set(xlabel="Mean predicted hazard", ylabel="Observed hazard")
    return ax


def stratum_names(result: Diagnosis, by: str, labels: Labels) -> list[str]:
    if by == "period":
        # The index has names such as "3–7" and "8".
        ends = [name.split("–") for name in result.by_period.index]
        return [sentence(labels.stretch(int(each[0]), int(each[-1]))) for each in ends]
    return [f"{labels.term(column)}: {level}" for column, level in result.by_subgroup.index]


def diagnosis(result: Diagnosis, ax: Axes | None = None, *, by: str = "period", labels: LabelsLike = None) -> Axes:
    """Observed over expected events with 95% intervals. Above 1, predictions were too low.

    Parameters
    ----------
    result : Diagnosis
        From `diagnose`.
    ax : Axes, optional
    by : {"period", "subgroup"}
    labels : Labels or mapping, optional

    Returns
    -------
    Axes
    """
    result = subjects.require(result, Diagnosis, "the result of diagnose")
    require_choice("by", by, ("period", "subgroup"))
    table = result.by_period if by == "period" else result.by_subgroup
    if table.empty:
        raise InputError(f"This diagnosis has no results by {by}. Give diagnose the subgroups to check.")
    ax = panels.axes_or_new(ax, panels.forest_height(len(table)))
    names = stratum_names(result, by, Labels.of(labels, result))
    panels.forest(ax, names, table[["ratio", "ratio_lower", "ratio_upper"]], reference=1, log=False)
    highest = 1.05 * min(table["ratio_upper"].max(), 2 * table["ratio"].max())
    ax.set(xlabel="Observed/expected events", xlim=(0, max(2, highest)))
    return ax
