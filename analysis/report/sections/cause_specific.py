"""A fitted cause-specific model: each cause's coefficients, tests and curves."""

from collections.abc import Callable

import pandas as pd

from analysis import plots
from analysis.model.cause_specific.fitted import CauseSpecificModel, OwnModel
from analysis.model.fitted import Model
from analysis.plots.labels import EFFECT_NAMES, Labels, in_a_row, sentence
from analysis.plots.model import effects_per_step
from analysis.plots.panels import forest_height, name_axes, short
from analysis.report.figures import label_once, width_for
from analysis.report.numbers import count
from analysis.report.page import Page
from analysis.report.sections import model as fine_gray_section
from analysis.report.sections.model import (
    BASELINE_NAMES,
    LINK_NAMES,
    SUMMARY_KEYS,
    about_coefficients,
    coefficient_table,
    has_joint_tests,
    term_test_table,
)

_EFFECT_NAMES = EFFECT_NAMES | {"cloglog": "Cause-specific hazard ratio"}
_MOST_PLOTTED_TERMS = 60
_MOST_PLOTTED_CAUSES = 3


def own_model(page: Page, model: OwnModel) -> None:
    """The section on either of subcal's own models."""
    if isinstance(model, CauseSpecificModel):
        _cause_specific_model(page, model)
    else:
        fine_gray_section.model(page, model)


def _cause_specific_model(page: Page, model: CauseSpecificModel) -> None:
    by_cause = {cause: _summary(regression) for cause, regression in model.regressions.items()}
    page.summary["model"] = _summary(model.of_interest) | {"learner": "cause-specific", "causes": by_cause}
    page.say("model", _description(page, model))
    page.warn(model.warnings)

    # A cause that was too rare for the formula has no effects to show.
    regressions = {cause: each for cause, each in model.regressions.items() if each.formula == model.formula}
    names = {cause: sentence(_cause_name(page.labels, model, cause)) for cause in regressions}
    named = {names[cause]: regression for cause, regression in regressions.items()}
    if model.of_interest.design.plain:
        _coefficients(page, model, named)
    if has_joint_tests(model.of_interest):
        caption = "Wald tests that a term has no effect on a cause. A category or a spline has one test."
        page.table("term_tests", model.term_tests, caption, _stacked(named, term_test_table, page.labels))

    plotted = dict(list(named.items())[:_MOST_PLOTTED_CAUSES])
    with page.folded("The baselines"):
        _baselines(page, model, plotted)
    if model.of_interest.design.bases:
        _curves(page, regressions, plotted)
    if model.of_interest.design.varying:
        _varying(page, regressions, plotted)


def _summary(regression: Model) -> dict[str, object]:
    return {key: getattr(regression, key) for key in SUMMARY_KEYS}


def _cause_name(labels: Labels, model: CauseSpecificModel, cause: str) -> str:
    if cause == model.causes[0]:
        return labels.event
    if len(model.causes) == 2:
        return labels.competing
    return f"the competing event “{cause}”"


def _description(page: Page, model: CauseSpecificModel) -> str:
    first = model.of_interest
    events = []
    for cause, regression in model.regressions.items():
        events.append(f"{regression.learning.events:,} had {_cause_name(page.labels, model, cause)}")
    sentences = [
        "This is a cause-specific model. Each kind of event has its own regression, whose hazard is the rate of that "
        "event among patients who have had no event so far. A patient's risk combines all these hazards, "
        "so the risks of all events never sum to more than 100%.",
        f"Each regression runs up to {page.time(model.horizon)}, and has the {LINK_NAMES[first.link]} link, "
        f"{BASELINE_NAMES[first.baseline]} and the formula {model.formula}.",
        f"It was fitted to {count(model.learning.patients, 'patient')}, of whom {in_a_row(events)}.",
    ]
    if first.penalty:
        sentences.append(
            "A ridge penalty shrinks its effects on purpose, so their intervals and p-values are only a guide."
        )
    return " ".join(sentences)


def cause_specific_words(page: Page, model: CauseSpecificModel) -> str:
    """For the methods: what was modelled. The words on predictors and intervals are those of `model.of_interest`."""
    first = model.of_interest
    causes = in_a_row(_cause_name(page.labels, model, cause) for cause in model.regressions)
    sentences = [
        f"The cause-specific hazards of {causes} up to {page.time(model.horizon)} were modelled in discrete time, "
        f"each with the {LINK_NAMES[first.link]} link and {BASELINE_NAMES[first.baseline]}, and with the other events "
        "ending follow-up.",
        f"The predicted cumulative incidence of {page.event} combined the hazards of all events, which were taken "
        "as constant within each period.",
    ]
    for cause, regression in model.regressions.items():
        name = _cause_name(page.labels, model, cause)
        if regression.formula != model.formula:
            sentences.append(f"The hazard of {name} was estimated without predictors, because it had too few events.")
        elif regression.penalty and not first.penalty:
            sentences.append(f"The effects on {name} were shrunk by a ridge penalty, because it had too few events.")
    return " ".join(sentences)


def _stacked(
    named: dict[str, Model], table_of: Callable[[Model, Labels], pd.DataFrame], labels: Labels
) -> pd.DataFrame:
    """Each cause's table, one below the other, with the cause in a first column."""
    tables = {name: table_of(regression, labels) for name, regression in named.items()}
    return pd.concat(tables, names=["Event"]).reset_index("Event").reset_index(drop=True)


def _coefficients(page: Page, model: CauseSpecificModel, named: dict[str, Model]) -> None:
    first = model.of_interest
    effect_name = _EFFECT_NAMES[first.link]
    about = (
        "A cause-specific effect is on the rate of an event among patients who are still event-free. It is not the "
        "effect on the risk, which also depends on the other events. " + about_coefficients(page, first)
    )
    terms = len(effects_per_step(first, page.labels))
    is_drawn = 0 < terms <= _MOST_PLOTTED_TERMS
    if is_drawn:
        plotted = list(named.items())[:_MOST_PLOTTED_CAUSES]
        alt = f"Forest plots of {count(terms, 'term')}, one for each event."
        caption = f"The model's effects on each event, with 95% intervals. {about}"
        with page.drawing("coefficients", caption, alt, len(plotted), height=0.2 + forest_height(terms)) as axes:
            for ax, (name, regression) in zip(axes, plotted, strict=True):
                plots.coefficients(regression, ax, labels=page.labels)
                name_axes(ax, title=short(name), xlabel=effect_name)
                ax.tick_params(labelleft=ax is axes[0])

    shown = _stacked(named, coefficient_table, page.labels)
    shown.columns = shown.columns.str.replace(EFFECT_NAMES[first.link], effect_name)
    fold = "The coefficients as a table" if is_drawn else None
    page.table("coefficients", model.coefficients, f"The model's coefficients. {about}", shown, fold)


def _baselines(page: Page, model: CauseSpecificModel, plotted: dict[str, Model]) -> None:
    caption = (
        "Each event's hazard for a patient whose predictors are all at their means, with a pointwise 95% band. The "
        "scales differ."
    )
    with page.drawing("baseline", caption, "A baseline hazard over time for each event.", len(plotted)) as axes:
        for ax, (name, regression) in zip(axes, plotted.items(), strict=True):
            plots.baseline(regression, ax, labels=page.labels)
            name_axes(ax, title=short(name), ylabel="Cause-specific hazard")
        label_once(axes)
    curves = {cause: regression.baseline_curve() for cause, regression in model.regressions.items()}
    page.record.table("baseline", pd.concat(curves, names=["cause"]))


def _curves(page: Page, regressions: dict[str, Model], plotted: dict[str, Model]) -> None:
    terms = list(next(iter(plotted.values())).design.bases)
    caption = (
        "The curved effects on each event's linear predictor, with pointwise 95% bands. Each is centred, so that its "
        "mean over the patients is 0."
    )
    _by_term_and_cause(page, "smooth_effects", caption, plots.smooth_effect, terms, plotted)
    effects = {}
    for cause, regression in regressions.items():
        for term in terms:
            effects[cause, term] = regression.smooth_effect(term)
    page.record.table("smooth_effects", pd.concat(effects, names=["cause", "term"]))


def _varying(page: Page, regressions: dict[str, Model], plotted: dict[str, Model]) -> None:
    effects = {cause: regression.varying_effects() for cause, regression in regressions.items()}
    table = pd.concat(effects, names=["cause"])
    caption = "Cause-specific effects that change over time, with pointwise 95% bands. The dashed line marks no effect."
    terms = list(table.index.unique("term"))
    _by_term_and_cause(page, "varying_effects", caption, plots.varying_effect, terms, plotted)
    page.record.table("varying_effects", table)


def _by_term_and_cause(
    page: Page, name: str, caption: str, plot: Callable[..., object], terms: list[str], plotted: dict[str, Model]
) -> None:
    """A row of panels for each term, with a column for each cause."""
    causes = len(plotted)
    alt = f"Curves with bands for {in_a_row(map(page.label, terms))}, for each event."
    with page.drawing(name, caption, alt, len(terms) * causes, causes, width=width_for(causes)) as axes:
        panels = iter(axes)
        for term in terms:
            for cause_name, regression in plotted.items():
                ax = next(panels)
                plot(regression, ax, term=term, labels=page.labels)
                title = "\n".join(filter(None, [short(cause_name), ax.get_title()]))
                ylabel = ax.get_ylabel().replace(EFFECT_NAMES["cloglog"], _EFFECT_NAMES["cloglog"])
                name_axes(ax, title=title, ylabel=ylabel)
        label_once(axes)
