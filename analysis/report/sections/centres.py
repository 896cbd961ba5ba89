"""How the predictions do in each centre, and how they would do in a new one."""

import pandas as pd

from analysis import plots
from analysis.base.errors import listing
from analysis.plots.labels import MEASURE_NAMES, sentence
from analysis.plots.panels import forest_height
from analysis.report.numbers import count, fixed, p_value, span, spans
from analysis.report.page import Page
from analysis.studies.centres import MEASURES, CentreStudy

_MOST_DRAWN, _MOST_UNFOLDED = 80, 10


def centres(page: Page, study: CentreStudy) -> None:
    names, time = study.centres.index.unique("centre"), study.centres.index.unique("time").max()
    how = "predicted by a model fitted to the others" if study.refitted else "validated on its own"
    outliers = f" These stand out: {listing(study.outliers, 10)}." if study.outliers else ""
    lead = "Calibration differs between centres." if study.differs else "No clear difference between centres."
    ends = study.pooled.loc[("observed_expected", time), ["prediction_lower", "prediction_upper"]]
    reach = "There are too few centres with estimates to say how a new one would do."
    if ends.notna().all():
        reach = (
            f"In a new centre, observed/expected by {page.period} {time} would likely lie between "
            f"{' and '.join(map(fixed, ends))}."
        )
    page.say("centres", f"Each of {count(len(names), 'centre')} was {how}.{outliers} {reach}", lead)
    page.summary["centres"] = {"count": len(names), "differs": study.differs, "outliers": study.outliers}

    caption = (
        f"{page.by_time(time)}, with 95% intervals. The diamond is the random-effects mean, and the red bar the "
        "prediction interval for a new centre, which may run past the axis. Dashed: the ideal, or an AUC of 0.5."
    )
    if len(names) <= _MOST_DRAWN:
        alt, height = f"Forest plots by centre. {lead}", forest_height(len(names) + 2)
        with page.drawing("centres", caption, alt, len(MEASURES), height=height, sharey=True) as axes:
            for ax, measure in zip(axes, MEASURES, strict=True):
                plots.centres(study, ax, measure=measure, time=time)

    pooled = study.pooled.reset_index()
    shown = pd.DataFrame(
        {
            "Measure": pooled["measure"].map(MEASURE_NAMES),
            sentence(page.period): pooled["time"],
            "Centres": pooled["centres"],
            "Pooled": spans(pooled, "estimate"),
            "A new centre": [
                span(*row) for row in pooled[["estimate", "prediction_lower", "prediction_upper"]].to_numpy()
            ],
            "p, all alike": pooled["p_value"].map(p_value),
        }
    )
    caption = "Pooled by REML with Knapp and Hartung's interval, over the centres that have an estimate."
    page.table("centres_pooled", study.pooled, caption, shown)

    table = study.centres.reset_index()
    counts = table[["centre", "time", "patients", "events"]].rename(columns={"time": page.period})
    if (lacks := (table["reason"] != "") & (table["time"] == time)).any():
        shown = counts.assign(reason=table["reason"])[lacks].rename(columns=sentence).reset_index(drop=True)
        fold = "The centres that lack an estimate" if len(shown) > _MOST_UNFOLDED else None
        page.table(
            "centres_lacking",
            table.loc[lacks, ["centre", "reason"]].set_index("centre"),
            "Why an estimate is missing.",
            shown,
            fold,
        )
    shown = counts.assign(**{MEASURE_NAMES[measure]: spans(table, measure) for measure in MEASURES})
    caption = "Every centre at every time, with 95% intervals."
    page.table("centres", study.centres, caption, shown.rename(columns=sentence), "Every centre")
