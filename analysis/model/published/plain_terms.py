"""A fitted model's factors in the plain terms of an equation: no scale(), and splines as truncated powers."""

import keyword
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial

from analysis.base.errors import InputError
from analysis.data.files.cells import has_twins
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.expression import Operation, Tree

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
# A power that changes a column by less than this share of its range is rounding error.
_NEGLIGIBLE = 1e-11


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
        return _truncated_powers(encoding, speller.spell(tree), digits)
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


def _truncated_powers(encoding: Encoding, x: str, digits: int | None) -> list[Sum]:
    """A piecewise polynomial f is its first piece, plus at each knot k what the next piece adds to the last:

    f(x) = p_0(x) + sum over k and j of c_kj (x > k) (x - k)^j, where c_kj is the jump of the j-th derivative at k,
    over j!. A smooth spline jumps only in its highest derivative, which leaves one term for each knot.
    """
    if encoding.pieces is None:
        raise InputError(f"The curve {encoding.factor.text} cannot be written out in powers.")
    knots, degree, scale = encoding.pieces
    knots = np.unique(knots)
    if scale:
        # A long-tailed value's curve is a polynomial on this scale, which then takes the place of x.
        x = f"asinh({_minus(x, scale.centre, digits)} / {number_text(scale.width, digits)})"
        knots = scale(knots)
    span = knots[-1] - knots[0]
    edges = np.concatenate([[knots[0] - span], knots, [knots[-1] + span]])
    widths = np.diff(edges)
    # Points inside each piece, just enough to fix its polynomial.
    points = edges[:-1, None] + np.outer(widths, (np.arange(degree + 1) + 0.5) / (degree + 1))
    original = scale.inverse(points) if scale else points
    columns = encoding.expand(original.ravel()).reshape(-1, *points.shape)
    powers = np.arange(degree + 1)

    sums = []
    for column in columns:
        pieces = [Polynomial.fit(where, values, degree) for where, values in zip(points, column, strict=True)]
        negligible = _NEGLIGIBLE * np.abs(column).max()
        total = _first_piece(pieces[0], x, knots, negligible)
        for number, knot in enumerate(knots):
            jumps = _taylor(pieces[number + 1], knot) - _taylor(pieces[number], knot)
            effects = np.abs(jumps) * widths[number : number + 2].min() ** powers
            beyond = f"({x} > {number_text(knot, digits)})"
            for power in powers[1:]:
                term = f"I({beyond} * {_power(_minus(x, knot, digits), power)})"
                # With very few digits, two knots can print alike.
                total[term] = total.get(term, 0) + (jumps[power] if effects[power] > negligible else 0)
        sums.append(total)

    # Every column lists the same terms, so that the equation has them in the order of the knots.
    used = set()
    for total in sums:
        used |= {term for term, multiplier in total.items() if multiplier}
    return [_only(total, used) for total in sums]


def _only(total: Sum, terms: set[str]) -> Sum:
    return {term: multiplier for term, multiplier in total.items() if term in terms}


def _first_piece(piece: Polynomial, x: str, knots: np.ndarray, negligible: float) -> Sum:
    """In x itself, and in the higher powers of x less a round number near the middle."""
    span = knots[-1] - knots[0]
    centre = round(float(knots[0] + span / 2), 1 - int(np.floor(np.log10(span))))
    coefficients = _taylor(piece, centre)
    matters = np.abs(coefficients) * span ** np.arange(len(coefficients)) > 100 * negligible
    if not matters[2:].any():
        slope = coefficients[1] * matters[1]
        constant = float(piece(knots[0]) - slope * knots[0])
        return {"": constant, _as_term(x): slope}

    total = {"": coefficients[0] - coefficients[1] * centre, _as_term(x): coefficients[1]}
    for power in range(2, len(coefficients)):
        total[f"I({_power(_minus(x, centre, None), power)})"] = coefficients[power]
    return total


def _taylor(polynomial: Polynomial, point: float) -> np.ndarray:
    """Its coefficients in powers of (x - point)."""
    powers = range(len(polynomial.coef))
    return np.array([polynomial.deriv(power)(point) / math.factorial(power) for power in powers])
