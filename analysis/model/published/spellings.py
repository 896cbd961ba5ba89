"""Whether differently spelt terms mean the same, as `age - 60` and `I(age - 60)`, or `I(x * z)` and `z:x` do.

Terms are compared by their values at many made-up points, which needs no algebra.
"""

import itertools
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from analysis.data.files.cells import code_key
from analysis.model.formula.expression import Operation, Tree, evaluate
from analysis.model.published.terms import Part, parse_parts

_SIZES = np.geomspace(1e-4, 1e7, 500)
_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)


def same_terms(texts: list[str]) -> Iterator[tuple[str, str]]:
    """Each pair of these terms that are one term, in the order given."""
    parts = {text: parse_parts(text) for text in texts}
    for group in _with_same_columns(parts):
        points = _points(group)
        values = {text: _product(parts[text], points) for text in group}
        for first, second in itertools.combinations(group, 2):
            if _are_equal(values[first], values[second]):
                yield first, second


def straight_column(parts: tuple[Part, ...]) -> str | None:
    """The column of a term that is a straight line in one column, such as I((age - 60) / 5)."""
    factor = parts[0].factor
    if len(parts) > 1 or parts[0].level is not None or len(set(factor.columns)) > 1:
        return None
    points = np.sort(_points([factor.text]))
    values = evaluate(factor.tree, lambda _: points, [])
    at_0, at_1 = evaluate(factor.tree, lambda _: np.arange(2.0), [])
    with np.errstate(all="ignore"):
        is_straight = np.allclose(values, at_0 + (at_1 - at_0) * points, rtol=1e-6)
    return factor.columns[0] if is_straight else None


def _with_same_columns(parts: dict[str, tuple[Part, ...]]) -> list[list[str]]:
    """The groups of two or more terms that have the same numeric columns and the same categories."""
    groups = defaultdict(list)
    for text, term in parts.items():
        ingredients: set[tuple[str, str | None]] = set()
        for part in term:
            level = None if part.level is None else code_key(part.level)
            ingredients |= {(column, level) for column in part.factor.columns}
        groups[frozenset(ingredients)].append(text)
    return [group for group in groups.values() if len(group) > 1]


def _points(texts: list[str]) -> np.ndarray:
    """Numbers of every size and sign, and those in the terms, since a comparison turns just there."""
    written = {float(number) for number in re.findall(r"\d+(?:\.\d+)?", " ".join(texts), re.ASCII)}
    sizes = np.append(_SIZES, sorted(written))
    return np.append(sizes, -sizes)


def _column(points: np.ndarray, name: str) -> np.ndarray:
    """Each column has the points in an order of its own."""
    return np.random.default_rng(zlib.crc32(name.encode())).permutation(points)


def _evaluated(tree: Tree, points: np.ndarray) -> np.ndarray:
    return evaluate(tree, partial(_column, points), [])


def _stand_in(tree: Tree, points: np.ndarray, level: str = "") -> str:
    """The name of a made-up column for a condition. Conditions that hold at the same points get the same one.

    Several conditions might hold together at no point, and any two products of them would then look equal.
    """
    fingerprint = zlib.crc32(_evaluated(tree, points).tobytes())
    return f"condition {fingerprint} {level}"


def _without_comparisons(tree: Tree, points: np.ndarray) -> Tree:
    if not isinstance(tree, Operation):
        return tree
    if tree.function in _COMPARISONS:
        return _stand_in(tree, points)
    operands = tuple(_without_comparisons(operand, points) for operand in tree.operands)
    return Operation(tree.function, operands)


def _values(part: Part, points: np.ndarray) -> np.ndarray:
    if part.level is None:
        return _evaluated(_without_comparisons(part.factor.tree, points), points)
    return _column(points, _stand_in(part.factor.tree, points, code_key(part.level)))


def _product(parts: tuple[Part, ...], points: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.prod([_values(part, points) for part in parts], axis=0)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True))
