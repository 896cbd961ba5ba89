"""The tests' level and power, and the hard corner of the simulation."""

import pandas as pd

from analysis import plots
from analysis.paper.level import ANALYSES, TRUE_HAZARDS, Analysis, rates_by_analysis, variant
from analysis.paper.power import FAULTS
from analysis.paper.rates import SIGNIFICANCE_LEVEL, rejection_rates
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots.labels import TEST_NAMES
from analysis.plots.simulation import POWER_TESTS
from analysis.report.figures import label_once
from analysis.report.numbers import fixed, percent, percent1, spans
from analysis.report.page import Page

_DISCRETE = Analysis("Discrete baseline", "fitted")
_PATCHED = Analysis("Discrete, true hazards in empty periods", "patched")
_SPLINE = Analysis("P-spline", "pspline")
_SPLINE_ADJUSTED = Analysis("P-spline, adjusted", "pspline", is_adjusted=True)
_CORNER_ANALYSES = (
    TRUE_HAZARDS,
    _DISCRETE,
    _PATCHED,
    _SPLINE,
    Analysis("Discrete baseline, adjusted", "fitted", is_adjusted=True),
    _SPLINE_ADJUSTED,
)


def _by_test(cells: pd.Series) -> pd.DataFrame:
    """With a column for each test, and the rows in their order."""
    return pd.DataFrame({title: cells.xs(test, level="test") for test, title in TEST_NAMES.items()})


def level(page: Page, study: Simulation) -> None:
    pooled = rates_by_analysis(study.replications, ["k"])
    caption = "Rejection rates with 95% Monte Carlo intervals, pooled over the scenarios of each k."
    shown = _by_test(spans(pooled, "rate", percent1)).rename_axis(["Analysis", "k"])
    page.table("level", pooled, caption, shown)

    caption = "The rejection rate in each scenario. The dashed line is 5%."
    alt = "Dot plots of rejection rates by test, analysis and k."
    with page.drawing("level", caption, alt, 3, height=3, sharex=True, sharey=True) as axes:
        for ax, test in zip(axes, TEST_NAMES, strict=True):
            plots.level(study, ax, test=test)
        label_once(axes)

    by_scenario = rates_by_analysis(study.replications, KEYS)
    _failures_of_adjustment(page, by_scenario)
    shown = _by_test(spans(by_scenario, "rate", percent)).rename("{:g}".format, level="q")
    caption = "Rejection rates with 95% Monte Carlo intervals."
    page.table("level_by_scenario", by_scenario, caption, shown, "Every scenario")


def _failures_of_adjustment(page: Page, by_scenario: pd.DataFrame) -> None:
    adjusted = by_scenario.loc[[analysis.title for analysis in ANALYSES if analysis.is_adjusted]]
    # Twice the level, so that chance alone seldom names one of the many scenarios.
    too_high = adjusted[adjusted["lower"] > 2 * SIGNIFICANCE_LEVEL]
    places = []
    for row in too_high.reset_index().drop_duplicates(["analysis", *KEYS]).itertuples():
        split = row.analysis.split(", ")[1]
        places.append(f"k = {row.k}, q = {row.q:g}, {row.censoring} ({split})")

    if places:
        text = f"An adjusted test clearly rejects more than 10% in: {'; '.join(places)}."
    else:
        text = "In no scenario of this run does an adjusted test clearly reject more than 10%."
    page.say("adjustment", text, "Where the adjustment fails.")


def power(page: Page, table: pd.DataFrame) -> None:
    rates = rejection_rates(table, ["fault", "events"])
    failed = int((table["failure"] != "").sum())
    if failed:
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

    in_order = pd.MultiIndex.from_product([FAULTS, POWER_TESTS])
    shown = rates["rate"].map(percent).unstack("events").reindex(in_order)
    shown = shown.rename(POWER_TESTS, level=1).rename_axis(["Fault", "Test"])
    page.table("power", rates, "Rejection rates by the expected number of events.", shown, "Power as a table")


def hard_corner(page: Page, study: Simulation) -> None:
    table = study.replications
    page.record.table("hard_corner_replications", table, in_json=False)
    rates = rates_by_analysis(table, ["k"], _CORNER_ANALYSES).droplevel("k")
    slopes = table.groupby("variant")["slope"].mean()
    slopes_shown = {analysis.title: fixed(slopes[analysis.variant]) for analysis in _CORNER_ANALYSES}
    shown = _by_test(spans(rates, "rate", percent)).rename_axis("Predictions")
    shown.insert(0, "Mean b", pd.Series(slopes_shown))
    page.table("hard_corner", rates, "Rejection rates with 95% Monte Carlo intervals.", shown)

    fitted = variant(table, "fitted").dropna(subset="p_refinement")
    page.summary["hard_corner"] = {
        "event_in_empty_period": (fitted["events_near_zero"] > 0).mean(),
        "warned": fitted["warned"].mean(),
        "mean_slope": slopes.to_dict(),
    }
    refinement = rates.xs("refinement", level="test")
    _cause(page, fitted, refinement)
    _cure(page, refinement)


def _cause(page: Page, fitted: pd.DataFrame, refinement: pd.DataFrame) -> None:
    """`refinement` holds the rejection rates of the test of the slope, by analysis."""
    has_event_in_empty = fitted["events_near_zero"] > 0
    rejected = fitted["p_refinement"] < SIGNIFICANCE_LEVEL
    discrete = refinement.loc[_DISCRETE.title]
    patched = refinement.loc[_PATCHED.title]
    cause = "a cause" if patched["upper"] < discrete["lower"] else "not shown to be a cause by this run"
    page.say(
        "hard_corner_cause",
        f"In {percent(has_event_in_empty.mean())} of replications a validation event fell in a period that had no "
        f"learning event. The test of the slope, (iii), rejected in {percent(rejected[has_event_in_empty].mean())} of "
        f"those and {percent(rejected[~has_event_in_empty].mean())} of the others. Putting the true hazards into the "
        f"empty periods alone takes its rate from {percent(discrete['rate'])} to {percent(patched['rate'])}, so empty "
        f"periods are {cause}. subcal warned of empty or sparse periods in {percent(fitted['warned'].mean())} of "
        "replications.",
        "The cause.",
    )


def _cure(page: Page, refinement: pd.DataFrame) -> None:
    discrete = refinement.loc[_DISCRETE.title]
    spline = refinement.loc[_SPLINE.title]
    adjusted = refinement.loc[_SPLINE_ADJUSTED.title]
    if spline["upper"] < discrete["lower"] and adjusted["lower"] <= SIGNIFICANCE_LEVEL:
        conclusion = "So it cures the fault, as far as this run can tell."
    else:
        conclusion = "This run does not show a full cure."
    page.say(
        "hard_corner_cure",
        f"With the P-spline baseline the test of the slope rejects in {percent(spline['rate'])}, and in "
        f"{percent(adjusted['rate'])} once adjusted for estimation error. {conclusion}",
        "The cure.",
    )
