"""Writing formulas: a term added to one, or put in the place of others."""

import keyword
import re
from typing import NamedTuple

from analysis.model.formula.expression import Factor
from analysis.model.formula.terms import parse_formula, varying_factors

_UP_TO_A_COMMA = re.compile(r"(?:`[^`]*`|[^,`])+")
_ONE_CALL = re.compile(r"\w+\([^()]*\)")


def quoted(column: str) -> str:
    """A column's name as a formula needs it, in backticks unless it is a plain word."""
    is_plain = column.isascii() and column.isidentifier() and not keyword.iskeyword(column)
    return column if is_plain else f"`{column}`"


def spelling(factor: Factor) -> str:
    """A factor as it is written in a formula."""
    is_column = factor.text == factor.tree
    return quoted(factor.text) if is_column else factor.text


def inner_text(factor: Factor) -> str:
    """The x of a basis such as s(x, 5), as a term of its own."""
    if factor.basis is None:
        return spelling(factor)
    if isinstance(factor.tree, str):
        return quoted(factor.tree)
    arguments = factor.text[factor.text.index("(") + 1 : -1]
    # Functions inside take one argument, so the first comma outside backticks ends it.
    inner = _UP_TO_A_COMMA.findall(arguments)[0]
    return inner if _ONE_CALL.fullmatch(inner) else f"I({inner})"


class Edit(NamedTuple):
    """A new term, and the main effects that it replaces."""

    term: str
    replaces: tuple[Factor, ...] = ()

    def applied_to(self, formula: str) -> str:
        terms = parse_formula(formula)
        if not terms:
            return self.term
        if not self.replaces:
            return f"{formula.strip()} + {self.term}"
        texts = []
        for term in terms:
            is_replaced = len(term) == 1 and term[0] in self.replaces
            texts.append(self.term if is_replaced else ":".join(map(spelling, term)))
        for factor in varying_factors(formula):
            texts.append(f"varying({spelling(factor)})")
        return " + ".join(dict.fromkeys(texts))
