"""Calibration and scores over many random splits."""

import pandas as pd

from analysis import plots
from analysis.data.cohort import Cohort
from analysis.measures.risks.scores import observed_times
from analysis.model.fitted import Model
from analysis.paper.rates import SIGNIFICANCE_LEVEL, rejections
from analysis.plots.labels import ESTIMATE_NAMES, IDEALS, MEASURE_NAMES, TEST_NAMES
from analysis.plots.resampling import scores_by_time
from analysis.report.numbers import count, fixed, percent, percent_range, spans
from analysis.report.page import Page
from analysis.report.sections import risk
from analysis.report.sections.calibration import RECALIBRATION_MODEL, one_split_banner
from analysis.report.sections.diagnosis import diagnosis
from analysis.report.sections.risk import measure_style
from analysis.studies import validation
from analysis.studies.assessment import Assessment
from analysis.studies.diagnosis import Diagnosis

P_VALUE_AXIS = (
    "Higher means a smaller p-value, and above the dashed line p is below 0.05. Above 4 the axis is compressed."
)
_PLOTTED = ("observed_expected", "auc", "ipa", "net_benefit")
OVERLAP = "The splits share their patients, so their spread is not a confidence interval."


def spread(values: pd.DataFrame) -> pd.DataFrame:
    """A row for each column."""
    quantiles = {"median": values.median(), "lower": values.quantile(0.25), "upper": values.quantile(0.75)}
    return pd.DataFrame({"mean": values.mean(), **quantiles, "splits": values.count()})


def split_rejections(study: pd.DataFrame) -> pd.DataFrame:
    """The share of fitted splits in which each test rejects, as in the paper and adjusted."""
    as_in_paper = {test: rejections(study[f"p_{test}"]).mean() for test in TEST_NAMES}
    adjusted = {test: rejections(study[f"p_{test}_adjusted"]).mean() for test in TEST_NAMES}
    return pd.DataFrame({"rejected": as_in_paper, "rejected_adjusted": adjusted}).rename_axis("test")


def splits(page: Page, study: pd.DataFrame) -> None:
    page.record.table("splits", study)
    failures = study["failure"][study["failure"] != ""]
    fitted = study.drop(failures.index)
    page.summary["splits"] = {"splits": len(study), "failed": len(failures)}
    if len(failures):
        _failures(page, failures, len(study))
    if fitted.empty:
        return
    events = fitted["validation_events"]
    page.say(
        "splits",
        f"{len(fitted):,} of {count(len(study), 'split')} could be fitted. Their validation parts held "
        f"{events.min():,} to {events.max():,} events (median {events.median():,g}).",
    )
    _warn_of_tiny_hazards(page, fitted)
    _estimates(page, fitted)
    _tests(page, fitted)


def _failures(page: Page, failures: pd.Series, splits: int) -> None:
    caution = (
        f"{len(failures):,} of {count(splits, 'split')} could not be fitted or validated. The "
        "results rest on the others, and may flatter the model."
    )
    page.warn([caution])
    reasons = failures.value_counts().rename_axis("reason").to_frame("splits")
    page.table("failures", reasons, "Why splits failed.", reasons.reset_index().rename(columns=str.capitalize))


def _warn_of_tiny_hazards(page: Page, fitted: pd.DataFrame) -> None:
    others = fitted[fitted["events_near_zero"] == 0]
    affected = len(fitted) - len(others)
    if not affected:
        return
    caution = (
        f"In {count(affected, 'split')} a validation event had a predicted hazard of almost 0. Such events can "
        "dominate the slope and the tests; a smoother baseline or a shorter horizon avoids them."
    )
    if len(others):
        caution += (
            f" In the other {len(others):,} the mean slope is {fixed(others['slope'].mean())}, and the adjusted "
            f"tests reject in {percent_range(split_rejections(others)['rejected_adjusted'])} of splits."
        )
    page.warn([caution])


def _estimates(page: Page, fitted: pd.DataFrame) -> None:
    table = spread(fitted[list(IDEALS)]).rename_axis("parameter")
    page.summary["splits"] |= {f"mean_{name}": mean for name, mean in table["mean"].items()}
    medians = ", ".join(f"{ESTIMATE_NAMES[name]}: {fixed(value)}" for name, value in table["median"].items())
    caption = (
        "The recalibration model's intercept a and slope b over the splits. Dashed lines mark perfect calibration. "
        f"{OVERLAP}"
    )
    with page.drawing("split_estimates", caption, f"Three box plots. Medians are {medians}.", width=5) as (ax,):
        plots.splits(fitted, ax)
    shown = pd.DataFrame(
        {"Mean": table["mean"].map(fixed), "Median (quartiles)": spans(table, "median"), "Ideal": IDEALS}
    )
    shown = shown.rename(ESTIMATE_NAMES).rename_axis("Parameter")
    page.table(
        "split_estimates",
        table,
        f"The intercept a and the slope b of {RECALIBRATION_MODEL}, over the splits.",
        shown,
        fold="The estimates as a table",
    )


def _tests(page: Page, fitted: pd.DataFrame) -> None:
    rates = split_rejections(fitted)
    titles = ["The paper's tests", "Adjusted for estimation error"]
    shares = ", ".join(map(percent, rates["rejected"]))
    caption = (
        "The p-values of the three tests over the splits. Test (i) is of a = 0 and b = 1 together, test (ii) of a = 0 "
        f"with b fixed at 1, and test (iii) of b = 1. {P_VALUE_AXIS}"
    )
    alt = f"Box plots of p-values. The paper's tests reject in {shares}."
    with page.drawing("split_p_values", caption, alt, 2) as (left, right):
        plots.split_p_values(fitted, left).set_title(titles[0])
        plots.split_p_values(fitted, right, adjusted=True).set(title=titles[1], ylabel="", ylim=left.get_ylim())
    shown = rates.map(percent).set_axis(titles, axis="columns").rename(TEST_NAMES).rename_axis("Test")
    caption = "The share of splits in which a test rejects at the 5% level."
    page.table("split_rejections", rates, caption, shown, fold="Each test's rejections")


def split_scores(page: Page, study: pd.DataFrame) -> None:
    spreads = {}
    for name in MEASURE_NAMES:
        values = scores_by_time(study, name)
        if len(values.columns):
            spreads[name] = spread(values)
    table = pd.concat(spreads, names=["measure", "time"])
    caption = (
        "The measures over the splits. The dashed line marks the ideal of 1 for observed/expected, and elsewhere what "
        "a model without predictors achieves. Net benefit is at a threshold equal to the observed risk, where "
        f"treating all and treating none both give 0. {OVERLAP}"
    )
    alt = "Box plots of the measures, at each chosen time."
    with page.drawing("split_scores", caption, alt, len(_PLOTTED), across=4, height=2.2) as axes:
        for ax, measure in zip(axes, _PLOTTED, strict=True):
            plots.split_scores(study, ax, measure=measure, labels=page.labels)
    rows = {MEASURE_NAMES[name]: spans(table.loc[name], "median", measure_style(name)) for name in spreads}
    shown = pd.DataFrame(rows).T.rename(columns=page.by_time).rename_axis("Measure")
    caption = "Median (quartiles) over the splits."
    fewest = table["splits"].min()
    if fewest < (study["failure"] == "").sum():
        caption += f" Some splits have too few events for a measure, so that one entry rests on only {fewest}."
    page.table("split_scores", table, caption, shown)


def paper_summary(page: Page, study: pd.DataFrame, result: Assessment) -> None:
    """What the splits say, and why that may seem to differ from the verdict."""
    fitted = study[study["failure"] == ""]
    if fitted.empty:
        page.say("paper", "No split could be fitted, so there is none to show.")
        return
    rates = split_rejections(fitted)
    slope = fitted["slope"].mean()
    events = fitted["validation_events"].median()
    sentences = [
        f"Over {count(len(fitted), 'random split')}, the mean slope b of the hazards' recalibration model was "
        f"{fixed(slope)}, where 1 is ideal. The three tests rejected calibration in "
        f"{percent_range(rates['rejected'])} of the splits, and in {percent_range(rates['rejected_adjusted'])} after "
        "allowing for the chance errors of the fit. For a correct model, about 5% is expected of the latter."
    ]
    looks_bad = rates["rejected"].max() > 3 * SIGNIFICANCE_LEVEL or abs(slope - 1) > 0.1
    faults = set(result.findings["kind"][result.findings["matters"]])
    risk_slope = result.scores["risk_slope"][max(result.times)]
    if "overfitting" in faults and slope > risk_slope + 0.05:
        sentences.append(
            f"The slope b looks better than the risk slope of {fixed(risk_slope)} because it runs over person-periods, "
            "where the baseline's course over time outweighs the differences between patients."
        )
    elif faults and (not looks_bad or (result.verdict == "poor" and rates["rejected"].max() < 0.5)):
        sentences.append(
            f"That is milder than the verdict because each split is judged on about {events:,.0f} events, and its "
            "tests pool all patients and periods, so that errors in opposite directions cancel."
        )
    elif looks_bad and result.verdict in ("good", "inconclusive"):
        sentences.append(
            "That is harsher than the verdict because the tests react to errors of any size, including the chance "
            "errors of a fit to fewer patients, while the verdict asks whether risks are off by enough to matter."
        )
    page.say("paper", " ".join(sentences))


def split_details(page: Page, model: Model, patients: Cohort, times: list[int], diagnosed: Diagnosis) -> None:
    """The risks and the diagnosis in one split's validation part."""
    text = (
        f"These results rest on the {count(patients.events, 'event')} of one split. They do not enter the verdict, "
        "and are too uncertain to publish."
    )
    page.say("one_split", text)
    with page.marked(one_split_banner(len(patients), patients.events)):
        with page.optional("The risk in one split"), page.without_cautions():
            _risks_in_split(page, model, patients, observed_times(times, patients))
        diagnosis(page, diagnosed)


def _risks_in_split(page: Page, model: Model, patients: Cohort, times: list[int]) -> None:
    risk.scores(page, validation.score(model, patients, times), patients)
    risk.risk_calibration(page, {time: validation.calibrate_risk(model, patients, time, groups=5) for time in times})
    risk.decision_curves(page, {time: validation.decision_curve(model, patients, time) for time in times})
    risk.score_course(page, validation.score_course(model, patients))
