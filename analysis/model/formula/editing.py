"""Writing formulas: a term added to one, or put in the place of others."""

import keyword
import re
from typing import NamedTuple

from analysis.model.formula.expression import Factor
from analysis.model.formula.terms import parse_formula, varying_factors


def quoted(column: str) -> str:
    return column if column.isascii() and column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def spelling(factor: Factor) -> str:
    return quoted(factor.text) if factor.text == factor.tree else factor.text


def inner_text(factor: Factor) -> str:
    """The x of a basis such as s(x, 5), as a term of its own."""
    if factor.basis is None:
        return spelling(factor)
    if isinstance(factor.tree, str):
        return quoted(factor.tree)
    # Functions inside take one argument, so the first comma outside backticks ends it.
    inner = re.findall(r"(?:`[^`]*`|[^,`])+", factor.text[factor.text.index("(") + 1 : -1])[0]
    return inner if re.fullmatch(r"\w+\([^()]*\)", inner) else f"I({inner})"


class Edit(NamedTuple):
    """A new term, and the main effects that it replaces."""

    term: str
    replaces: tuple[Factor, ...] = ()

    def applied_to(self, formula: str) -> str:
        terms = parse_formula(formula)
        if not self.replaces:
            return f"{formula.strip()} + {self.term}" if terms else self.term
        texts = [
            self.term if len(term) == 1 and term[0] in self.replaces else ":".join(map(spelling, term))
            for term in terms
        ]
        return " + ".join(
            dict.fromkeys([*texts, *(f"varying({spelling(factor)})" for factor in varying_factors(formula))])
        )
