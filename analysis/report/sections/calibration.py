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
    alt = f"Observed against predicted hazard, on two scales. {finding}"
    with page.drawing(name, caption, alt, panels=2, height=3.7) as (left, right):
        plots.calibration(result, left).set_title("Linear scale")
        plots.calibration(result, right, scale="root").set(title="Square-root scale", ylabel="")


def calibration(page: Page, result: Calibration, adjusted: bool) -> None:
    """The `adjusted` tests hold only if learning and validation come from one population."""
    calibration_plot(page, result)
    page.summary["calibration"] = {name: getattr(result, name) for name in (*IDEALS, "patients", "events", "expected")}
    page.warn(result.warnings)
    _estimates(page, result.estimates)
    _tests(page, result.tests, adjusted)
    _groups(page, result.groups)


def _estimates(page: Page, estimates: pd.DataFrame) -> None:
    shown = pd.DataFrame(
        {"Estimate (95% interval)": spans(estimates, "estimate"), "Ideal": IDEALS, "Reading": _MEANINGS}
    )
    shown = shown.rename(ESTIMATE_NAMES).rename_axis("Parameter")
    page.table("recalibration", estimates, "The recalibration model.", shown)


def _tests(page: Page, tests: pd.DataFrame, adjusted: bool) -> None:
    if not adjusted:
        tests = tests[["statistic", "df", "p_value"]]
    shown = pd.DataFrame({"Null hypothesis": HYPOTHESES, "χ²": tests["statistic"].map(fixed), "df": tests["df"]})
    shown["p"] = tests["p_value"].map(p_value)
    if adjusted:
        shown["Adjusted p"] = tests["p_value_adjusted"].map(p_value)
    caption = "The three tests. A small p speaks against calibration; a large one does not prove it."
    page.table("tests", tests, caption, shown.rename(TEST_NAMES).rename_axis("Test"))


def _groups(page: Page, groups: pd.DataFrame) -> None:
    shown = pd.DataFrame(
        {
            "Predicted": groups["predicted"],
            "Observed (95% interval)": spans(groups, "observed", lambda value: significant(value, 2)),
            "Events": groups["events"],
            "Weighted person-periods": groups["weight"].map(lambda value: fixed(value, 1)),
        }
    ).rename_axis("Group")
    page.table("groups", groups, "The points of the calibration plot.", shown, fold="The groups as a table")
