"""The figures of the paper's simulation section and appendix."""

from collections.abc import Callable

from matplotlib.axes import Axes

from analysis import plots
from analysis.data.synthetic.scenario import Scenario
from analysis.paper.level import variant
from analysis.paper.rates import rejections
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots.labels import TEST_NAMES
from analysis.plots.simulation import SHARES
from analysis.report.figures import label_once, width_for
from analysis.report.numbers import count, fixed, percent, percent_range
from analysis.report.page import Page
from analysis.report.sections.splits import P_VALUE_AXIS


def _grid(
    page: Page, study: Simulation, plot: Callable[..., Axes], k: int, name: str, caption: str, alt: str, height: float
) -> None:
    """A panel for each scenario of this k, with a column for each degree of censoring."""
    keys = study.replications.loc[study.replications["k"] == k, KEYS].drop_duplicates()
    across = keys["censoring"].nunique()
    with page.drawing(f"{name}_k{k}", caption, alt, len(keys), across, height, width=width_for(across)) as axes:
        for ax, key in zip(axes, keys.itertuples(index=False), strict=True):
            plot(study, ax, scenario=Scenario(*key))
        label_once(axes)


def simulation_design(page: Page, study: Simulation, patients: int) -> None:
    table = study.replications
    replications = table["replication"].max()
    page.record.table("replications", table, in_json=False)
    fitted = variant(table, "fitted")
    failed = table[table["failure"] != ""]
    failures = failed.groupby(["variant", "failure"]).size().to_frame("replications")
    page.summary["simulation"] = {
        "replications": len(fitted),
        "failed_analyses": failures["replications"].sum(),
    }
    on_failures = "Some analyses failed, and count in no rate." if len(failures) else "No analysis failed."
    page.say(
        "design",
        f"This run has {count(len(fitted) // replications, 'scenario')} with {replications:,} "
        f"replications each. A replication draws {patients:,} synthetic patients to learn and as many "
        f"to validate. {on_failures}",
    )
    if len(failures):
        page.table("failures", failures, "Why analyses failed.")

    shares = fitted.groupby(KEYS, sort=False)[list(SHARES)].mean()
    page.record.table("frequencies", shares)
    for k in table["k"].unique():
        events = shares.loc[k, "share_event"]
        finding = f"Type 1 events make up {percent_range(events)}."
        caption = f"How observation ends at k = {k}, on average. {finding}"
        alt = f"Bar charts of outcomes by scenario. {finding}"
        _grid(page, study, plots.simulation_outcomes, k, "frequencies", caption, alt, height=1.35)


def simulation_calibration(page: Page, study: Simulation) -> None:
    page.record.table("groups", study.groups)
    for k in study.replications["k"].unique():
        caption = f"Calibration of the hazards in the first replication at k = {k}, with 95% intervals. Scales differ."
        alt = f"A calibration plot for each scenario at k = {k}."
        _grid(page, study, plots.simulation_calibration, k, "calibration", caption, alt, height=2.2)


def simulation_estimates(page: Page, study: Simulation) -> None:
    fitted = variant(study.replications, "fitted")
    for k in study.replications["k"].unique():
        slopes = fitted[fitted["k"] == k].groupby(KEYS)["slope"].mean()
        finding = f"Mean b runs from {fixed(slopes.min())} to {fixed(slopes.max())}."
        caption = f"Intercept a and slope b at k = {k}. Dashed lines mark 0 and 1; scales differ. {finding}"
        alt = f"Box plots of a and b by scenario. {finding}"
        _grid(page, study, plots.simulation_estimates, k, "estimates", caption, alt, height=1.9)

    table = fitted.groupby(KEYS, sort=False)[["intercept", "slope"]].agg(["mean", "std"])
    table.columns = ["mean_a", "sd_a", "mean_b", "sd_b"]
    shown = table.map(fixed).rename("{:g}".format, level="q")
    shown.columns = ["Mean a", "SD of a", "Mean b", "SD of b"]
    page.table(
        "estimates",
        table,
        "The intercept a and the slope b in each scenario.",
        shown,
        "The means and standard deviations",
    )


def simulation_p_values(page: Page, study: Simulation) -> None:
    fitted = variant(study.replications, "fitted")
    for k in study.replications["k"].unique():
        p_values = fitted.loc[fitted["k"] == k, [f"p_{test}" for test in TEST_NAMES]]
        rates = rejections(p_values).mean()
        finding = f"Over these scenarios the three tests reject in {', '.join(map(percent, rates))}."
        caption = f"The tests at k = {k}. {P_VALUE_AXIS} {finding}"
        alt = f"Box plots of p-values by scenario. {finding}"
        _grid(page, study, plots.simulation_p_values, k, "p_values", caption, alt, height=1.9)
