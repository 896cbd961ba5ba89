"""Predictions without a model behind them: an equation, what a few horizons leave out, and updates of the risks."""

import pandas as pd

from analysis.data.cohort import Cohort
from analysis.model.predictor import Finished
from analysis.model.published.equation import Equation
from analysis.model.published.update import RiskUpdate
from analysis.report.numbers import ABSENT, three
from analysis.report.page import Page
from analysis.studies.updating import recalibrate_risk


def equation(page: Page, source: Equation, cohort: Cohort) -> None:
    ends = ", ".join(f"{time * (cohort.interval or 1):g}" for time in source.times)
    text = (
        f"It gives the risk by {page.period} {', '.join(map(str, source.times))}, which is time {ends} in the unit "
        "of this cohort's follow-up. Check that, and the covariates' units and codes, against the paper."
    )
    page.say("equation", text, f"The equation{f': {source.name}' if source.name else ''}.")
    shown = source.table.map(lambda value: ABSENT if pd.isna(value) else f"{value:g}".replace("-", "−"))
    page.table("equation", source.table, "The equation as it was read.", shown.rename_axis("Term"))
    page.warn(source.cautions(cohort))


def earlier_update(page: Page, update: RiskUpdate) -> None:
    caption = "The predictions were first moved by this saved recalibration, on the cloglog scale."
    shown = update.table.map(three).rename(index=page.by_time, columns=str.capitalize).rename_axis("Risk")
    page.table("earlier_update", update.table, caption, shown)


def few_horizons(page: Page, times: list[int]) -> None:
    text = (
        f"The risks are known only at a few horizons, and none is made up between them. So the report judges them by "
        f"{page.period} {', '.join(map(str, times))}, and leaves out what needs every {page.period}: the hazards' "
        "calibration plot, a and b with their tests, and the measures over time."
    )
    page.say("horizons", text, "Left out.")


def recalibrated_risks(
    page: Page, source: Finished, cohort: Cohort, times: list[int], earlier: RiskUpdate | None
) -> None:
    """The files hold any `earlier` update too, so that they apply to the predictions as they were given."""
    rows = []
    for name, slope in (("recalibrated_intercept.yaml", False), ("recalibrated.yaml", True)):
        with page.optional(f"The file {name}"):
            update = recalibrate_risk(source, cohort, times, slope)
            update = earlier.then(update) if earlier else update
            page.record.write(name, update.save)
            corrects = "the level and the spread" if slope else "the level"
            rows += [(name, corrects, time, *line) for time, line in update.lines.items()]
    if rows:
        table = pd.DataFrame(rows, columns=["file", "corrects", "time", "intercept", "slope"])
        shown = table.assign(intercept=table["intercept"].map(three), slope=table["slope"].map(three))
        caption = (
            "cloglog(new risk) = intercept + slope × cloglog(risk). Saved beside this report, for --recalibration. "
            "Check the new risks on patients other than these."
        )
        page.table("recalibrated_risks", table, caption, shown.rename(columns=str.capitalize))
