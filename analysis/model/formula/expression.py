"""One factor of a formula, such as log(age). It is checked and interpreted here; Python never runs it."""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import tidy
from analysis.model.formula.bases import BASES
from analysis.model.formula.bases.basis import Options
from analysis.model.formula.bases.knots import BOUNDARY

_FUNCTIONS: dict[str, np.ufunc] = {
    "I": np.positive,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "asinh": np.arcsinh,
}
# Functions that learn a mean, and a standard deviation, from the learning sample.
_LEARNED = ("center", "scale")
_OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# The functions that yield several columns, and so can only be outermost, each with its options in order.
_OUTERMOST = {"C": ("reference",), "factor": ("reference",)} | {name: basis.options for name, basis in BASES.items()}
# Python reads no dot in an option's name.
PYTHON_BOUNDARY = BOUNDARY.replace(".", "_")


class Operation(NamedTuple):
    """A function of numpy's, or the name of a learned one, and what it is applied to."""

    function: np.ufunc | str
    operands: tuple["Tree", ...]


# A column's name, a number, or an operation on other trees.
Tree = str | float | Operation


@dataclass(frozen=True)
class Factor:
    """In bs(log(age), df=5), the `tree` is log(age), the `basis` is "bs", and the `options` hold df.

    The basis of a category that is written C(x) or factor(x) is "C".
    """

    text: str
    tree: Tree
    basis: str | None = None
    options: Options = field(default_factory=dict, compare=False)

    @property
    def columns(self) -> list[str]:
        return [node for node in _nodes(self.tree) if isinstance(node, str)]

    @property
    def learned_functions(self) -> int:
        """How many times it uses center() or scale()."""
        return sum(isinstance(node, Operation) and node.function in _LEARNED for node in _nodes(self.tree))


def _nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    if isinstance(tree, Operation):
        for operand in tree.operands:
            yield from _nodes(operand)


def parse_factor(text: str) -> Factor:
    """Read a factor with Python's parser, and refuse everything but names, numbers and the known functions."""
    try:
        return _Parser(text).factor()
    except (SyntaxError, ValueError, TypeError, RecursionError, OverflowError):
        outermost = ", ".join(f"{name}(x, {', '.join(options)})" for name, options in _OUTERMOST.items())
        raise InputError(
            f"The formula cannot use {text!r}. It may hold column names (in backticks if they have spaces "
            f"or signs), numbers, + - * / **, comparisons, and {listing([*_FUNCTIONS, *_LEARNED])}; and "
            f"as the outermost function {outermost}."
        ) from None


class _Parser:
    """Turns Python's syntax tree into a factor. Whatever it does not know raises a ValueError."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._quoted: dict[str, str] = {}

    def factor(self) -> Factor:
        code = re.sub("`([^`]*)`", self._stand_in, self._text)
        code = code.replace(f"{BOUNDARY}=", f"{PYTHON_BOUNDARY}=")
        root = ast.parse(code, mode="eval").body
        match root:
            case ast.Call(func=ast.Name(id=function), args=[argument, *_]) if function in _OUTERMOST:
                basis = "C" if function == "factor" else function
                return Factor(self._text, self._tree(argument), basis, self._options(root, _OUTERMOST[function]))
        return Factor(self._text, self._tree(root))

    def _stand_in(self, quoted: re.Match[str]) -> str:
        """A name that Python can read, for one in backticks."""
        name = f"_quoted_{len(self._quoted)}_"
        self._quoted[name] = quoted[1]
        return name

    def _options(self, call: ast.Call, known: tuple[str, ...]) -> Options:
        by_position = call.args[1:]
        given = dict(zip(known, by_position, strict=False))
        for keyword in call.keywords:
            given[BOUNDARY if keyword.arg == PYTHON_BOUNDARY else str(keyword.arg)] = keyword.value
        if len(given) < len(by_position) + len(call.keywords):
            raise ValueError("there are too many options, or one is given twice")
        if set(given) - set(known):
            raise ValueError("an option is unknown")
        return {name: self._constant(value) for name, value in given.items()}

    def _constant(self, node: ast.expr) -> object:
        """A number, a text, or a list, which may be written as R's c(1, 2)."""
        match node:
            case ast.Call(func=ast.Name(id="c"), args=items, keywords=[]):
                return [ast.literal_eval(item) for item in items]
        return ast.literal_eval(node)

    def _tree(self, node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.UnaryOp(op=operator, operand=operand):
                return self._operation(operator, operand)
            case ast.BinOp(left=left, op=operator, right=right):
                return self._operation(operator, left, right)
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                return self._operation(comparison, left, right)
            case ast.Call(func=function, args=[argument], keywords=[]):
                name = self._name(function).removeprefix("np.")
                if name in _FUNCTIONS:
                    return Operation(_FUNCTIONS[name], (self._tree(argument),))
                if name in _LEARNED:
                    return Operation(name, (self._tree(argument),))
        return tidy(self._name(node))

    def _operation(self, operator: ast.AST, *operands: ast.expr) -> Operation:
        if type(operator) not in _OPERATORS:
            raise ValueError("the operator is unknown")
        return Operation(_OPERATORS[type(operator)], tuple(map(self._tree, operands)))

    def _name(self, node: ast.expr) -> str:
        match node:
            case ast.Name(id=name):
                return self._quoted.get(name, name)
            case ast.Attribute(value=before_dot, attr=name):  # Only a name with a dot, as R writes them.
                return f"{self._name(before_dot)}.{name}"
        raise ValueError("this is no name")


def evaluate(tree: Tree, column: Callable[[str], np.ndarray], moments: list[list[float]]) -> np.ndarray:
    """The factor's values, given a function that looks up a column.

    `moments` has a mean and a divisor for each center() and scale(), innermost first. If it is empty, they are learned
    from these values and added to it.
    """
    if isinstance(tree, str):
        return column(tree)
    known_moments = iter(list(moments))

    def value_of(node: Tree) -> np.ndarray:
        if isinstance(node, str):
            return column(node)
        if not isinstance(node, Operation):
            return np.asarray(node)
        operands = [value_of(operand) for operand in node.operands]
        if isinstance(node.function, np.ufunc):
            return np.asarray(node.function(*operands), dtype=float)
        mean_and_divisor = next(known_moments, None)
        if mean_and_divisor is None:
            mean_and_divisor = _learn_moments(node.function, operands[0])
            moments.append(mean_and_divisor)
        mean, divisor = mean_and_divisor
        return (operands[0] - mean) / divisor

    # The caller refuses what is not finite, and names the row.
    with np.errstate(all="ignore"):
        return value_of(tree)


def _learn_moments(function: str, values: np.ndarray) -> list[float]:
    spread = float(np.std(values, ddof=1)) if function == "scale" else 1.0
    return [float(np.mean(values)), spread or 1.0]
