"""The paper's calibration plot, recalibration model and tests, in one validation sample."""

import pandas as pd

from analysis import plots
from analysis.measures.hazards.calibration import Calibration
from analysis.plots.labels import ESTIMATE_NAMES, IDEALS, TEST_NAMES
from analysis.report.numbers import count, fixed, p_value, significant, spans
from analysis.report.page import Page

HYPOTHESES = {"overall": "a = 0 and b = 1", "in_the_large": "a = 0, given b = 1", "refinement": "b = 1"}
_MEANINGS = {
    "intercept": "With small hazards it mostly mirrors b.",
    "slope": "Below 1: too extreme. Above 1: too flat.",
    "offset_intercept": "Below 0: too high. Above 0: too low.",
}


def calibration_plot(page: Page, result: Calibration, name: str = "calibration") -> None:
    groups = result.groups
    covered = groups["predicted"].between(groups["observed_lower"], groups["observed_upper"]).sum()
    finding = f"The 95% interval meets the diagonal in {covered} of {count(len(groups), 'group')}."
    caption = (
        f"Calibration of the hazards in {count(result.patients, 'validation patient')}, with "
        f"{count(result.events, 'event')} observed and {fixed(result.expected, 1)} expected. A point is a "
        "group of person-periods with similar predictions; on the dashed line, prediction and observation "
        f"agree. The right panel spreads out the small hazards. {finding}"
    )
    with page.drawing(
        name, caption, f"Observed against predicted hazard, on two scales. {finding}", 2, height=3.7
    ) as axes:
        plots.calibration(result, axes[0]).set_title("Linear scale")
        plots.calibration(result, axes[1], scale="root").set(title="Square-root scale", ylabel="")


def calibration(page: Page, result: Calibration, adjusted: bool) -> None:
    """The `adjusted` tests hold only if learning and validation come from one population."""
    calibration_plot(page, result)
    page.summary["calibration"] = {name: getattr(result, name) for name in (*IDEALS, "patients", "events", "expected")}
    page.warn(result.warnings)
    estimates = result.estimates
    shown = pd.DataFrame(
        {"Estimate (95% interval)": spans(estimates, "estimate"), "Ideal": IDEALS, "Reading": _MEANINGS}
    )
    page.table(
        "recalibration",
        estimates,
        "The recalibration model.",
        shown.rename(ESTIMATE_NAMES).rename_axis("Parameter"),
    )

    tests = result.tests if adjusted else result.tests[["statistic", "df", "p_value"]]
    shown = pd.DataFrame({"Null hypothesis": HYPOTHESES, "χ²": tests["statistic"].map(fixed), "df": tests["df"]})
    shown["p"] = tests["p_value"].map(p_value)
    if adjusted:
        shown["Adjusted p"] = tests["p_value_adjusted"].map(p_value)
    caption = "The three tests. A small p speaks against calibration; a large one does not prove it."
    page.table("tests", tests, caption, shown.rename(TEST_NAMES).rename_axis("Test"))

    groups = result.groups
    shown = pd.DataFrame(
        {
            "Predicted": groups["predicted"],
            "Observed (95% interval)": spans(groups, "observed", lambda value: significant(value, 2)),
            "Events": groups["events"],
            "Weighted person-periods": groups["weight"].map(lambda value: fixed(value, 1)),
        }
    ).rename_axis("Group")
    page.table("groups", groups, "The points of the calibration plot.", shown, "The groups as a table")
