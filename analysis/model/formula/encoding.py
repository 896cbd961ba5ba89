"""What a factor learns from the learning sample, and the columns that it makes from then on."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, listing
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.files.cells import code_key, has_twins, label, written_key
from analysis.data.files.table import Table
from analysis.model.formula.bases import BASES
from analysis.model.formula.bases.basis import MOST_COLUMNS, Basis, Pieces, Shape
from analysis.model.formula.expression import Factor, evaluate


@dataclass
class Encoding:
    """A factor with what it has learned.

    Attributes
    ----------
    levels : list of str, or None
        Those of a category, with the reference first.
    moments : list
        A mean and a divisor for each center() and scale().
    basis : Basis or None
        That of a spline or a polynomial.
    """

    factor: Factor
    levels: list[str] | None = None
    moments: list[list[float]] = field(default_factory=list)
    basis: Basis | None = None

    @classmethod
    def learn(cls, factor: Factor, table: Table, dtypes: Mapping[Hashable, np.dtype]) -> Self:
        """`dtypes` are those of the table's columns. A plain column that does not hold numbers is a category."""
        encoding = cls(factor)
        is_category = factor.basis == "C"
        if factor.basis is None and isinstance(factor.tree, str):
            kind = dtypes[table.check(factor.tree)].kind
            if kind == "M":
                raise InputError(f"Column {factor.text!r} holds dates. Use a number such as the year instead.")
            is_category = kind != "f"

        if is_category:
            encoding.levels = encoding._learn_levels(table)
        elif factor.basis:
            encoding.basis = BASES[factor.basis].learn(factor.text, factor.options, encoding.numbers(table))
        elif factor.learned_functions:
            encoding.numbers(table)  # Fills in the moments.
        return encoding

    @classmethod
    def restore(
        cls, factor: Factor, levels: Sequence[str] | None, moments: Sequence[Sequence[float]], shape: Shape
    ) -> Self:
        """From the fields of a saved model, which may have been changed by hand."""
        if any(np.size(value) > 2 * MOST_COLUMNS for value in shape.values()):
            raise ValueError(f"the basis of {factor.text} is too large")
        if len(moments) != factor.learned_functions:
            raise ValueError(f"the moments of {factor.text} do not match it")
        encoding = cls(factor, moments=[[float(mean), float(divisor)] for mean, divisor in moments])
        if levels is not None:
            encoding.levels = [str(level) for level in levels]
        if factor.basis in BASES:
            encoding.basis = BASES[factor.basis].restore(factor.text, factor.options, shape)
        return encoding

    @property
    def shape(self) -> Shape:
        """What the basis has learned, as plain data."""
        return self.basis.shape if self.basis else {}

    @property
    def pieces(self) -> Pieces | None:
        """The knots and the degree of its basis, if it has one."""
        return self.basis.pieces if self.basis else None

    @property
    def width(self) -> int:
        """How many levels or columns the factor has."""
        return len(self.levels or self.expand(np.zeros(1)))

    def numbers(self, table: Table, already_read: Mapping[str, np.ndarray] | None = None) -> np.ndarray:
        """Each patient's value, before any basis is applied."""

        def column(name: str) -> np.ndarray:
            return already_read[name] if already_read and name in already_read else table.numbers(name)

        values = evaluate(self.factor.tree, column, self.moments)
        is_finite = np.isfinite(values)
        if not is_finite.all():
            problem = f"{self.factor.text!r} is not a finite number"
            table.refuse(~is_finite, problem, "Correct the value, or choose another transform.")
        return values

    def expand(self, values: np.ndarray) -> np.ndarray:
        """The columns that the factor makes from these numbers, as columns x patients."""
        return self.basis.expand(values) if self.basis else values[None]

    def codes(self, table: Table) -> np.ndarray:
        """Each patient's position in `levels`."""
        levels = self.levels or []
        codes, distinct = self._distinct(table)
        key = _key_for(levels, distinct)
        positions = {key(level): position for position, level in enumerate(levels)}
        unseen = [label(level) for level in distinct if key(level) not in positions]
        if unseen:
            raise InputError(
                f"{self.factor.text!r} has the category {listing(unseen, 5)}, which the learning sample did "
                f"not have. Recode it as one of {listing(levels)}."
            )
        position_of_code = np.array([positions[key(level)] for level in distinct], dtype=np.intp)
        return position_of_code[codes]

    def _distinct(self, table: Table) -> tuple[np.ndarray, list[object]]:
        """Each patient's position among the factor's sorted values, and those values."""
        tree = self.factor.tree
        if isinstance(tree, str):
            codes, distinct = pd.factorize(table.categories(tree, has_twins(self.levels or [])), sort=True)
        else:
            codes, distinct = pd.factorize(self.numbers(table), sort=True)
        return codes, list(distinct)

    def _learn_levels(self, table: Table) -> list[str]:
        text = self.factor.text
        _, distinct = self._distinct(table)
        if len(distinct) > MAX_CATEGORIES:
            raise InputError(
                f"{text!r} has {len(distinct):,} categories; the limit is {MAX_CATEGORIES}. If it is an id, a "
                "date or free text, take it out of the formula. Otherwise merge categories."
            )
        levels = [label(level) for level in distinct]
        if len(levels) == 1:
            raise InputError(f"{text!r} is constant ({levels[0]!r}) in the learning sample. Take it out.")

        key = _key_for(levels)
        reference = key(self.factor.options.get("reference", levels[0]))
        if reference not in map(key, levels):
            raise InputError(f"The reference of {text!r} does not occur. Choose from {listing(levels)}.")
        return sorted(levels, key=lambda level: key(level) != reference)


def _key_for(*groups_of_levels: Sequence[object]) -> Callable[[object], Hashable]:
    """How levels are matched: leniently, unless that would merge two such as 250.1 and 250.10."""
    return written_key if any(map(has_twins, groups_of_levels)) else code_key
