"""What a factor learns from the learning sample, and the columns it makes from then on."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import basis_spline, natural_cubic_spline, poly

from analysis.base.errors import InputError, listing, require_count
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.files.cells import code_key, has_twins, label, written_key
from analysis.data.files.table import Table
from analysis.model.formula.expression import Factor, evaluate
from analysis.model.formula.splines import SPLINES, pspline_basis

_MOST_SPLINES = 50


@dataclass
class Encoding:
    """`levels` of a category, reference first; `moments` for center and scale; `shape` of a basis."""

    factor: Factor
    levels: list[str] | None = None
    moments: list[list[float]] = field(default_factory=list)
    shape: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def learn(cls, factor: Factor, table: Table, dtypes: dict[str, Any]) -> "Encoding":
        encoding = cls(factor)
        is_column = isinstance(factor.tree, str) and factor.basis is None
        kind = dtypes[table.check(str(factor.tree))].kind if is_column else "f"
        if kind == "M":
            raise InputError(f"Column {factor.text!r} holds dates. Use a number such as the year instead.")
        if factor.basis == "C" or kind != "f":
            encoding.levels = encoding._learn_levels(table)
        elif factor.basis:
            encoding.shape = _learn_shape(factor, encoding.numbers(table))
        return encoding

    @classmethod
    def restore(cls, factor: Factor, levels: Any, moments: Any, shape: Any) -> "Encoding":
        """From the fields of a saved model, which may hold anything."""
        if factor.basis == "s":
            require_count("n_splines", shape["n_splines"], 4, _MOST_SPLINES)
        if any(np.size(value) > 2 * _MOST_SPLINES for value in shape.values()):
            raise ValueError(f"the basis of {factor.text} is too large")
        encoding = cls(factor, None if levels is None else [str(level) for level in levels], shape=dict(shape))
        evaluate(factor.tree, lambda _: np.arange(2.0), encoding.moments)
        if len(moments) != len(encoding.moments):
            raise ValueError(f"the moments of {factor.text} do not match it")
        encoding.moments = [[float(mean), float(divisor)] for mean, divisor in moments]
        return encoding

    @property
    def width(self) -> int:
        """How many levels or columns the factor has."""
        return len(self.levels or self.expand(np.zeros(1)))

    def _learn_levels(self, table: Table) -> list[str]:
        text = self.factor.text
        distinct = self._distinct(table)[1]
        if len(distinct) > MAX_CATEGORIES:
            raise InputError(
                f"{text!r} has {len(distinct):,} categories; the limit is {MAX_CATEGORIES}. If it is an id, a "
                "date or free text, take it out of the formula. Otherwise merge categories."
            )
        levels = [label(level) for level in distinct]
        if len(levels) == 1:
            raise InputError(f"{text!r} is constant ({levels[0]!r}) in the learning sample. Take it out.")
        reference = self.factor.options.get("reference", levels[0])
        key = written_key if has_twins(levels) else code_key
        levels.sort(key=lambda level: key(level) != key(reference))
        if key(levels[0]) != key(reference):
            raise InputError(f"The reference of {text!r} does not occur. Choose from {listing(levels)}.")
        return levels

    def _distinct(self, table: Table) -> tuple[np.ndarray, Any]:
        tree = self.factor.tree
        cells = table.categories(tree, has_twins(self.levels or [])) if isinstance(tree, str) else self.numbers(table)
        return pd.factorize(cells, sort=True)

    def numbers(self, table: Table) -> np.ndarray:
        values = evaluate(self.factor.tree, table.numbers, self.moments)
        problem = f"{self.factor.text!r} is not a finite number"
        table.refuse(~np.isfinite(values), problem, "Correct the value, or choose another transform.")
        return values

    def codes(self, table: Table) -> np.ndarray:
        """Each patient's position in `levels`."""
        codes, distinct = self._distinct(table)
        key = written_key if has_twins(self.levels or []) or has_twins(distinct) else code_key
        known = {key(level): position for position, level in enumerate(self.levels or [])}
        unseen = [label(level) for level in distinct if key(level) not in known]
        if unseen:
            raise InputError(
                f"{self.factor.text!r} has the category {listing(unseen, 5)}, which the learning sample did "
                f"not have. Recode it as one of {listing(self.levels or [])}."
            )
        return np.array([known[key(level)] for level in distinct], dtype=np.intp)[codes]

    def expand(self, values: np.ndarray) -> np.ndarray:
        """A row for each column that the factor makes from these numbers."""
        shape = self.shape
        match self.factor.basis:
            case None:
                return values[None]
            case "s":
                return pspline_basis(values, shape["low"], shape["high"], shape["n_splines"]).T[1:]
            case "poly":
                state = {name: dict(enumerate(shape[name])) for name in ("alpha", "norms2")}
                return np.asarray(poly(values, len(shape["alpha"]), _state=state)).T
        return np.array(list(_regression_spline(self.factor, values, dict(shape)).values()))


def _regression_spline(factor: Factor, values: np.ndarray, state: dict[str, Any]) -> Any:
    df = require_count(f"df in {factor.text}", factor.options.get("df", 4), 2, _MOST_SPLINES)
    if factor.basis == "cr":
        if "constraints" in state:
            state["constraints"] = np.array(state["constraints"], dtype=float)
        return natural_cubic_spline(values, df=df, constraints="center", _state=state)
    degree = require_count(f"degree in {factor.text}", factor.options.get("degree", 3), 1, min(df, 5))
    return basis_spline(values, df=df, degree=degree, extrapolation="extend", _state=state)


def _learn_shape(factor: Factor, values: np.ndarray) -> dict[str, Any]:
    options, state = factor.options, dict[str, Any]()
    size = options.get("degree", 1) if factor.basis == "poly" else options.get("df", 4)
    size = require_count(f"The size of {factor.text}", size, 1, _MOST_SPLINES)
    if len(np.unique(values)) <= size:
        raise InputError(f"{factor.text!r} needs more than {size} distinct values. Use the plain column.")
    if factor.basis == "s":
        smoothing = options.get("smoothing", 0)
        if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < np.inf):
            raise InputError(f"smoothing in {factor.text} must be a number of at least 0.")
        splines = require_count("n_splines", options.get("n_splines", SPLINES), 4, _MOST_SPLINES)
        return {"low": float(values.min()), "high": float(values.max()), "n_splines": splines}
    if factor.basis == "poly":
        poly(values, size, _state=state)
        return {name: [float(part[i]) for i in sorted(part)] for name, part in state.items()}
    try:
        _regression_spline(factor, values, state)
    except ValueError as error:
        raise InputError(f"{factor.text!r} cannot place its knots ({error}). Lower df.") from None
    return {name: np.asarray(value).tolist() for name, value in state.items()}
