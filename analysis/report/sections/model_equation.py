"""The fitted model as an equation that others can use, with one made-up patient worked by hand."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.files.table import Table, read_table
from analysis.model.fitted import Model
from analysis.model.formula.terms import complete_rows, formula_columns
from analysis.model.predictor import Predictor, capabilities
from analysis.model.published.equation import Equation
from analysis.model.published.written import INSTEAD, equation_of
from analysis.report.numbers import percent
from analysis.report.page import Page
from analysis.report.sections.equation_words import equation_caption, figure_text, labelled_figures, term_name

# The printed figures get so many digits that no patient's risk is off by more than this.
_TOLERANCE = 5e-5
_DIGITS = range(4, 13)
_SAMPLE = 2000
_FEWEST_WITH_CONDITIONS = 10
_DECIMALS_OF_PRODUCTS = 5


def model_equation(page: Page, predictor: Predictor, cohort: Cohort, times: Sequence[int]) -> None:
    """Show the equation for the risks by `times`, and save it as equation.yaml. The cohort gives typical values."""
    model = capabilities(predictor).model
    try:
        if model is None:
            raise InputError(f"This kind of model has no single equation for the risk. {INSTEAD}")
        exact = equation_of(model, times)
        printed = _printable(model, exact, cohort)
    except InputError as error:
        page.say("model_equation", str(error), "No equation.")
        return
    if page.synthetic:
        exact = replace(exact, published={"name": "Fitted to synthetic data", **exact.published})

    _figures(page, printed, model)
    with page.optional("The worked example"):
        _worked_example(page, printed, *_made_up_patient(model, cohort))
    with page.optional("The file equation.yaml"):
        page.record.write("equation.yaml", exact.save)
        text = (
            "The file equation.yaml holds this equation with all its digits. To validate it in other patients, pass "
            "it to subcal validate with --equation."
        )
        page.say("equation_file", text)


def _printable(model: Model, exact: Equation, cohort: Cohort) -> Equation:
    """The equation with the fewest digits that give these patients' risks."""
    complete = cohort.subset(complete_rows(model.formula, cohort.table))
    if not len(complete):
        return exact
    table = complete.subset(slice(None, None, 1 + len(complete) // _SAMPLE)).table
    risks = exact.risks(table).values
    for digits in _DIGITS:
        rounded = equation_of(model, exact.times, digits)
        if np.abs(rounded.risks(table).values - risks).max() < _TOLERANCE:
            return rounded
    return exact


def _figures(page: Page, equation: Equation, model: Model) -> None:
    stratum = equation.strata[0]
    sentences = [
        f"A patient's risk of {page.event} by time t is 1 − S(t) ^ exp(L − C). L is the sum of each term's value "
        "times its coefficient, C is the centring constant, and S(t) is the baseline survival by that time."
    ]
    if any(part.level is not None for part in stratum.parts):
        sentences.append("A category has the value 1 if the patient is in it, and 0 if not.")
    if any(re.search("[<>=]", part.factor.text) for part in stratum.parts):
        sentences.append("A comparison has the value 1 if it is true, and 0 if not.")
    if any("log(" in part.factor.text for part in stratum.parts):
        sentences.append("The logarithm is the natural one.")
    if any("asinh(" in part.factor.text for part in stratum.parts):
        sentences.append("asinh(z) is the inverse hyperbolic sine, the natural logarithm of z + √(z² + 1).")
    if model.missing != "drop":
        sentences.append("The equation is for patients who have every covariate.")
    page.say("model_equation", " ".join(sentences), "The equation.")

    figures = labelled_figures(page, equation)
    table = pd.DataFrame({"term": figures.index, "figure": figures.iloc[:, 0].to_numpy()})
    page.table("model_equation", table, equation_caption(page), figures.map(figure_text))


def _made_up_patient(model: Model, cohort: Cohort) -> tuple[Table, list[str]]:
    """A plausible patient for whom few terms are 0, and the names of the 0/1 columns.

    Each measurement is at its rounded upper quartile, and each category at its last level.
    """
    encodings = model.design.encodings.values()
    last_levels = {each.factor.tree: each.levels[-1] for each in encodings if each.levels}
    values: dict[str, object] = {}
    indicators = {}
    for name in formula_columns(model.formula):
        if name in last_levels:
            values[name] = last_levels[name]
            continue
        numbers = cohort.table.numbers(name)
        known = numbers[~np.isnan(numbers)]
        if np.isin(known, [0, 1]).all():
            indicators[name] = numbers == 1
            values[name] = 0
        else:
            values[name] = _rounded(np.quantile(known, 0.75, method="higher"), known.std())
    for name in _common_conditions(pd.DataFrame(indicators)):
        values[name] = 1
    return read_table(pd.DataFrame([values]), keep_empty_rows=True), list(indicators)


def _common_conditions(has_condition: pd.DataFrame) -> list[str]:
    """The commonest condition and its commonest companion. Others may exclude them, as two kinds of surgery do."""
    chosen = []
    for _ in range(2):
        counts = has_condition.sum()
        if counts.empty or counts.max() < _FEWEST_WITH_CONDITIONS:
            break
        name = str(counts.idxmax())
        chosen.append(name)
        has_condition = has_condition[has_condition[name]].drop(columns=name)
    return chosen


def _described(page: Page, patient: Table, indicators: list[str]) -> str:
    facts = []
    absent = []
    for name, value in patient.frame.iloc[0].items():
        if name not in indicators:
            facts.append(f"{page.label(name)}: {label(value)}")
        elif value:
            facts.append(f"{page.label(name)}: yes")
        else:
            absent.append(name)
    if len(absent) == 1:
        facts.append(f"{page.label(absent[0])}: no")
    elif absent:
        facts.append("every other condition: no")
    return "; ".join(facts)


def _rounded(value: float, spread: float) -> float:
    """To about a tenth of the spread, but never to 0, which a logarithm could not take."""
    decimals = 1 - math.floor(math.log10(spread)) if spread > 0 else 2
    return round(float(value), decimals) or float(f"{value:.2g}")


def _worked_example(page: Page, equation: Equation, patient: Table, indicators: list[str]) -> None:
    """Each step uses the printed result of the last, as a reader with a pocket calculator would."""
    stratum = equation.strata[0]
    rows = []
    for term in stratum.terms:
        value = float(term.values(patient)[0])
        product = round(term.coefficient * value, _DECIMALS_OF_PRODUCTS)
        if value and term.coefficient:
            rows.append((term_name(page, term), value, term.coefficient, product))
    table = pd.DataFrame(rows, columns=["term", "value", "coefficient", "product"])
    total = round(float(table["product"].sum()), _DECIMALS_OF_PRODUCTS)
    ratio = float(f"{math.exp(total - stratum.centring):.5g}")

    centring = figure_text(stratum.centring) if stratum.centring >= 0 else f"({figure_text(stratum.centring)})"
    sentences = [
        f"Take a made-up patient ({_described(page, patient, indicators)}).",
        "The products of value and coefficient add up to "
        f"L = {figure_text(total)}, so exp(L − C) = exp({figure_text(total)} − {centring}) = {figure_text(ratio)}.",
    ]
    risks = {}
    for time, survival in stratum.baseline_survival.items():
        risks[time] = 1 - survival**ratio
        power = f"{figure_text(survival)} ^ {figure_text(ratio)}"
        sentences.append(f"The risk by {page.time(time)} is 1 − {power} = {percent(risks[time], 1)}.")
    page.summary["worked_example"] = {"patient": patient.frame.iloc[0].to_dict(), "risks": risks}
    page.say("worked_example", " ".join(sentences), "A worked example.")

    shown = pd.DataFrame(
        {
            "Term": table["term"],
            "Value": [figure_text(value, 10) for value in table["value"]],
            "Coefficient": table["coefficient"].map(figure_text),
            "Product": table["product"].map(figure_text),
        }
    )
    caption = "The made-up patient's terms. Those that add 0 are left out."
    page.table("worked_example", table, caption, shown, "The worked example, term by term")
