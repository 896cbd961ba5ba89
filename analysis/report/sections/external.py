"""An external cohort beside the learning sample, and the model recalibrated to it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.outcomes import COMPETING
from analysis.measures.cautions import compare_censoring
from analysis.measures.hazards.calibration import Calibration, recalibrate
from analysis.model.cause_specific.fitted import OwnModel
from analysis.model.fitted import Model
from analysis.plots import panels
from analysis.report.numbers import fixed, p_equals, percent1, significant, three
from analysis.report.page import Page
from analysis.report.sections.comparison import comparison_words
from analysis.report.sections.methods import assessment_words, hazard_words, model_words, paragraph, risk_words
from analysis.studies.assessment import Assessment
from analysis.studies.comparison import Comparison
from analysis.weights.censoring import censoring_survival, departures
from analysis.weights.incidence import aalen_johansen

_SAMPLES = {"validation": "Validation", "learning": "Development"}
_UPDATE_WORDS = (
    "To update the predictions, the outcome by each time was regressed on the complementary log-log of the predicted "
    "risk, with the same weights: once for an intercept alone, and once for an intercept and a slope."
)


def cohort_comparison(page: Page, model: Model, cohort: Cohort) -> None:
    """From what a saved model knows of its learning sample, so it needs none of those patients."""
    _curves(page, model, cohort)
    _case_mix(page, model, cohort)


def _curves(page: Page, model: Model, cohort: Cohort) -> None:
    curves = pd.DataFrame(
        {
            "incidence_learning": model.learning.incidence,
            "incidence_validation": aalen_johansen(cohort)["event"],
            "uncensored_learning": model.censoring_survival,
            "uncensored_validation": censoring_survival(cohort, model.censoring),
        }
    )
    gap, p_value = compare_censoring(model, cohort)
    page.summary["censoring_difference"] = {"gap": gap, "p_value": p_value}
    last = curves.iloc[-1]
    finding = (
        f"By {page.time(cohort.horizon)} the incidence of {page.event} is "
        f"{percent1(last['incidence_validation'])} in the validation cohort and "
        f"{percent1(last['incidence_learning'])} in the development cohort. The chances of being uncensored "
        f"differ by up to {fixed(100 * gap, 1)} percentage points (log-rank {p_equals(p_value)})."
    )
    with page.drawing("cohorts", finding, f"Incidence and censoring curves of both cohorts. {finding}", 2) as axes:
        incidence_axes, censoring_axes = axes
        period_starts = page.labels.elapsed(curves.index - 1)
        for sample, style in zip(_SAMPLES, panels.SERIES, strict=False):
            panels.steps(incidence_axes, curves[f"incidence_{sample}"], page.labels, label=_SAMPLES[sample], **style)
            censoring_axes.step(period_starts, curves[f"uncensored_{sample}"], where="post", **style)
        incidence_axes.set(ylabel="Cumulative incidence", ylim=(0, None))
        censoring_axes.set(ylabel="Chance of being uncensored", ylim=(0, 1.03))
        for panel in axes:
            panels.as_percent(panel.yaxis)
            panels.time_axis(panel, page.labels)
        incidence_axes.legend(loc="lower right")
    page.record.table("cohort_curves", curves)


def _case_mix(page: Page, model: Model, cohort: Cohort) -> None:
    learning = model.learning
    counts = {
        "Patients": (learning.patients, len(cohort)),
        "Events of interest": (learning.events, cohort.events),
        "Competing events": (learning.competing, int(np.count_nonzero(cohort.status == COMPETING))),
    }
    page.summary["cohorts"] = counts
    means = _term_means(model, cohort)

    rows: list[tuple[object, ...]] = [(name, *pair, None) for name, pair in counts.items()]
    readable = means.drop(index=model.design.curve_columns, errors="ignore")
    for term, in_learning, in_validation, difference in readable.itertuples():
        rows.append((page.label(term), significant(in_learning), significant(in_validation), fixed(difference)))
    shown = pd.DataFrame(
        rows, columns=["Characteristic", "Development", "Validation", "Difference in SD"], dtype=object
    )
    caption = (
        "The two cohorts: counts, and the mean of each term. The mean of a category is its share. The difference is "
        "in standard deviations (SD) of the validation cohort."
    )
    page.table("cohort_comparison", means, caption, shown)


def _term_means(model: Model, cohort: Cohort) -> pd.DataFrame:
    """Of each plain term, and of each column that entered as a curve."""
    design = model.design
    terms = list(model.coefficients.index)
    trees = [encoding.factor.tree for encoding in design.encodings.values() if encoding.basis]
    curved = [name for name in model.learning.moments if name in trees and name not in terms]
    in_learning = [*model.learning.covariate_means[design.plain], *(model.learning.moments[name][0] for name in curved)]

    # Over imputed copies, each patient counts with the mean of the imputed values.
    tables = cohort.imputations or (cohort.table,)
    values = np.zeros((len(in_learning), len(cohort)))
    for table in tables:
        columns = [table.numbers(name) for name in curved]
        values += np.vstack([design.matrix(table)[design.plain], *columns]) / len(tables)
    # A model that fills its own gaps leaves some in the raw columns.
    values = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)

    in_validation = np.average(values, axis=1, weights=cohort.design.weight)
    variance = np.average((values - in_validation[:, None]) ** 2, axis=1, weights=cohort.design.weight)
    is_constant = np.ptp(values, axis=1) == 0
    sd = np.where(is_constant, np.nan, np.sqrt(variance))
    means = {
        "learning": in_learning,
        "validation": in_validation,
        "difference_in_sd": (in_validation - in_learning) / sd,
    }
    return pd.DataFrame(means, pd.Index([*terms, *curved], name="term"))


def recalibrated_models(page: Page, model: Model, result: Calibration) -> None:
    """The paper's update of the hazards, by a and b."""
    page.save_model(recalibrate(model, result, slope=False), "recalibrated_intercept.json")
    rows = [("recalibrated_intercept.json", "the level", result.offset_intercept, 1.0)]
    if np.isfinite(result.slope):
        page.save_model(recalibrate(model, result, slope=True), "recalibrated.json")
        rows.append(("recalibrated.json", "the level and the spread", result.intercept, result.slope))
    table = pd.DataFrame(rows, columns=["file", "corrects", "a", "b"])
    shown = table.assign(a=table["a"].map(three), b=table["b"].map(three))
    caption = (
        "Berger and Schmid's update of the hazards: logit(new hazard) = a + b × logit(hazard). These models are saved "
        "beside this report, for --model. They predict every period, but need not mend the risks by any one time."
    )
    page.table("recalibrated_models", table, caption, shown.rename(columns={"file": "File", "corrects": "Corrects"}))


def external_methods(
    page: Page,
    settings: SimpleNamespace,
    cohort: Cohort,
    model: OwnModel | None,
    times: list[int],
    result: Assessment | None = None,
    has_hazards: bool = True,
    comparison: Comparison | None = None,
) -> None:
    """The methods of an external validation. `model` is the first source, if that is subcal's own model."""
    censoring = model.censoring if model else settings.censoring or "kaplan-meier"
    parts = [_origin_words(page, settings, model), risk_words(page, times)]
    if result:
        parts.append(assessment_words(result))
    if has_hazards:
        is_robust = censoring == "kaplan-meier" and bool(departures(cohort))
        words = hazard_words(settings.groups, censoring, settings.censoring_from or "validation", is_robust)
        if result and not model and any("step function" in note for note in result.notes):
            words += " Since the predicted risks were a step function, periods were pooled for this."
        parts.append(words)
    if comparison:
        parts.append(comparison_words(comparison))
    if "recalibrated_risks" in page.record.content["tables"]:
        parts.append(_UPDATE_WORDS)
    paragraph(page, cohort, *parts, censoring=censoring)


def _origin_words(page: Page, settings: SimpleNamespace, model: OwnModel | None) -> str:
    if model:
        smoothing = settings.smoothing if settings.learning else None
        words = (
            f"{model_words(page, model, smoothing)} The model was fitted to {model.learning.patients:,} other "
            "patients, and predicted each patient's risk from the covariates without being refitted."
        )
    elif settings.learning or settings.model:
        words = f"The risk of {page.event} was predicted by a model that had been fitted to other patients."
    elif settings.equation:
        words = (
            f"The risk of {page.event} was calculated for each patient from the coefficients and the baseline "
            "survival of a published equation."
        )
    else:
        kind = "subdistribution hazards" if settings.prediction_kind == "hazard" else "cumulative incidences"
        words = f"The predictions were {kind} of {page.event}, calculated beforehand for each patient."
    if "earlier_update" in page.record.content["tables"]:
        words += " The predicted risks were then moved by an earlier recalibration on the complementary log-log scale."
    return words
