"""An equation's terms and figures as a reader sees them."""

import re

import pandas as pd

from analysis.model.published.equation import Equation
from analysis.model.published.line import Line
from analysis.model.published.plain_terms import number_text
from analysis.model.published.strata import Stratum
from analysis.model.published.terms import Term
from analysis.report.page import Page

_SIGNS = {"**2": "²", "**3": "³", "**": "^", "*": "×", "-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}


def equation_caption(page: Page) -> str:
    return (
        f"The full equation for the risk of {page.event}: risk = 1 − S ^ exp(L − C), where L is the sum of "
        "coefficient × term."
    )


def labelled_figures(page: Page, equation: Equation) -> pd.DataFrame:
    """Every figure of the equation by its term's label, with a column for each stratum."""
    columns = {}
    for stratum in equation.strata:
        conditions = [f"{page.label(part.factor.text)}: {part.level}" for part in stratum.conditions]
        header = ", ".join(conditions) or "Coefficient or value"
        columns[header] = _figures_of(page, stratum)
    return pd.concat(columns, axis="columns", sort=False).rename_axis("Term")


def _figures_of(page: Page, stratum: Stratum) -> pd.Series:
    figures = {}
    for term in stratum.terms:
        name = term_name(page, term)
        # Two columns may have been given one label.
        figures[term.text if name in figures else name] = term.coefficient
    figures["Centring constant C"] = stratum.centring
    for time, survival in stratum.baseline_survival.items():
        figures[f"Baseline survival S, by {page.time(time)}"] = survival
    if stratum.recalibration != Line():
        for part, value in stratum.recalibration.content.items():
            figures[f"Recalibration {part}, on the cloglog scale"] = value
    return pd.Series(figures)


def figure_text(value: float, digits: int | None = None) -> str:
    return number_text(value, digits).replace("-", "−")


def term_name(page: Page, term: Term) -> str:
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
