"""A fitted model: its coefficients, the tests of its terms, its baseline and its curves."""

import numpy as np
import pandas as pd

from analysis import plots
from analysis.data.cohort import Cohort
from analysis.model.fitted import Model
from analysis.model.formula.bases import Polynomial, Smooth
from analysis.model.formula.editing import inner_text
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.terms import parse_formula, varying_factors
from analysis.plots.labels import EFFECT_NAMES, Labels, in_a_row
from analysis.plots.model import effects_per_step
from analysis.plots.panels import forest_height, short
from analysis.report.figures import label_once, width_for
from analysis.report.numbers import count, fixed, p_value, significant, spans, three
from analysis.report.page import Page

LINK_NAMES = {"cloglog": "complementary log-log", "logit": "logit", "probit": "probit"}
BASELINE_NAMES = {"pspline": "a P-spline baseline", "discrete": "a baseline coefficient for each period"}
SUMMARY_KEYS = (
    "formula",
    "baseline",
    "link",
    "smoothing",
    "edf",
    "log_likelihood",
    "term_smoothing",
    "term_edf",
    "ridge",
)
_MOST_PLOTTED_TERMS = 60
_AGREEMENT = 1e-5


def model(page: Page, model: Model) -> None:
    page.summary["model"] = {key: getattr(model, key) for key in SUMMARY_KEYS}
    page.say("model", _description(page, model))
    page.warn(model.warnings)
    if model.design.plain:
        _coefficients(page, model)
    if has_joint_tests(model):
        _term_tests(page, model)
    with page.folded("The baseline"):
        _baseline(page, model)
    if model.design.bases:
        _curves(page, model)
    if model.design.varying:
        _varying(page, model)


# In words


def _description(page: Page, model: Model) -> str:
    sentences = [
        f"The model gives the subdistribution hazard of {page.event} up to {page.time(model.horizon)}, with the "
        f"{LINK_NAMES[model.link]} link and {BASELINE_NAMES[model.baseline]}.",
        f"Its formula is {model.formula}.",
        f"It was fitted to {count(model.learning.patients, 'patient')} with {count(model.learning.events, 'event')}.",
        f"It has {fixed(model.edf, 1)} effective degrees of freedom and a log-likelihood of "
        f"{fixed(model.log_likelihood, 1)}.",
    ]
    if model.smoothing is not None:
        sentences.append(f"The baseline's smoothing parameter is {significant(model.smoothing)}.")
    if model.penalty:
        sentences.append(
            "A ridge penalty shrinks its effects on purpose, so their intervals and p-values are only a guide."
        )
    if model.recalibration:
        intercept, slope = map(three, model.recalibration)
        sentences.append(
            f"Its hazards are recalibrated on the logit scale, with the intercept a = {intercept} and the slope "
            f"b = {slope}. The coefficients are those of the original fit."
        )
    return " ".join(sentences)


def predictor_words(model: Model, labels: Labels) -> str:
    """For the methods: each predictor by its label, and the form in which it entered."""
    terms = parse_formula(model.formula)
    if not terms:
        return "The model had no predictors."

    by_form: dict[str, list[str]] = {}
    for factor, *others in terms:
        if not others:
            encoding = model.design.encodings[factor.text]
            by_form.setdefault(_form(encoding), []).append(_variable(encoding, labels))
    sentences = []
    for form, names in by_form.items():
        how = f" {form}" if len(names) == 1 else f", each {form}"
        sentences.append(f"We entered {in_a_row(names)}{how}.")

    interactions = [":".join(factor.text for factor in term) for term in terms if len(term) > 1]
    if interactions:
        noun = "interactions" if len(interactions) > 1 else "interaction"
        sentences.append(f"The model had the {noun} {in_a_row(_term(model, term, labels) for term in interactions)}.")
    varying = [labels.term(factor.text) for factor in varying_factors(model.formula)]
    if varying:
        sentences.append(f"The effect of {in_a_row(varying)} was allowed to change smoothly over time.")
    return " ".join(sentences)


def _form(encoding: Encoding) -> str:
    basis = encoding.basis
    if encoding.levels:
        return "as a categorical term"
    if basis is None:
        return "as a linear term"
    knots, degree, scale = basis.pieces
    if isinstance(basis, Polynomial):
        return f"as a polynomial of degree {degree}"
    if isinstance(basis, Smooth):
        long_tail = ", on an inverse hyperbolic sine scale because of its long tail" if scale else ""
        return f"as a {basis.name} with {basis.n_splines} B-splines{long_tail}"
    of_degree = "" if degree == 3 else f" of degree {degree}"
    return f"as a {basis.name}{of_degree} with knots at {in_a_row(f'{knot:.4g}' for knot in knots)}"


def _variable(encoding: Encoding, labels: Labels) -> str:
    """The label of what a factor is made from: "Age" for rcs(age, 4), and "log(Size)" for s(log(size))."""
    factor = encoding.factor
    if factor.text in labels.columns or factor.basis is None:
        return labels.term(factor.text)
    return labels.term(factor.tree if isinstance(factor.tree, str) else inner_text(factor))


def _term(model: Model, term: str, labels: Labels) -> str:
    """A term's label, with no formula in it."""
    design = model.design
    if term in labels.columns:
        return labels.columns[term]
    column = next(column for column in (*design.columns, *design.varying) if column.term == term)
    names = []
    for text, _ in column.parts:
        encoding = design.encodings[text]
        form = f" ({encoding.basis.name})" if encoding.basis else ""
        names.append(_variable(encoding, labels) + form)
    over_time = ", change over time" if term in design.varying_terms else ""
    return " × ".join(names) + over_time


def inference_words(model: Model) -> str:
    """For the methods: where the intervals and the tests came from."""
    tests = " Each term was tested by one Wald test of all its coefficients." if has_joint_tests(model) else ""
    return _std_error_words(model) + tests


def _std_error_words(model: Model) -> str:
    if model.clusters:
        source = f"a jackknife over the {model.clusters:,} clusters, with a t distribution as the reference"
    elif model.std_errors == "sandwich":
        source = "a robust (sandwich) estimate, with each patient as a unit"
    else:
        source = "the model's information matrix"
    is_pooled = model.imputations and model.parameter_df is not None
    pooling = f", and were pooled over {model.imputations} imputations by Rubin's rules" if is_pooled else ""
    return f"Standard errors came from {source}{pooling}."


# Tables and figures


def coefficient_table(model: Model, labels: Labels) -> pd.DataFrame:
    """The coefficients as text. Those of a spline have no effect or test of their own, and come last."""
    coefficients = model.coefficients
    is_of_curve = coefficients.index.isin(model.design.curve_columns)
    single = coefficients[~is_of_curve]
    of_curves = coefficients[is_of_curve]
    effects = effects_per_step(model, labels)
    no_text = [""] * len(of_curves)
    return pd.DataFrame(
        {
            "Term": [*effects.index, *(_curve_column(model, name, labels) for name in of_curves.index)],
            f"{EFFECT_NAMES[model.link]} (95% interval)": [*spans(effects, "estimate", three), *no_text],
            "p": [*map(p_value, single["p_value"]), *no_text],
            "Coefficient for one unit": [*map(three, single["estimate"]), *map(three, of_curves["estimate"])],
            "Standard error": [*map(three, single["std_error"]), *map(three, of_curves["std_error"])],
        }
    )


def _curve_column(model: Model, name: str, labels: Labels) -> str:
    column = next(column for column in model.design.columns if column.name == name)
    names = []
    for text, position in column.parts:
        encoding = model.design.encodings[text]
        variable = _variable(encoding, labels)
        if encoding.basis:
            names.append(f"{variable} ({encoding.basis.name}, column {position + 1})")
        else:
            names.append(f"{variable}: {encoding.levels[position]}" if encoding.levels else variable)
    return " × ".join(names)


def _coefficients(page: Page, model: Model) -> None:
    about = about_coefficients(page, model)
    single = model.coefficients.drop(model.design.curve_columns, errors="ignore")
    is_drawn = 0 < len(single) <= _MOST_PLOTTED_TERMS
    if is_drawn:
        raising = np.count_nonzero(single["lower"] > 0)
        lowering = np.count_nonzero(single["upper"] < 0)
        alt = f"Forest plot of {count(len(single), 'term')}: {raising} clearly raise the risk, {lowering} lower it."
        caption = (
            f"The model's effects with 95% intervals. To the right of the dashed line, a predictor goes with a higher "
            f"risk of {page.event}. {about}"
        )
        with page.drawing("coefficients", caption, alt, height=forest_height(len(single))) as (ax,):
            plots.coefficients(model, ax, labels=page.labels)

    caption = f"The model's coefficients. {about}"
    if len(single) < len(model.design.plain):
        caption += " The columns of a spline or a polynomial have a meaning only together, as its curve."
    fold = "The coefficients as a table" if is_drawn else None
    page.table("coefficients", model.coefficients, caption, coefficient_table(model, page.labels), fold)


def about_coefficients(page: Page, model: Model) -> str:
    """How to read the coefficients, for a caption."""
    sentences = ["The effect of a measurement is for the step that its label gives."]
    if model.design.varying:
        sentences.append("An effect that varies over time is shown by its average.")
    if _has_interactions(model):
        sentences.append("An effect that is also in an interaction holds where its partner is 0 or at its reference.")
    encodings = model.design.encodings.values()
    references = [f"{each.levels[0]} for {_variable(each, page.labels)}" for each in encodings if each.levels]
    if references:
        verb = "categories are" if len(references) > 1 else "category is"
        sentences.append(f"The reference {verb} {in_a_row(references)}.")
    return " ".join([*sentences, _std_error_words(model)])


def has_joint_tests(model: Model) -> bool:
    """Whether any term has several coefficients. Otherwise the coefficients' own tests say it all."""
    return bool(model.design.varying) or any(len(columns) > 1 for columns in model.design.terms.values())


def term_test_table(model: Model, labels: Labels) -> pd.DataFrame:
    """One test for each term, as text."""
    tests = model.term_tests
    return pd.DataFrame(
        {
            "Term": [_term(model, term, labels) for term in tests.index],
            "Wald statistic": [fixed(statistic, 1) for statistic in tests["statistic"]],
            "Degrees of freedom": [f"{round(df, 1):g}" for df in tests["df"]],
            "p": [p_value(value) for value in tests["p_value"]],
        }
    )


def _term_tests(page: Page, model: Model) -> None:
    sentences = ["Wald tests that a term has no effect. A category or a spline has one test for all its coefficients."]
    if model.term_edf:
        sentences.append(
            "The test of a penalised curve is approximate, because its smoothing was chosen in the same patients."
        )
    if _has_interactions(model):
        sentences.append("A term that is also in an interaction is tested where its partner is 0 or at its reference.")
    if model.term_tests["p_value"].isna().any():
        sentences.append("A term with more coefficients than the clusters can support has no test.")
    page.table("term_tests", model.term_tests, " ".join(sentences), term_test_table(model, page.labels))


def _has_interactions(model: Model) -> bool:
    return any(len(column.parts) > 1 for column in model.design.columns)


def _baseline(page: Page, model: Model) -> None:
    curve = model.baseline_curve()
    hazard = curve["hazard"]
    peak = f"It is highest at {page.time(int(hazard.idxmax()))}, with {significant(hazard.max(), 2)}."
    caption = (
        "The baseline hazard: that of a patient whose predictors are all at their means, with a pointwise 95% band. "
        f"The top of the figure may cut the band off. {peak}"
    )
    with page.drawing("baseline", caption, f"The baseline hazard over time. {peak}", height=2.6) as (ax,):
        plots.baseline(model, ax, labels=page.labels)
    page.say(
        "baseline_table",
        "The table baseline.csv has two baselines, which must not be mixed. Its columns that end in _at_zero go with "
        "the predictors as they are. Those that end in _at_means go with the predictors less their means, which are in "
        "covariate_means.csv. The column estimate is at zero, and hazard, lower and upper are at the means.",
    )
    if model.time_unit:
        curve = curve.assign(time=[model.clock.label(period) for period in curve.index])
    page.record.table("baseline", curve)
    page.record.table("covariate_means", _covariate_means(model))


def _covariate_means(model: Model) -> pd.DataFrame:
    names = pd.Index([column.name for column in model.design.columns], name="term")
    return pd.DataFrame({"mean": model.learning.covariate_means[: len(names)], "coefficient": model.gamma}, names)


def _curves(page: Page, model: Model) -> None:
    terms = list(model.design.bases)
    caption = (
        "The curved effects on the linear predictor, with pointwise 95% bands. Each is centred, so that its mean over "
        "the patients is 0. A spline is drawn from its first knot to its last."
    )
    if _has_interactions(model):
        caption += " A curve that is also in an interaction is shown where its partner is 0 or at its reference."
    alt = f"Curves with bands for {in_a_row(_term(model, term, page.labels) for term in terms)}."
    with page.drawing("smooth_effects", caption, alt, len(terms), width=width_for(len(terms))) as axes:
        for ax, term in zip(axes, terms, strict=True):
            plots.smooth_effect(model, ax, term=term, labels=page.labels)
            ax.set_xlabel(short(_variable(model.design.encodings[term], page.labels)))
            df = model.term_edf.get(term, len(model.design.terms[term]))
            ax.set_title(f"{fixed(df, 1)} degrees of freedom")
        label_once(axes)

    penalised = list(model.design.smooths)
    unpenalised = [term for term in terms if term not in penalised]
    for name, own_terms in (("smooth_effects", penalised), ("spline_effects", unpenalised)):
        if own_terms:
            effects = {term: model.smooth_effect(term) for term in own_terms}
            page.record.table(name, pd.concat(effects, names=["term"]))


def _varying(page: Page, model: Model) -> None:
    effects = model.varying_effects()
    terms = list(effects.index.unique("term"))
    caption = "Effects that change over time, with pointwise 95% bands. The dashed line marks no effect."
    if model.design.bases:
        caption += " For a predictor that also has a curved effect, this is the change from that curve."
    alt = f"Curves over time with bands for {in_a_row(map(page.label, terms))}."
    with page.drawing("varying_effects", caption, alt, len(terms), width=width_for(len(terms))) as axes:
        for ax, term in zip(axes, terms, strict=True):
            plots.varying_effect(model, ax, term=term, labels=page.labels)
        label_once(axes)
    page.record.table("varying_effects", effects)


def engine_agreement(page: Page, exact: Model, peer: Model, engine: str, sample: Cohort) -> None:
    """Say whether another engine's fit of the same patients is that of subcal's own solver."""
    coefficient_gaps = exact.coefficients["estimate"] - peer.coefficients["estimate"]
    hazard_gaps = exact.predict_hazard(sample) - peer.predict_hazard(sample)
    gaps = {
        "coefficients": float(np.abs(coefficient_gaps.to_numpy()).max(initial=0)),
        "hazards": float(np.abs(hazard_gaps).max()),
    }
    page.summary["engine_check"] = {"engine": engine, "patients": exact.learning.patients, **gaps}
    fitted = f"Both fitted {count(exact.learning.patients, 'patient')}."
    if max(gaps.values()) < _AGREEMENT:
        text = f"{fitted} No coefficient and no predicted hazard differs by as much as {_AGREEMENT:.5f}."
        page.say("engine_check", text, f"{engine} and the exact solver agree.")
    else:
        sizes = " and ".join(f"{name} by up to {significant(gap, 2)}" for name, gap in gaps.items())
        page.warn([f"{engine} and the exact solver differ: {sizes}. {fitted}"])
