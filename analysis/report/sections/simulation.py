"""The figures of the paper's simulation section and appendix."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from analysis.command.run import Run
from analysis.paper.rates import rejections
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, percent, percent_range
from analysis.report.sections.calibration import TEST_NAMES

_SHARES = {"share_censored": "Censored", "share_event": "Type 1", "share_competing": "Type 2"}


def variant(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table["variant"] == name]


def _grid(run: Run, table: pd.DataFrame, k: int, height: float, **sharing: Any) -> tuple[Any, Iterator[Any]]:
    """A figure with a row for each q and a column for each degree of censoring, and its panels with their rows."""
    rows, columns = run.settings.q, run.settings.censoring_degrees
    figure, axes = plots.panels(len(columns), len(rows), height, min(plots.WIDTH, 1 + 2.6 * len(columns)), **sharing)
    parts: list[pd.DataFrame] = []
    for q in rows:
        for censoring in columns:
            axes[len(parts)].set_title(f"q = {q:g}, {censoring} censoring")
            parts.append(table[(table[KEYS] == [k, q, censoring]).all(axis=1)])
    return figure, zip(axes, parts, strict=True)


def simulation_design(run: Run, study: Simulation) -> None:
    table, settings = study.replications, run.settings
    run.record.table("replications", table, in_json=False)
    fitted = variant(table, "fitted")
    failures = table[table["failure"] != ""].groupby(["variant", "failure"]).size().to_frame("replications")
    run.summary["simulation"] = {
        "replications": len(fitted),
        "failed_analyses": failures["replications"].sum(),
    }
    run.say(
        "design",
        f"This run has {count(len(fitted) // settings.replications, 'scenario')} with {settings.replications:,} "
        f"replications each. A replication draws {settings.patients:,} synthetic patients to learn and as many "
        f"to validate. {'Some analyses failed, and count in no rate.' if len(failures) else 'No analysis failed.'}",
    )
    if len(failures):
        run.table("failures", failures, "Why analyses failed.")
    shares = fitted.groupby(KEYS, sort=False)[list(_SHARES)].mean()
    run.record.table("frequencies", shares)
    for k in settings.k:
        figure, panels = _grid(run, fitted, k, 1.35, sharey=True)
        for panel, rows in panels:
            means = rows[list(_SHARES)].mean()
            bars = panel.bar(list(_SHARES.values()), means, color=[plots.GREY, plots.BLUE, plots.ORANGE])
            panel.bar_label(bars, [percent(share) for share in means], fontsize=8)
            panel.set_ylim(0, 1)
            plots.as_percent(panel.yaxis)
        events = shares.loc[k, "share_event"]
        finding = f"Type 1 events make up {percent_range(events)}."
        caption = f"How observation ends at k = {k}, on average. {finding}"
        run.figure(f"frequencies_k{k}", figure, caption, f"Bar charts of outcomes by scenario. {finding}")


def simulation_calibration(run: Run, study: Simulation) -> None:
    run.record.table("groups", study.groups)
    for k in run.settings.k:
        figure, panels = _grid(run, study.groups, k, 2.2)
        for panel, groups in panels:
            if len(groups):
                plots.observed_against_predicted(panel, groups)
            panel.set(xlabel="Predicted", ylabel="Observed")
        caption = f"Calibration of the hazards in the first replication at k = {k}, with 95% intervals. Scales differ."
        run.figure(f"calibration_k{k}", figure, caption, f"A calibration plot for each scenario at k = {k}.")


def simulation_estimates(run: Run, study: Simulation) -> None:
    fitted = variant(study.replications, "fitted")
    for k in run.settings.k:
        figure, panels = _grid(run, fitted, k, 1.9)
        for panel, rows in panels:
            plots.boxes(panel, {"a": rows["intercept"], "b": rows["slope"]}, 0)
            panel.axhline(1, **plots.REFERENCE)
        slopes = fitted[fitted["k"] == k].groupby(KEYS)["slope"].mean()
        finding = f"Mean b runs from {fixed(slopes.min())} to {fixed(slopes.max())}."
        caption = f"Intercept a and slope b at k = {k}. Dashed lines mark 0 and 1; scales differ. {finding}"
        run.figure(f"estimates_k{k}", figure, caption, f"Box plots of a and b by scenario. {finding}")
    table = fitted.groupby(KEYS, sort=False)[["intercept", "slope"]].agg(["mean", "std"])
    table.columns = ["mean_a", "sd_a", "mean_b", "sd_b"]
    shown = (
        table.map(fixed).set_axis(["Mean a", "SD of a", "Mean b", "SD of b"], axis=1).rename("{:g}".format, level="q")
    )
    run.table("estimates", table, "a and b in each scenario.", shown, "The means and standard deviations")


def simulation_p_values(run: Run, study: Simulation) -> None:
    fitted = variant(study.replications, "fitted")
    for k in run.settings.k:
        figure, panels = _grid(run, fitted, k, 1.9)
        for panel, rows in panels:
            plots.p_value_boxes(panel, {name.split()[0]: rows[f"p_{test}"] for test, name in TEST_NAMES.items()})
        figure.supylabel("−log₁₀ p", fontsize=9)
        rates = rejections(fitted.loc[fitted["k"] == k, [f"p_{test}" for test in TEST_NAMES]]).mean()
        finding = f"Over these scenarios the three tests reject in {', '.join(map(percent, rates))}."
        caption = f"The tests at k = {k}. {plots.P_VALUE_AXIS} {finding}"
        run.figure(f"p_values_k{k}", figure, caption, f"Box plots of p-values by scenario. {finding}")
