"""Calibration and scores over many random splits."""

import pandas as pd

from analysis.command.run import Run
from analysis.paper.rates import rejections
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, percent, spans
from analysis.report.sections.calibration import ESTIMATE_NAMES, IDEALS, TEST_NAMES
from analysis.report.sections.risk import SPLIT_MEASURE_NAMES, measure_style

_MOST_PLOTTED_TIMES = 6
OVERLAP = "The splits share their patients, so this spread is no confidence interval."


def spread(values: pd.DataFrame) -> pd.DataFrame:
    """A row for each column."""
    quantiles = {"median": values.median(), "lower": values.quantile(0.25), "upper": values.quantile(0.75)}
    return pd.DataFrame({"mean": values.mean(), **quantiles, "splits": values.count()})


def split_rejections(study: pd.DataFrame) -> pd.DataFrame:
    """The share of fitted splits in which each test rejects, as in the paper and adjusted."""
    columns = {
        name: {test: rejections(study[f"p_{test}{suffix}"]).mean() for test in TEST_NAMES}
        for name, suffix in (("rejected", ""), ("rejected_adjusted", "_adjusted"))
    }
    return pd.DataFrame(columns).rename_axis("test")


def splits(run: Run, study: pd.DataFrame) -> None:
    run.record.table("splits", study)
    failures = study["failure"][study["failure"] != ""]
    fitted = study.drop(failures.index)
    run.summary["splits"] = {"splits": len(study), "failed": len(failures)}
    if len(failures):
        run.warn(
            [
                f"{len(failures):,} of {count(len(study), 'split')} could not be fitted or validated. The "
                "results rest on the others, and may flatter the model."
            ]
        )
        reasons = failures.value_counts().rename_axis("reason").to_frame("splits")
        run.table("failures", reasons, "Why splits failed.", reasons.reset_index().rename(columns=str.capitalize))
    if fitted.empty:
        return
    events = fitted["validation_events"]
    run.say(
        "splits",
        f"{len(fitted):,} of {count(len(study), 'split')} could be fitted. Their validation parts held "
        f"{events.min():,} to {events.max():,} events (median {events.median():,g}).",
    )
    _warn_of_tiny_hazards(run, fitted)
    _estimates(run, fitted)
    _tests(run, fitted)


def _warn_of_tiny_hazards(run: Run, fitted: pd.DataFrame) -> None:
    others = fitted[fitted["events_near_zero"] == 0]
    if hit := len(fitted) - len(others):
        text = (
            f"In {count(hit, 'split')} a validation event had a predicted hazard of almost 0. Such events can "
            "dominate the slope and the tests; a smoother baseline or a shorter horizon avoids them."
        )
        if len(others):
            text += (
                f" In the other {len(others):,} the mean slope is {fixed(others['slope'].mean())}, and the adjusted "
                f"tests reject in at most {percent(split_rejections(others)['rejected_adjusted'].max())}."
            )
        run.warn([text])


def _estimates(run: Run, fitted: pd.DataFrame) -> None:
    table = spread(fitted[list(IDEALS)]).rename_axis("parameter")
    run.summary["splits"] |= {f"mean_{name}": mean for name, mean in table["mean"].items()}
    figure, axes = plots.panels(3, height=2.8)
    for panel, (name, title) in zip(axes, ESTIMATE_NAMES.items(), strict=True):
        plots.boxes(panel, {title: fitted[name]}, IDEALS[name])
    medians = ", ".join(f"{ESTIMATE_NAMES[name]}: {fixed(value)}" for name, value in table["median"].items())
    caption = f"The recalibration model over the splits. Dashed lines mark perfect calibration. {OVERLAP}"
    run.figure("split_estimates", figure, caption, f"Three box plots. Medians are {medians}.")
    shown = pd.DataFrame(
        {"Mean": table["mean"].map(fixed), "Median (quartiles)": spans(table, "median"), "Ideal": IDEALS}
    )
    run.table(
        "split_estimates",
        table,
        "Estimates over the splits.",
        shown.rename(ESTIMATE_NAMES).rename_axis("Parameter"),
    )


def _tests(run: Run, fitted: pd.DataFrame) -> None:
    rates = split_rejections(fitted)
    titles = {"": "The paper's tests", "_adjusted": "Adjusted for estimation error"}
    figure, axes = plots.panels(2, height=2.9)
    for panel, (suffix, title) in zip(axes, titles.items(), strict=True):
        plots.p_value_boxes(panel, {name: fitted[f"p_{test}{suffix}"] for test, name in TEST_NAMES.items()})
        panel.set_title(title)
    axes[1].set_ylim(axes[0].get_ylim())
    axes[0].set_ylabel("−log₁₀ p")
    shares = ", ".join(map(percent, rates["rejected"]))
    caption = f"The three tests over the splits. {plots.P_VALUE_AXIS}"
    run.figure("split_p_values", figure, caption, f"Box plots of p-values. The paper's tests reject in {shares}.")
    shown = rates.map(percent).set_axis(list(titles.values()), axis="columns").rename(TEST_NAMES).rename_axis("Test")
    run.table("split_rejections", rates, "The share of splits in which a test rejects at the 5% level.", shown)


def split_scores(run: Run, study: pd.DataFrame, times: list[int]) -> None:
    by_measure = {
        name: study[[f"{name}_{time}" for time in times]].set_axis(times, axis=1) for name in SPLIT_MEASURE_NAMES
    }
    table = pd.concat({name: spread(values) for name, values in by_measure.items()}, names=["measure", "time"])
    plotted = times[:: -(-len(times) // _MOST_PLOTTED_TIMES)]
    figure, axes = plots.wrapped_panels(len(by_measure), height=1.8)
    for panel, (name, values) in zip(axes, by_measure.items(), strict=True):
        reference = {"observed_expected": 1, "auc": 0.5, "concordance": 0.5, "ipa": 0, "net_benefit": 0}.get(name)
        plots.boxes(panel, {str(time): values[time] for time in plotted}, reference)
        panel.set(title=SPLIT_MEASURE_NAMES[name], xlabel=plots.sentence(run.period))
        if name == "ipa":
            plots.as_percent(panel.yaxis)
    caption = (
        "The measures over the splits. Dashed lines mark a ratio of 1, and what a model without covariates "
        "achieves. Net benefit is at a threshold equal to the observed risk, where treating all and treating "
        f"none both give 0. {OVERLAP}"
    )
    run.figure("split_scores", figure, caption, "Box plots of the measures, at each chosen time.")
    rows = {title: spans(table.loc[name], "median", measure_style(name)) for name, title in SPLIT_MEASURE_NAMES.items()}
    shown = pd.DataFrame(rows).T.rename(columns=run.by_time).rename_axis("Measure")
    fewest = table["splits"].min()
    missing = f" Some splits have too few cases for a measure; the fewest that count are {fewest}."
    caption = "Median (quartiles) over the splits." + missing * bool(fewest < (study["failure"] == "").sum())
    run.table("split_scores", table, caption, shown)
