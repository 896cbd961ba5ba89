"""An external cohort beside the learning sample, and the model recalibrated to it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.measures.cautions import compare_censoring
from analysis.measures.hazards.calibration import Calibration, recalibrate
from analysis.model.fitted import Model
from analysis.plots import panels
from analysis.plots.labels import sentence
from analysis.report.numbers import fixed, p_equals, percent1, significant, three
from analysis.report.page import Page
from analysis.report.sections.methods import assessment_words, hazard_words, model_words, paragraph, risk_words
from analysis.studies.assessment import Assessment
from analysis.weights.censoring import censoring_survival, departures
from analysis.weights.incidence import aalen_johansen


def cohort_comparison(page: Page, model: Model, cohort: Cohort) -> None:
    """From what a saved model knows of its learning sample, so it needs none of those patients."""
    learning = model.learning
    curves = pd.DataFrame(
        {
            "incidence_learning": learning.incidence,
            "incidence_validation": aalen_johansen(cohort)["event"],
            "uncensored_learning": model.censoring_survival,
            "uncensored_validation": censoring_survival(cohort, model.censoring),
        }
    )
    gap, p_value = compare_censoring(model, cohort)
    page.summary["censoring_difference"] = {"gap": gap, "p_value": p_value}
    last = curves.iloc[-1]
    finding = (
        f"By {page.period} {cohort.horizon} the incidence of {page.event} is "
        f"{percent1(last['incidence_validation'])} in the validation cohort and "
        f"{percent1(last['incidence_learning'])} in the learning sample. The censoring curves differ by up to "
        f"{fixed(gap)} (log-rank {p_equals(p_value)})."
    )
    with page.drawing("cohorts", finding, f"Incidence and censoring curves of both cohorts. {finding}", 2) as axes:
        for sample, style in zip(("validation", "learning"), panels.SERIES, strict=False):
            panels.steps(axes[0], curves[f"incidence_{sample}"], label=sample.capitalize(), **style)
            axes[1].step(curves.index - 1, curves[f"uncensored_{sample}"], where="post", **style)
        for panel, title in zip(axes, ("Cumulative incidence", "Uncensored, G"), strict=True):
            panel.set(xlabel=sentence(page.period), ylabel=title, ylim=(0, None))
            panels.as_percent(panel.yaxis)
            panels.whole_ticks(panel.xaxis)
        axes[1].set_ylim(0, 1.03)
        axes[0].legend(loc="lower right")
    page.record.table("cohort_curves", curves)

    plain = model.design.plain
    values = model.design.matrix(cohort.table)[plain]
    mean = np.average(values, axis=1, weights=cohort.design.weight)
    means = pd.DataFrame({"learning": learning.covariate_means[plain], "validation": mean}, model.coefficients.index)
    deviation = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=cohort.design.weight))
    means["difference_in_sd"] = (means["validation"] - means["learning"]) / np.where(
        np.ptp(values, axis=1) > 0, deviation, np.nan
    )
    counts = {
        "Patients": (learning.patients, len(cohort)),
        "Events of interest": (learning.events, cohort.events),
        "Competing events": (learning.competing, int(cohort.counts()[2].sum())),
    }
    page.summary["cohorts"] = counts
    rows: list[tuple[object, ...]] = [(name, *pair, None) for name, pair in counts.items()]
    rows += [(page.label(term), significant(a), significant(b), fixed(c)) for term, a, b, c in means.itertuples()]
    shown = pd.DataFrame(rows, columns=["", "Learning", "Validation", "Difference in SD"], dtype=object)
    caption = (
        "Counts, and the mean of each term; for a category that is its share. The difference is in the "
        "validation cohort's standard deviations."
    )
    page.table("cohort_comparison", means, caption, shown)


def recalibrated_models(page: Page, model: Model, result: Calibration) -> None:
    offers = [("recalibrated_intercept.json", False), ("recalibrated.json", True)][: 1 + np.isfinite(result.slope)]
    rows = []
    for name, slope in offers:
        page.save_model(recalibrate(model, result, slope), name)
        a, b = (result.intercept, result.slope) if slope else (result.offset_intercept, 1.0)
        rows.append((name, "the level and the spread" if slope else "the level", a, b))
    table = pd.DataFrame(rows, columns=["file", "corrects", "a", "b"])
    shown = table.assign(a=table["a"].map(three), b=table["b"].map(three))
    caption = "Saved beside this report, for --model. Check such a model on patients other than these."
    page.table("recalibrated_models", table, caption, shown.rename(columns={"file": "File", "corrects": "Corrects"}))


def external_methods(
    page: Page,
    settings: SimpleNamespace,
    cohort: Cohort,
    model: Model | None,
    times: list[int],
    result: Assessment | None = None,
    has_hazards: bool = True,
) -> None:
    if model:
        origin = (
            f"{model_words(page, model, settings.smoothing if settings.learning else None)} The model learned from "
            f"{model.learning.patients:,} other patients and was applied unchanged."
        )
    elif settings.equation:
        origin = f"The risk of {page.event} was predicted by a published equation."
    else:
        kind = "subdistribution hazards" if settings.prediction_kind == "hazard" else "cumulative incidences"
        origin = f"The predictions were {kind} of {page.event}."
    sentences = [origin, "They had been recalibrated earlier."] if settings.recalibration else [origin]
    sentences += [risk_words(page, times), assessment_words(result)] if result else [risk_words(page, times)]
    censoring = model.censoring if model else settings.censoring or "kaplan-meier"
    if has_hazards:
        is_robust = censoring == "kaplan-meier" and bool(departures(cohort))
        sentences.append(hazard_words(settings.groups, censoring, settings.censoring_from or "validation", is_robust))
        if result and result.notes and not model:
            sentences.append("Since the risks were a step function, periods were pooled for that.")
    paragraph(page, cohort, *sentences, censoring=censoring)
