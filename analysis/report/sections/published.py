"""A published equation, what a few horizons leave out, and updates of the risks."""

import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.predictions import end_in_words
from analysis.model.predictor import Finished
from analysis.model.published.equation import Equation
from analysis.model.published.update import RiskUpdate
from analysis.plots.labels import in_a_row
from analysis.report.numbers import ABSENT, three
from analysis.report.page import Page
from analysis.report.sections.equation_words import equation_caption, figure_text, labelled_figures
from analysis.studies.updating import recalibrate_risk

_UPDATE = "cloglog(new risk) = intercept + slope × cloglog(risk), where cloglog(p) is log(−log(1 − p))"


def equation(page: Page, source: Equation, cohort: Cohort, suffix: str = "") -> None:
    """The `suffix` keeps the records of several sources apart."""
    source = source.on_clock(cohort.clock)
    ends = in_a_row([end_in_words(time, cohort) for time in source.times])
    text = f"It gives the risk by {ends}. Check these times, and the covariates' units and codes, against the paper."
    lead = f"The equation: {source.name}." if source.name else "The equation."
    page.say(f"equation{suffix}", text, lead)
    shown = labelled_figures(page, source).map(_figure)
    page.table(f"equation{suffix}", source.table, equation_caption(page), shown)
    if not suffix:
        page.warn(source.cautions(cohort))


def _figure(value: float) -> str:
    return ABSENT if pd.isna(value) else figure_text(value, 8)


def earlier_update(page: Page, update: RiskUpdate) -> None:
    caption = f"The predictions were first moved by a saved recalibration: {_UPDATE}."
    shown = update.table.map(three).rename(index=page.by_time, columns=str.capitalize).rename_axis("Risk")
    page.table("earlier_update", update.table, caption, shown)


def few_horizons(page: Page, times: list[int]) -> None:
    text = (
        "The risks are known only at a few times, and subcal makes none up between them. So the report judges the "
        f"risks by {page.labels.times(times)}. It leaves out what needs a prediction for every period: the "
        "calibration of the hazards, and the measures over time."
    )
    page.say("horizons", text, "Left out.")


def recalibrated_risks(
    page: Page,
    source: Finished,
    cohort: Cohort,
    times: list[int],
    earlier: RiskUpdate | None,
    suffix: str = "",
    name: str = "",
) -> None:
    """The files hold any `earlier` update too, so that they apply to the predictions as they were given."""
    offers = [
        (f"recalibrated_intercept{suffix}.yaml", "the level", False),
        (f"recalibrated{suffix}.yaml", "the level and the spread", True),
    ]
    rows = []
    is_bounded = False
    for file, corrects, slope in offers:
        with page.optional(f"The file {file}"), page.without_cautions():
            update = recalibrate_risk(source, cohort, times, slope)
            if earlier:
                update = earlier.then(update)
            page.record.write(file, update.save)
            is_bounded |= update.is_bounded
            for time, line in update.lines.items():
                rows.append((file, corrects, time, line.intercept, line.slope))
    if not rows:
        return

    table = pd.DataFrame(rows, columns=["file", "corrects", "time", "intercept", "slope"])
    shown = pd.DataFrame(
        {
            "Corrects": table["corrects"].str.capitalize(),
            "Risk": table["time"].map(page.by_time),
            "Intercept": table["intercept"].map(three),
            "Slope": table["slope"].map(three),
        }
    )
    whose = f" of {name}" if name else ""
    page.table(f"recalibrated_risks{suffix}", table, f"Updates of the predicted risks{whose}: {_UPDATE}.", shown)
    files = table.drop_duplicates("file")
    saved = in_a_row([f"{row.file} corrects {row.corrects}" for row in files.itertuples()])
    text = (
        f"Of the files beside this report, {saved}. To use one, give it to subcal validate with --recalibration, "
        "together with the same source. An update has learned from these patients, so check it in others."
    )
    if is_bounded:
        text += " No line can move a risk of 0 or 1, so the files give those patients the risk that was observed."
    page.say(f"recalibration_files{suffix}", text)
