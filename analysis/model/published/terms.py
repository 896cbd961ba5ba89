"""One term of an equation: a product of expressions and of categories such as ward[Surgical]."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import code_key, label
from analysis.data.files.table import Table
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.expression import Factor, evaluate, parse_factor

_BETWEEN_COLONS = re.compile(r"(?:`[^`]*`|\[`[^`]*`\]|\[[^\]]*\]|[^:])+")
# "T." is how subcal and other software print a category's coefficient. Backticks let a level hold brackets.
_CATEGORY = re.compile(r"(?P<factor>.+?)\[(?:T\.)?(?P<level>`[^`]+`|[^\]`]+)\]")
# How papers print what a formula spells in plain signs.
_PRINTED = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·∗", "*"),
    **{"÷": "/", "^": "**", "²": "**2", "³": "**3", "≤": "<=", "≥": ">=", "≠": "!=", "\xa0": " ", "\u2009": " "},
}
_QUOTED = re.compile(r"(`[^`]*`)")


@dataclass(frozen=True)
class Part:
    """A factor's value or, with a `level`, whether the patient is in that category."""

    factor: Factor
    level: str | None = None

    def values(self, table: Table) -> np.ndarray:
        if self.level is None:
            self._require_numbers(table)
            return Encoding(self.factor).numbers(table)
        codes, levels = categories(self.factor, table)
        is_this_level = np.array([code_key(level) == code_key(self.level) for level in levels])
        return is_this_level[codes]

    def _require_numbers(self, table: Table) -> None:
        for name in self.factor.columns:
            if table.column(name).dtype.kind != "f" and name not in table.value_labels:
                levels = categories(Factor(name, name), table)[1]
                raise InputError(
                    f"The equation takes {name!r} as a number, but it holds {listing(levels, 5)}. Give each category "
                    f"a coefficient, as in {name}[{levels[0]}], with 0 for the reference."
                )


@dataclass(frozen=True)
class Term:
    """A product of `parts`, as the file spells it in `text`, with its coefficient."""

    text: str
    parts: tuple[Part, ...]
    coefficient: float

    def values(self, table: Table) -> np.ndarray:
        return np.prod([part.values(table) for part in self.parts], axis=0)


def categories(factor: Factor, table: Table) -> tuple[np.ndarray, list[str]]:
    """Each patient's position among the factor's distinct values, and those values."""
    if isinstance(factor.tree, str):
        codes, distinct = pd.factorize(table.column(factor.tree, as_codes=True))
    else:
        codes, distinct = pd.factorize(pd.Series(Encoding(factor).numbers(table)))
    return codes, [label(value) for value in distinct]


def fixed_factor(text: str) -> Factor:
    """A factor that learns nothing from the patients at hand."""
    try:
        factor = parse_factor(_in_plain_signs(text).strip())
    except InputError:
        if re.search(r"\d,\d", text):
            raise InputError(f"the term {text!r} has a decimal comma. Write it with a decimal point.") from None
        raise InputError(
            f"the term {text!r} cannot be read. It may hold column names (in backticks if they have spaces or "
            "signs), numbers, + - * / **, comparisons, log, exp, sqrt and abs, or be a category such as sex[male]."
        ) from None
    # Evaluating a factor collects the means that its center() and scale() would learn.
    moments: list[list[float]] = []
    evaluate(factor.tree, lambda _: np.arange(2.0), moments)
    if factor.basis or moments:
        raise InputError(
            f"the term {text!r} would depend on the cohort at hand. Write it out with the paper's numbers, as in "
            "I((age - 60) / 5), and a category as in stage[2]."
        )
    if not factor.columns:
        raise InputError(f"the term {text!r} names no column. A constant belongs under centring.")
    return factor


def _in_plain_signs(text: str) -> str:
    """Only a column's name in backticks stays as it is."""
    pieces = _QUOTED.split(text)
    for position in range(0, len(pieces), 2):
        plain = pieces[position].translate(str.maketrans(_PRINTED))
        pieces[position] = re.sub(r"\bln\(", "log(", plain)
    return "".join(pieces)


def parse_parts(text: str) -> tuple[Part, ...]:
    parts = []
    for piece in _BETWEEN_COLONS.findall(text) or [text]:
        category = _CATEGORY.fullmatch(piece.strip())
        if category:
            parts.append(Part(fixed_factor(category["factor"]), category["level"].strip("`")))
        else:
            parts.append(Part(fixed_factor(piece)))
    return tuple(parts)


def require_listed(parts: list[Part], table: Table, where: str) -> None:
    """Refuse a category that the equation does not name, since a misspelt one would pass for the reference."""
    named = [part for part in parts if part.level is not None]
    factors = {part.factor.tree: part.factor for part in named}
    for tree, factor in factors.items():
        listed = dict.fromkeys(str(part.level) for part in named if part.factor.tree == tree)
        known = {code_key(level) for level in listed}
        present = categories(factor, table)[1]
        unlisted = [level for level in present if code_key(level) not in known]
        if unlisted:
            raise InputError(
                f"{factor.text!r} holds {listing(unlisted, 5)} in {table.name}, but the equation's {where} name only "
                f"{listing(listed)}. Use the same codes in both, and name every category; a reference category "
                "has the coefficient 0."
            )
