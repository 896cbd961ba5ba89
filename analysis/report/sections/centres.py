"""How the predictions do in each centre, and how they would do in a new one."""

import pandas as pd

from analysis import plots
from analysis.base.errors import listing
from analysis.plots.labels import MEASURE_NAMES
from analysis.plots.panels import forest_height
from analysis.report.numbers import count, fixed, p_value, spans
from analysis.report.page import Page
from analysis.studies.centres import MEASURES, CentreStudy

_MOST_DRAWN = 80
_MOST_UNFOLDED = 10


def centres(page: Page, study: CentreStudy) -> None:
    latest = int(study.centres.index.unique("time").max())
    _summary(page, study, latest)
    _forest_plots(page, study, latest)
    _pooled(page, study)
    _each_centre(page, study, latest)


def _headline(study: CentreStudy) -> str:
    return "Calibration differs between centres." if study.differs else "No clear difference between centres."


def _summary(page: Page, study: CentreStudy, time: int) -> None:
    number = len(study.centres.index.unique("centre"))
    how = "predicted by a model fitted to the others" if study.refitted else "validated on its own"
    sentences = [f"Each of {count(number, 'centre')} was {how}."]
    if study.outliers:
        sentences.append(f"These stand out: {listing(study.outliers, 10)}.")

    level = study.pooled.loc["observed_expected", time]
    if pd.isna(level["prediction_lower"]):
        sentences.append("There are too few centres with estimates to say how a new one would do.")
    else:
        sentences.append(
            f"In a new centre, observed/expected by {page.time(time)} would likely lie between "
            f"{fixed(level['prediction_lower'])} and {fixed(level['prediction_upper'])}."
        )
    page.say("centres", " ".join(sentences), _headline(study))
    page.summary["centres"] = {"count": number, "differs": study.differs, "outliers": study.outliers}


def _forest_plots(page: Page, study: CentreStudy, time: int) -> None:
    number = len(study.centres.index.unique("centre"))
    if number > _MOST_DRAWN:
        return
    caption = (
        f"Each centre's results by {page.time(time)}, with 95% intervals. The diamond is the random-effects mean, and "
        "the red bar the prediction interval for a new centre, which may run past the axis. Dashed lines mark the "
        "ideal, or an AUC of 0.5."
    )
    alt = f"Forest plots by centre. {_headline(study)}"
    with page.drawing("centres", caption, alt, len(MEASURES), height=forest_height(number + 2), sharey=True) as axes:
        for ax, measure in zip(axes, MEASURES, strict=True):
            plots.centres(study, ax, measure=measure, time=time)


def _pooled(page: Page, study: CentreStudy) -> None:
    pooled = study.pooled.reset_index()
    in_a_new_centre = pooled.assign(lower=pooled["prediction_lower"], upper=pooled["prediction_upper"])
    shown = pd.DataFrame(
        {
            "Measure": pooled["measure"].map(MEASURE_NAMES),
            "By": pooled["time"].map(page.time),
            "Centres": pooled["centres"],
            "Pooled": spans(pooled, "estimate"),
            "A new centre": spans(in_a_new_centre, "estimate"),
            "p, all alike": pooled["p_value"].map(p_value),
        }
    )
    caption = (
        "Random-effects means over the centres that have an estimate, by restricted maximum likelihood with Knapp and "
        "Hartung's 95% interval, and 95% prediction intervals for a new centre."
    )
    page.table("centres_pooled", study.pooled, caption, shown)


def _each_centre(page: Page, study: CentreStudy, latest: int) -> None:
    table = study.centres.reset_index()
    counts = pd.DataFrame(
        {
            "Centre": table["centre"],
            "By": table["time"].map(page.time),
            "Patients": table["patients"],
            "Events": table["events"],
        }
    )
    lacks = (table["reason"] != "") & (table["time"] == latest)
    if lacks.any():
        reasons = table.loc[lacks, ["centre", "reason"]].set_index("centre")
        shown = counts.assign(Reason=table["reason"])[lacks].reset_index(drop=True)
        fold = "The centres that lack an estimate" if len(shown) > _MOST_UNFOLDED else None
        page.table("centres_lacking", reasons, "Why an estimate is missing.", shown, fold)

    scores = {MEASURE_NAMES[measure]: spans(table, measure) for measure in MEASURES}
    caption = "Every centre at every time, with 95% intervals."
    page.table("centres", study.centres, caption, counts.assign(**scores), "Every centre")
