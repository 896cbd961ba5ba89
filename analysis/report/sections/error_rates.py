"""The tests' level and power, and the hard corner of the simulation."""

import pandas as pd

from analysis.command.run import Run
from analysis.paper.power import FAULTS
from analysis.paper.rates import LEVEL, rejection_rates
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots import panels as plots
from analysis.report.numbers import fixed, percent, percent1, spans
from analysis.report.sections.calibration import TEST_NAMES
from analysis.report.sections.simulation import variant

_ANALYSES = {
    ("true", ""): "True hazards",
    ("fitted", ""): "Fitted, 50/50",
    ("fitted", "_adjusted"): "Fitted, 50/50, adjusted",
    ("eighty", ""): "Fitted, 80/20",
    ("eighty", "_adjusted"): "Fitted, 80/20, adjusted",
}
_CORNER = {
    ("true", ""): "True hazards",
    ("fitted", ""): "Discrete baseline",
    ("patched", ""): "Discrete, true hazards in empty periods",
    ("pspline", ""): "P-spline",
    ("fitted", "_adjusted"): "Discrete baseline, adjusted",
    ("pspline", "_adjusted"): "P-spline, adjusted",
}
_POWER_TESTS = TEST_NAMES | {"by_period": "Diagnosis by period"}


def _rates(table: pd.DataFrame, analyses: dict[tuple[str, str], str], by: list[str]) -> pd.DataFrame:
    """Rejection rates by analysis, then `by`, then test."""
    parts = {}
    for (name, suffix), title in analyses.items():
        rows = variant(table, name)
        parts[title] = rejection_rates(rows[by].assign(**{f"p_{t}": rows[f"p_{t}{suffix}"] for t in TEST_NAMES}), by)
    return pd.concat(parts, names=["analysis"])


def _by_test(cells: pd.Series) -> pd.DataFrame:
    """With a column for each test, and the rows in their order."""
    return pd.DataFrame({title: cells.xs(test, level="test") for test, title in TEST_NAMES.items()})


def level(run: Run, study: Simulation) -> None:
    pooled, each = (_rates(study.replications, _ANALYSES, by) for by in (["k"], KEYS))
    caption = "Rejection rates with 95% Monte Carlo intervals, pooled over the scenarios of each k."
    run.table("level", pooled, caption, _by_test(spans(pooled, "rate", percent1)).rename_axis(["Analysis", "k"]))
    figure, axes = plots.panels(3, height=3.0, sharex=True, sharey=True)
    for panel, (test, title) in zip(axes, TEST_NAMES.items(), strict=True):
        rates = each.xs(test, level="test").reset_index()
        lines = rates["analysis"].map({name: line for line, name in enumerate(_ANALYSES.values())})
        for position, k in enumerate(run.settings.k):
            chosen, shift = rates["k"] == k, 0.6 * ((position + 0.5) / len(run.settings.k) - 0.5)
            style = {"marker": plots.MARKERS[position % 5], "color": plots.SERIES[position % 5]["color"]}
            panel.plot(
                rates["rate"][chosen],
                lines[chosen] + shift,
                linestyle="",
                fillstyle="none",
                label=f"k = {k}",
                **style,
            )
        panel.axvline(LEVEL, **plots.REFERENCE)
        panel.set(title=title, xlabel="Rejected", ylim=(len(_ANALYSES) - 0.5, -0.5))
        panel.set_yticks(range(len(_ANALYSES)), list(_ANALYSES.values()))
        plots.as_percent(panel.xaxis)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    caption = "The rejection rate in each scenario. The dashed line is 5%."
    run.figure("level", figure, caption, "Dot plots of rejection rates by test, analysis and k.")

    adjusted = each.loc[[title for (_, suffix), title in _ANALYSES.items() if suffix]]
    # Twice the level, so that chance alone seldom names one of the many scenarios.
    failing = adjusted[adjusted["lower"] > 2 * LEVEL].reset_index().drop_duplicates(["analysis", *KEYS])
    places = [f"k = {r.k}, q = {r.q:g}, {r.censoring} ({r.analysis.split(', ')[1]})" for r in failing.itertuples()]
    text = f"An adjusted test clearly rejects more than 10% in: {'; '.join(places)}."
    nowhere = "In no scenario of this run does an adjusted test clearly reject more than 10%."
    run.say("adjustment", text if places else nowhere, "Where the adjustment fails.")
    shown = _by_test(spans(each, "rate", percent)).rename("{:g}".format, level="q")
    run.table("level_by_scenario", each, "Rejection rates with 95% Monte Carlo intervals.", shown, "Every scenario")


def power(run: Run, table: pd.DataFrame) -> None:
    rates = rejection_rates(table, ["fault", "events"])
    if failed := int((table["failure"] != "").sum()):
        run.warn([f"{failed:,} of the power study's {len(table):,} analyses failed, and count in no rate."])
    figure, axes = plots.wrapped_panels(len(FAULTS), height=2.1)
    for panel, fault in zip(axes, FAULTS, strict=True):
        for (test, title), style, marker in zip(_POWER_TESTS.items(), plots.SERIES, plots.MARKERS, strict=False):
            curve = rates.xs((fault, test), level=("fault", "test"))["rate"]
            panel.plot(curve.index, curve, marker=marker, markersize=3, label=title, **style)
        panel.axhline(LEVEL, color=plots.GREY, linewidth=0.5)
        panel.set(title=plots.sentence(fault), xscale="log", ylim=(0, 1.03), xlabel="Expected validation events")
        panel.set_xticks(table["events"].unique(), table["events"].unique())
        panel.minorticks_off()
        plots.as_percent(panel.yaxis)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.68, 0.19))
    replications = run.settings.replications
    caption = (
        f"How often each test rejects at the 5% level (the thin line), from {replications:,} replications a "
        f"point; the Monte Carlo standard error is at most {percent(0.5 / replications**0.5)}."
    )
    run.figure("power", figure, caption, "Rejection rates against the number of events, a panel for each fault.")
    shown = rates["rate"].map(percent).unstack("events").reindex(pd.MultiIndex.from_product([FAULTS, _POWER_TESTS]))
    shown = shown.rename(_POWER_TESTS, level=1).rename_axis(["Fault", "Test"])
    run.table("power", rates, "Rejection rates by the expected number of events.", shown, "Power as a table")


def hard_corner(run: Run, study: Simulation) -> None:
    table = study.replications
    run.record.table("hard_corner_replications", table, in_json=False)
    rates = _rates(table, _CORNER, ["k"]).droplevel("k")
    slopes = table.groupby("variant")["slope"].mean()
    shown = _by_test(spans(rates, "rate", percent))
    shown.insert(0, "Mean b", pd.Series({title: fixed(slopes[name]) for (name, _), title in _CORNER.items()}))
    run.table(
        "hard_corner",
        rates,
        "Rejection rates with 95% Monte Carlo intervals.",
        shown.rename_axis("Predictions"),
    )

    fitted = variant(table, "fitted").dropna(subset="p_refinement")
    hit, rejected = fitted["events_near_zero"] > 0, fitted["p_refinement"] < LEVEL
    refinement = rates.xs("refinement", level="test")
    discrete, patched, spline, adjusted = (
        refinement.loc[_CORNER[key]]
        for key in (("fitted", ""), ("patched", ""), ("pspline", ""), ("pspline", "_adjusted"))
    )
    run.summary["hard_corner"] = {
        "event_in_empty_period": hit.mean(),
        "warned": fitted["warned"].mean(),
        "mean_slope": slopes.to_dict(),
    }
    cause = "a cause" if patched["upper"] < discrete["lower"] else "not shown to be a cause by this run"
    run.say(
        "hard_corner_cause",
        f"In {percent(hit.mean())} of replications a validation event fell in a period that had no learning event. "
        f"Test (iii) rejected in {percent(rejected[hit].mean())} of those and {percent(rejected[~hit].mean())} of "
        f"the others. Putting the true hazards into the empty periods alone takes its rate from "
        f"{percent(discrete['rate'])} to {percent(patched['rate'])}, so empty periods are {cause}. "
        f"calibrate warned of empty or sparse periods in {percent(fitted['warned'].mean())} of replications.",
        "The cause.",
    )
    cured = spline["upper"] < discrete["lower"] and adjusted["lower"] <= LEVEL
    run.say(
        "hard_corner_cure",
        f"With the P-spline baseline test (iii) rejects in {percent(spline['rate'])}, and in "
        f"{percent(adjusted['rate'])} once adjusted for estimation error. "
        + ("So it cures the fault, as far as this run can tell." if cured else "This run does not show a full cure."),
        "The cure.",
    )
