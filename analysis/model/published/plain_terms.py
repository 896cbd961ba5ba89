"""A fitted model's factors in the plain terms of an equation: no scale(), and splines as truncated powers."""

import keyword
from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.files.cells import has_twins
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.expression import Operation, Tree
from analysis.model.published.powers import truncated_powers

# A sum of plain terms, as each term's text and its multiplier. The empty text is the constant.
Sum = dict[str, float]

_SIGNS = {
    np.add: "+",
    np.subtract: "-",
    np.multiply: "*",
    np.divide: "/",
    np.power: "**",
    np.equal: "==",
    np.not_equal: "!=",
    np.less: "<",
    np.less_equal: "<=",
    np.greater: ">",
    np.greater_equal: ">=",
}
_RENAMED = {"absolute": "abs", "arcsinh": "asinh"}


def number_text(value: float, digits: int | None = None) -> str:
    """With all its digits, or with so many significant ones. Never with an exponent."""
    return np.format_float_positional(value + 0.0, precision=digits, fractional=False, trim="-")


def category_terms(encoding: Encoding, digits: int | None) -> list[str]:
    """A term such as ward[Surgical] for each level."""
    levels = encoding.levels or []
    if has_twins(levels) or any("`" in level for level in levels):
        raise InputError(f"An equation's file cannot tell the categories of {encoding.factor.text!r} apart.")
    name = _as_term(_Speller(encoding, digits).spell(encoding.factor.tree))
    terms = []
    for level in levels:
        needs_quotes = "[" in level or "]" in level or level.startswith("T.")
        terms.append(f"{name}[`{level}`]" if needs_quotes else f"{name}[{level}]")
    return terms


def plain_sums(encoding: Encoding, digits: int | None) -> list[Sum]:
    """Each of the factor's levels or columns, as a sum of plain terms."""
    if encoding.levels:
        return [{term: 1.0} for term in category_terms(encoding, digits)]
    speller = _Speller(encoding, digits)
    tree = encoding.factor.tree
    if encoding.factor.basis:
        return _curve_sums(encoding, speller.spell(tree), digits)
    if isinstance(tree, Operation) and isinstance(tree.function, str):
        # An outermost center() or scale() goes into the coefficient and the constant.
        mean, divisor = encoding.moments[-1]
        return [{_as_term(speller.spell(tree.operands[0])): 1 / divisor, "": -mean / divisor}]
    return [{_as_term(speller.spell(tree)): 1.0}]


class _Speller:
    """Writes a factor as text, with the learned numbers in place of center() and scale().

    A result that has an operator outermost comes in brackets.
    """

    def __init__(self, encoding: Encoding, digits: int | None) -> None:
        self._moments: Iterator[list[float]] = iter(encoding.moments)
        self._digits = digits

    def spell(self, tree: Tree) -> str:
        if isinstance(tree, str):
            return tree if _is_plain_name(tree) else f"`{tree}`"
        if not isinstance(tree, Operation):
            return number_text(tree)

        # Inner functions come first among the moments, too.
        operands = [self.spell(operand) for operand in tree.operands]
        if isinstance(tree.function, str):
            mean, divisor = next(self._moments)
            centred = _minus(operands[0], mean, self._digits)
            return centred if divisor == 1 else f"({centred} / {number_text(divisor, self._digits)})"
        if tree.function is np.positive:
            return operands[0]
        if tree.function is np.negative:
            return f"(-{operands[0]})"
        if tree.function in _SIGNS:
            return f"({operands[0]} {_SIGNS[tree.function]} {operands[1]})"
        name = _RENAMED.get(tree.function.__name__, tree.function.__name__)
        return name + (operands[0] if operands[0].startswith("(") else f"({operands[0]})")


def _is_plain_name(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def _as_term(expression: str) -> str:
    return f"I{expression}" if expression.startswith("(") else expression


def _minus(expression: str, value: float, digits: int | None) -> str:
    if value == 0:
        return expression
    sign = "-" if value > 0 else "+"
    return f"({expression} {sign} {number_text(abs(value), digits)})"


def _power(expression: str, power: int) -> str:
    return expression if power == 1 else f"{expression}**{power}"


def _curve_sums(encoding: Encoding, x: str, digits: int | None) -> list[Sum]:
    """Each column of a spline or a polynomial, in truncated powers of the expression `x`."""
    if encoding.pieces is None:
        raise InputError(f"The curve {encoding.factor.text} cannot be written out in powers.")
    knots, degree, scale = encoding.pieces
    knots = np.unique(knots)
    if scale is None:
        curves = truncated_powers(encoding.expand, knots, degree)
    else:
        # A long-tailed value's curve is a polynomial on this scale, which then takes the place of x.
        x = f"asinh({_minus(x, scale.centre, digits)} / {number_text(scale.width, digits)})"
        curves = truncated_powers(lambda scaled: encoding.expand(scale.inverse(scaled)), scale(knots), degree)

    multipliers = {"": curves.first_piece[:, 0], _as_term(x): curves.first_piece[:, 1]}
    centred = _minus(x, curves.centre, None)
    for power in range(2, degree + 1):
        multipliers[f"I({_power(centred, power)})"] = curves.first_piece[:, power]
    for number, knot in enumerate(curves.knots):
        is_beyond = f"({x} > {number_text(knot, digits)})"
        excess = _minus(x, knot, digits)
        for power in range(1, degree + 1):
            term = f"I({is_beyond} * {_power(excess, power)})"
            # With very few digits, two knots can print alike.
            multipliers[term] = multipliers.get(term, 0) + curves.jumps[:, number, power]

    table = pd.DataFrame(multipliers)
    is_used = table.any()
    return table.loc[:, is_used].to_dict("records")
