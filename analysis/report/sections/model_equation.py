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
from analysis.model.published.plain_terms import number_text
from analysis.model.published.terms import Term
from analysis.model.published.written import INSTEAD, equation_of
from analysis.report.numbers import percent
from analysis.report.page import Page

# The printed figures get so many digits that no patient's risk is off by more than this.
_TOLERANCE = 5e-5
_DIGITS = range(4, 13)
_SAMPLE = 2000
_FEWEST_WITH_CONDITIONS = 10
_DECIMALS_OF_PRODUCTS = 5
_SIGNS = {"**2": "²", "**3": "³", "**": "^", "*": "×", "-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}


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


def _text(value: float, digits: int | None = None) -> str:
    return number_text(value, digits).replace("-", "−")


def _term_name(page: Page, term: Term) -> str:
    """In the labels of its columns, and in the signs of arithmetic."""
    names = []
    for part in term.parts:
        name = _expression(page, part.factor.text, part.factor.columns)
        if part.level is not None:
            name = f"{name}: {part.level}"
        needs_brackets = len(term.parts) > 1 and (part.level is not None or part.factor.text.startswith("I("))
        names.append(f"({name})" if needs_brackets else name)
    return " × ".join(names)


def _expression(page: Page, text: str, columns: list[str]) -> str:
    if text.startswith("I("):
        text = text[2:-1]

    def replacement(match: re.Match[str]) -> str:
        token = match[0].strip("`")
        return page.label(token) if token in columns else _SIGNS.get(token, token)

    return re.sub(r"`[^`]*`|\w+|\*\*[23](?![\d.])|\*\*|[<>=!]=|[*-]", replacement, text)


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

    rows = [(_term_name(page, term), term.coefficient) for term in stratum.terms]
    rows.append(("Centring constant C", stratum.centring))
    for time, survival in stratum.baseline_survival.items():
        rows.append((f"Baseline survival S, by {page.time(time)}", survival))
    table = pd.DataFrame(rows, columns=["term", "figure"])
    shown = pd.DataFrame({"Term": table["term"], "Coefficient or value": table["figure"].map(_text)})
    caption = (
        f"The full equation for the risk of {page.event}: risk = 1 − S ^ exp(L − C), where L is the sum of "
        "coefficient × term."
    )
    page.table("model_equation", table, caption, shown)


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
            rows.append((_term_name(page, term), value, term.coefficient, product))
    table = pd.DataFrame(rows, columns=["term", "value", "coefficient", "product"])
    total = round(float(table["product"].sum()), _DECIMALS_OF_PRODUCTS)
    ratio = float(f"{math.exp(total - stratum.centring):.5g}")

    centring = _text(stratum.centring) if stratum.centring >= 0 else f"({_text(stratum.centring)})"
    sentences = [
        f"Take a made-up patient ({_described(page, patient, indicators)}).",
        "The products of value and coefficient add up to "
        f"L = {_text(total)}, so exp(L − C) = exp({_text(total)} − {centring}) = {_text(ratio)}.",
    ]
    risks = {}
    for time, survival in stratum.baseline_survival.items():
        risks[time] = 1 - survival**ratio
        sentences.append(
            f"The risk by {page.time(time)} is 1 − {_text(survival)} ^ {_text(ratio)} = {percent(risks[time], 1)}."
        )
    page.summary["worked_example"] = {"patient": patient.frame.iloc[0].to_dict(), "risks": risks}
    page.say("worked_example", " ".join(sentences), "A worked example.")

    shown = pd.DataFrame(
        {
            "Term": table["term"],
            "Value": [_text(value, 10) for value in table["value"]],
            "Coefficient": table["coefficient"].map(_text),
            "Product": table["product"].map(_text),
        }
    )
    caption = "The made-up patient's terms. Those that add 0 are left out."
    page.table("worked_example", table, caption, shown, "The worked example, term by term")
