"""One factor of a formula, such as log(age). It is checked and interpreted here; Python never runs it."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.files.cells import tidy

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
}
_LEARNED = ("center", "scale")
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.USub: np.negative, ast.UAdd: np.positive, ast.Eq: np.equal, ast.NotEq: np.not_equal},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}
# Transforms that yield several columns, with their options in order.
BASES = {
    "C": ("reference",),
    "factor": ("reference",),
    "poly": ("degree",),
    "bs": ("df", "degree"),
    "cr": ("df",),
    "s": ("n_splines", "smoothing"),
}

# A column's name, a number, or (operation, *operands).
Tree = str | float | tuple[Any, ...]


@dataclass(frozen=True)
class Factor:
    text: str
    tree: Tree
    basis: str | None = None
    options: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def columns(self) -> list[str]:
        return _columns(self.tree)


def _columns(tree: Tree) -> list[str]:
    if isinstance(tree, tuple):
        return [name for operand in tree[1:] for name in _columns(operand)]
    return [tree] if isinstance(tree, str) else []


def parse_factor(text: str) -> Factor:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    def refusal() -> InputError:
        bases = ", ".join(f"{name}(x, {', '.join(options)})" for name, options in BASES.items())
        return InputError(
            f"The formula cannot use {text!r}. It may hold column names (in backticks if they have spaces "
            f"or signs), numbers, + - * / **, comparisons, and {listing([*_FUNCTIONS, *_LEARNED])}; and "
            f"as the outermost function {bases}."
        )

    def name_of(node: ast.expr) -> str:
        match node:
            case ast.Name(id=name):
                return quoted.get(name, name)
            case ast.Attribute(value=owner, attr=name):  # Only a name with a dot, as R writes them.
                return f"{name_of(owner)}.{name}"
        raise refusal()

    def convert(node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], convert(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], convert(left), convert(right)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], convert(left), convert(right)
            case ast.Call(func=function, args=[argument], keywords=[]):
                name = name_of(function).removeprefix("np.")
                if name in _FUNCTIONS or name in _LEARNED:
                    return _FUNCTIONS.get(name, name), convert(argument)
        return tidy(name_of(node))

    try:
        root = ast.parse(re.sub("`([^`]*)`", stand_in, text), mode="eval").body
        match root:
            case ast.Call(func=ast.Name(id=basis), args=[argument, *rest]) if basis in BASES:
                given = [*zip(BASES[basis], rest, strict=False), *((k.arg, k.value) for k in root.keywords)]
                options = {str(name): ast.literal_eval(value) for name, value in given}
                if len(options) < len(rest) + len(root.keywords) or set(options) - set(BASES[basis]):
                    raise refusal()
                return Factor(text, convert(argument), "C" if basis == "factor" else basis, options)
        return Factor(text, convert(root))
    except (SyntaxError, ValueError, TypeError, RecursionError, OverflowError):
        raise refusal() from None


def evaluate(tree: Tree, column: Callable[[str], np.ndarray], moments: list[list[float]]) -> np.ndarray:
    """The factor's values. `moments` has a mean and a divisor for each center and scale, or is filled in."""
    used = 0

    def visit(node: Tree) -> Any:
        nonlocal used
        if not isinstance(node, tuple):
            return column(node) if isinstance(node, str) else node
        operands = [visit(operand) for operand in node[1:]]
        if node[0] not in _LEARNED:
            return np.asarray(node[0](*operands), dtype=float)
        if used == len(moments):
            spread = np.std(operands[0], ddof=1) if node[0] == "scale" else 1
            moments.append([float(np.mean(operands[0])), float(spread) or 1.0])
        mean, divisor = moments[used]
        used += 1
        return (operands[0] - mean) / divisor

    if isinstance(tree, str):
        return column(tree)
    with np.errstate(all="ignore"):
        return np.asarray(visit(tree))
