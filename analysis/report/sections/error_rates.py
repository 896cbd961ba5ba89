"""The tests' level and power, and the hard corner of the simulation."""

import pandas as pd

from analysis import plots
from analysis.paper.level import ANALYSES, rates_by_analysis, variant
from analysis.paper.power import FAULTS
from analysis.paper.rates import LEVEL, rejection_rates
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots.labels import TEST_NAMES
from analysis.plots.simulation import POWER_TESTS
from analysis.report.figures import label_once
from analysis.report.numbers import fixed, percent, percent1, spans
from analysis.report.page import Page

_CORNER = {
    ("true", ""): "True hazards",
    ("fitted", ""): "Discrete baseline",
    ("patched", ""): "Discrete, true hazards in empty periods",
    ("pspline", ""): "P-spline",
    ("fitted", "_adjusted"): "Discrete baseline, adjusted",
    ("pspline", "_adjusted"): "P-spline, adjusted",
}


def _by_test(cells: pd.Series) -> pd.DataFrame:
    """With a column for each test, and the rows in their order."""
    return pd.DataFrame({title: cells.xs(test, level="test") for test, title in TEST_NAMES.items()})


def level(page: Page, study: Simulation) -> None:
    pooled, each = (rates_by_analysis(study.replications, by) for by in (["k"], KEYS))
    caption = "Rejection rates with 95% Monte Carlo intervals, pooled over the scenarios of each k."
    page.table("level", pooled, caption, _by_test(spans(pooled, "rate", percent1)).rename_axis(["Analysis", "k"]))
    caption = "The rejection rate in each scenario. The dashed line is 5%."
    alt = "Dot plots of rejection rates by test, analysis and k."
    with page.drawing("level", caption, alt, 3, height=3, sharex=True, sharey=True) as axes:
        for ax, test in zip(axes, TEST_NAMES, strict=True):
            plots.level(study, ax, test=test)
        label_once(axes)

    adjusted = each.loc[[title for (_, suffix), title in ANALYSES.items() if suffix]]
    # Twice the level, so that chance alone seldom names one of the many scenarios.
    failing = adjusted[adjusted["lower"] > 2 * LEVEL].reset_index().drop_duplicates(["analysis", *KEYS])
    places = [f"k = {r.k}, q = {r.q:g}, {r.censoring} ({r.analysis.split(', ')[1]})" for r in failing.itertuples()]
    text = f"An adjusted test clearly rejects more than 10% in: {'; '.join(places)}."
    nowhere = "In no scenario of this run does an adjusted test clearly reject more than 10%."
    page.say("adjustment", text if places else nowhere, "Where the adjustment fails.")
    shown = _by_test(spans(each, "rate", percent)).rename("{:g}".format, level="q")
    page.table("level_by_scenario", each, "Rejection rates with 95% Monte Carlo intervals.", shown, "Every scenario")


def power(page: Page, table: pd.DataFrame) -> None:
    rates = rejection_rates(table, ["fault", "events"])
    if failed := int((table["failure"] != "").sum()):
        page.warn([f"{failed:,} of the power study's {len(table):,} analyses failed, and count in no rate."])
    replications = int(table["replication"].max())
    caption = (
        f"How often each test rejects at the 5% level (the thin line), from {replications:,} replications a "
        f"point; the Monte Carlo standard error is at most {percent(0.5 / replications**0.5)}."
    )
    alt = "Rejection rates against the number of events, a panel for each fault."
    with page.drawing("power", caption, alt, len(FAULTS), height=2.1) as axes:
        for ax, fault in zip(axes, FAULTS, strict=True):
            plots.power(table, ax, fault=fault)
        label_once(axes)
    shown = rates["rate"].map(percent).unstack("events").reindex(pd.MultiIndex.from_product([FAULTS, POWER_TESTS]))
    shown = shown.rename(POWER_TESTS, level=1).rename_axis(["Fault", "Test"])
    page.table("power", rates, "Rejection rates by the expected number of events.", shown, "Power as a table")


def hard_corner(page: Page, study: Simulation) -> None:
    table = study.replications
    page.record.table("hard_corner_replications", table, in_json=False)
    rates = rates_by_analysis(table, ["k"], _CORNER).droplevel("k")
    slopes = table.groupby("variant")["slope"].mean()
    shown = _by_test(spans(rates, "rate", percent))
    shown.insert(0, "Mean b", pd.Series({title: fixed(slopes[name]) for (name, _), title in _CORNER.items()}))
    page.table(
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
    page.summary["hard_corner"] = {
        "event_in_empty_period": hit.mean(),
        "warned": fitted["warned"].mean(),
        "mean_slope": slopes.to_dict(),
    }
    cause = "a cause" if patched["upper"] < discrete["lower"] else "not shown to be a cause by this run"
    page.say(
        "hard_corner_cause",
        f"In {percent(hit.mean())} of replications a validation event fell in a period that had no learning event. "
        f"Test (iii) rejected in {percent(rejected[hit].mean())} of those and {percent(rejected[~hit].mean())} of "
        f"the others. Putting the true hazards into the empty periods alone takes its rate from "
        f"{percent(discrete['rate'])} to {percent(patched['rate'])}, so empty periods are {cause}. "
        f"calibrate warned of empty or sparse periods in {percent(fitted['warned'].mean())} of replications.",
        "The cause.",
    )
    cured = spline["upper"] < discrete["lower"] and adjusted["lower"] <= LEVEL
    page.say(
        "hard_corner_cure",
        f"With the P-spline baseline test (iii) rejects in {percent(spline['rate'])}, and in "
        f"{percent(adjusted['rate'])} once adjusted for estimation error. "
        + ("So it cures the fault, as far as this run can tell." if cured else "This run does not show a full cure."),
        "The cure.",
    )
