"""The paper's calibration plot, recalibration model and tests, in one validation sample."""

import pandas as pd

from analysis import plots
from analysis.measures.cautions import few_events
from analysis.measures.hazards.calibration import Calibration
from analysis.plots.labels import ESTIMATE_NAMES, IDEALS, TEST_NAMES
from analysis.report.numbers import count, fixed, p_value, significant, spans
from analysis.report.page import Page

HYPOTHESES = {"overall": "a = 0 and b = 1", "in_the_large": "a = 0, given b = 1", "refinement": "b = 1"}
_MEANINGS = {
    "intercept": "With small hazards it mostly mirrors b.",
    "slope": "Below 1, the predictions are too extreme. Above 1, they vary too little.",
    "offset_intercept": "Below 0, the predictions are too high. Above 0, they are too low.",
}
RECALIBRATION_MODEL = "the logistic regression of the outcome on the logit of the predicted hazard"


def one_split_banner(patients: int, events: int) -> str:
    """For the figures of a single split, whose files are easily taken for the report's result."""
    return (
        f"One random split only ({count(patients, 'patient')}, {count(events, 'event')}): not the report's main result"
    )


def calibration_plot(page: Page, result: Calibration, name: str = "calibration") -> None:
    groups = result.groups
    covered = groups["predicted"].between(groups["observed_lower"], groups["observed_upper"]).sum()
    finding = f"The 95% interval meets the diagonal in {covered} of {count(len(groups), 'group')}."
    caption = (
        f"Calibration of the hazards in {count(result.patients, 'validation patient')}, with "
        f"{count(result.events, 'event')} observed and {fixed(result.expected, 1)} expected. Each point is a group of "
        "person-periods (one patient in one period) with similar predictions. On the dashed line, prediction and "
        f"observation agree. The right panel spreads out the small hazards. {finding}"
    )
    alt = f"Observed against predicted hazard, on two scales. {finding}"
    with page.drawing(name, caption, alt, panels=2, height=3.7) as (left, right):
        plots.calibration(result, left).set_title("Linear scale")
        plots.calibration(result, right, scale="root").set(title="Square-root scale", ylabel="")


def calibration(page: Page, result: Calibration, adjusted: bool) -> None:
    """The `adjusted` tests hold only if learning and validation come from one population, as in a split."""
    with page.marked(one_split_banner(result.patients, result.events) if adjusted else ""):
        calibration_plot(page, result)
    page.summary["calibration"] = {name: getattr(result, name) for name in (*IDEALS, "patients", "events", "expected")}
    # A split nearly always has few events. That is no fault of the study, so it is said without alarm.
    expected = few_events(result.events) if adjusted else []
    for text in expected:
        page.say("few_events_in_split", text)
    page.warn(text for text in result.warnings if text not in expected)
    _estimates(page, result.estimates)
    _tests(page, result.tests, adjusted)
    _groups(page, result.groups)


def _estimates(page: Page, estimates: pd.DataFrame) -> None:
    shown = pd.DataFrame(
        {"Estimate (95% interval)": spans(estimates, "estimate"), "Ideal": IDEALS, "Reading": _MEANINGS}
    )
    shown = shown.rename(ESTIMATE_NAMES).rename_axis("Parameter")
    caption = f"The intercept a and the slope b of the recalibration model, which is {RECALIBRATION_MODEL}."
    page.table("recalibration", estimates, caption, shown)


def _tests(page: Page, tests: pd.DataFrame, adjusted: bool) -> None:
    if not adjusted:
        tests = tests[["statistic", "df", "p_value"]]
    shown = pd.DataFrame({"Null hypothesis": HYPOTHESES, "χ²": tests["statistic"].map(fixed), "df": tests["df"]})
    shown["p"] = tests["p_value"].map(p_value)
    if adjusted:
        shown["Adjusted p"] = tests["p_value_adjusted"].map(p_value)
    caption = (
        "Berger and Schmid's three tests of the recalibration model's intercept a and slope b. A small p-value speaks "
        "against calibration, but a large one does not prove it."
    )
    if adjusted:
        caption += " The adjusted p-value allows for the chance errors of the fitted coefficients."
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
