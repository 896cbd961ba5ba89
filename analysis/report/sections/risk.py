"""Measures of the predicted risk by chosen times: calibration, discrimination, error and utility."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from analysis.command.run import Run
from analysis.data.cohort import Cohort
from analysis.measures.risks.scores import RiskCalibration, score_cautions
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, percent1, spans, three

MEASURE_NAMES = {
    "observed_expected": "Observed/expected",
    "ici": "ICI",
    "e50": "E50",
    "e90": "E90",
    "auc": "AUC",
    "concordance": "Concordance",
    "brier": "Brier score",
    "ipa": "Scaled Brier (IPA)",
}
SPLIT_MEASURE_NAMES = MEASURE_NAMES | {"net_benefit": "Net benefit"}
_ACROSS = 3


def measure_style(name: str) -> Callable[[float], str]:
    return {"observed_expected": fixed, "ipa": percent1, "brier": lambda value: fixed(value, 4)}.get(name, three)


def _rows_of_panels(times: Sequence[int], name: str) -> Iterator[tuple[str, Sequence[int], float]]:
    """Each figure's name, times and width."""
    for first in range(0, len(times), _ACROSS):
        some = times[first : first + _ACROSS]
        yield name + f"_{first // _ACROSS + 1}" * bool(first), some, min(plots.WIDTH, 1 + 3 * len(some))


def scores(run: Run, table: pd.DataFrame, cohort: Cohort) -> None:
    rows = {
        "Events": table["events"].map("{:,}".format),
        "Observed risk": table["observed"].map(percent1),
        "Mean predicted risk": table["expected"].map(percent1),
    }
    rows |= {title: spans(table, name, measure_style(name)) for name, title in MEASURE_NAMES.items()}
    shown = pd.DataFrame(rows).T.rename(columns=run.by_time).rename_axis("Measure")
    run.table("scores", table, f"Measures with 95% intervals, in {count(len(cohort), 'validation patient')}.", shown)
    run.warn(score_cautions(table, cohort))


def risk_calibration(run: Run, results: Mapping[int, RiskCalibration]) -> None:
    for name, times, width in _rows_of_panels(list(results), "risk_calibration"):
        figure, axes = plots.panels(len(times), 2, 1.75, width, height_ratios=[4, 1])
        for time, upper, lower in zip(times, axes, axes[len(times) :], strict=False):
            result = results[time]
            plots.observed_against_predicted(upper, result.groups, colour="black")
            plots.band(upper, result.curve["predicted"], result.curve, "observed")
            top = min(1, max(upper.get_xlim()[1], result.curve["predicted"].max()))
            upper.set(title=run.by_time(time), xlim=(0, top), ylim=(0, top))
            bins = result.distribution
            lower.stairs(bins["patients"], [0, *bins["upper_limit"]], fill=True, color=plots.GREY)
            lower.sharex(upper)
            lower.set_xlabel("Predicted risk")
            upper.tick_params(labelbottom=False)
            for axis in (upper.xaxis, upper.yaxis):
                plots.as_percent(axis)
        axes[0].set_ylabel("Observed risk")
        axes[len(times)].set_ylabel("Patients")
        caption = (
            f"Calibration of the predicted risk of {run.event}. Points are groups of patients with their "
            "Aalen-Johansen estimates, and the line is a smooth curve; both have 95% intervals. Beneath is "
            "the distribution of predicted risks. The axes may leave out the highest 0.5% of them."
        )
        run.figure(name, figure, caption, f"Observed against predicted risk at times {', '.join(map(str, times))}.")
    for part in ("groups", "curve", "distribution"):
        frames = {time: getattr(result, part) for time, result in results.items()}
        run.record.table(f"risk_{part}", pd.concat(frames, names=["time"]).droplevel(1))


def score_course(run: Run, course: pd.DataFrame) -> None:
    figure, axes = plots.wrapped_panels(4, height=2.2, across=2)
    references = {"observed_expected": 1, "auc": 0.5, "brier": None, "ipa": 0}
    for panel, (name, reference) in zip(axes, references.items(), strict=True):
        plots.band(panel, course.index, course, name)
        if reference is None:
            panel.plot(course.index, course["brier_null"], **plots.REFERENCE)
        else:
            panel.axhline(reference, **plots.REFERENCE)
        panel.set(ylabel=MEASURE_NAMES[name], xlabel=plots.sentence(run.period))
        plots.whole_ticks(panel.xaxis)
    # The first few events give intervals so wide that they would hide the rest.
    axes[0].set_ylim(0, min(axes[0].get_ylim()[1], 3 * max(1, course["observed_expected"].median())))
    plots.as_percent(axes[3].yaxis)
    caption = (
        "The measures over time, with pointwise 95% bands. Dashed lines mark a ratio of 1, and what a model "
        "without covariates achieves. Early values rest on few events."
    )
    run.figure("score_course", figure, caption, "Observed/expected, AUC, Brier score and IPA against time.")
    run.record.table("score_course", course)


def decision_curves(run: Run, curves: Mapping[int, pd.DataFrame]) -> None:
    for name, times, width in _rows_of_panels(list(curves), "decision_curve"):
        figure, axes = plots.panels(len(times), height=2.9, width=width)
        findings = []
        for panel, time in zip(axes, times, strict=True):
            curve = curves[time]
            plots.band(panel, curve.index, curve, "net_benefit", "Model")
            panel.plot(curve.index, curve["treat_all"], label="Treat all", **plots.SERIES[1])
            panel.plot(curve.index, curve["treat_none"], label="Treat none", **plots.SERIES[3])
            top = max(curve["net_benefit_upper"].max(), curve["treat_all"].max(), 1e-3)
            panel.set(title=run.by_time(time), xlabel="Risk threshold", ylim=(-0.3 * top, 1.05 * top))
            plots.as_percent(panel.xaxis)
            better = curve["net_benefit"] > np.maximum(curve["treat_all"], 0) + 1e-12
            findings.append(f"{better.sum()} of {len(curve)} thresholds by {run.period} {time}")
        axes[0].set_ylabel("Net benefit")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        caption = (
            "Decision curves with pointwise 95% bands. The model helps at thresholds where its curve lies "
            "above both others. A net benefit of 0.01 is worth one more true case treated in 100 patients."
        )
        run.figure(name, figure, caption, f"Decision curves. The model is best at {'; '.join(findings)}.")
    run.record.table("decision_curve", pd.concat(curves, names=["time"]))
