"""The covariates' design matrix: learned once, then the same for any patients."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from analysis.base.errors import InputError
from analysis.base.limits import MAX_COEFFICIENTS
from analysis.data.files.table import Table
from analysis.model.formula.bases import Basis
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.imputation import Imputation, known_columns, learners_of
from analysis.model.formula.terms import (
    Product,
    Term,
    contrasts,
    formula_columns,
    formula_factors,
    parse_formula,
    varying_factors,
)

# A factor's text, and the position of one of its levels or columns.
Part = tuple[str, int]


@dataclass(frozen=True)
class Column:
    """One column of the design matrix, which is the product of its `parts`."""

    name: str
    term: str
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Design:
    """The matrix has a row for each of the `columns`, and then for each column whose effect is `varying`."""

    formula: str
    encodings: dict[str, Encoding]
    columns: list[Column]
    varying: list[Column] = field(default_factory=list)
    imputation: Imputation | None = None

    @classmethod
    def learn(cls, formula: str, table: Table, has_gaps: bool = False) -> Self:
        """If the table `has_gaps`, each factor learns from the patients who have it."""
        dtypes = table.frame.dtypes.to_dict()
        encodings = {}
        for factor in formula_factors(formula):
            patients = learners_of(factor, table) if has_gaps else table
            encodings[factor.text] = Encoding.learn(factor, patients, dtypes)

        varying = []
        for factor in varying_factors(formula):
            encoding = encodings[factor.text]
            for name, part in _named_parts(encoding, without_reference=bool(encoding.levels)):
                varying.append(Column(name, f"varying({factor.text})", (part,)))
        return cls(formula, encodings, _columns_of(parse_formula(formula), encodings), varying)

    def matrix(self, table: Table, impute: bool = True) -> np.ndarray:
        """Columns x patients. Only with an `imputation` may covariates be missing; unless imputed they are NaN."""
        values = self._factor_values(table, impute)
        matrix = np.empty((len(self.columns) + len(self.varying), len(table.frame)))
        for row, column in zip(matrix, self.columns + self.varying, strict=True):
            first, *others = (_values_of(values[text], position) for text, position in column.parts)
            row[:] = first
            for other in others:
                row *= other
        return matrix

    def _factor_values(self, table: Table, impute: bool) -> dict[str, np.ndarray]:
        """For each factor, its columns x patients. A complete category has just each patient's code."""
        if self.imputation:
            known = known_columns(self.encodings, table)
            return self.imputation.fill(known) if impute else known
        measurements = table.measurements(formula_columns(self.formula))
        values = {}
        for text, encoding in self.encodings.items():
            if encoding.levels:
                values[text] = encoding.codes(table)
            else:
                values[text] = encoding.expand(encoding.numbers(table, measurements))
        return values

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The positions of each term's columns."""
        positions: dict[str, list[int]] = {}
        for position, column in enumerate(self.columns):
            positions.setdefault(column.term, []).append(position)
        return positions

    @cached_property
    def smooths(self) -> dict[str, list[int]]:
        """The same for s() terms. Their first column is a straight line; the others are penalised."""
        return {text: self.terms[text] for text, encoding in self.encodings.items() if encoding.factor.basis == "s"}

    @property
    def bases(self) -> dict[str, Basis]:
        """The basis of each spline or polynomial that is a term of its own."""
        return {text: each.basis for text, each in self.encodings.items() if each.basis and text in self.terms}

    @property
    def curve_columns(self) -> list[str]:
        """The names of the columns that are part of a spline or a polynomial, and so have no effect of their own."""
        curves = {text for text, encoding in self.encodings.items() if encoding.basis}
        return [column.name for column in self.columns if any(text in curves for text, _ in column.parts)]

    @cached_property
    def plain(self) -> list[int]:
        """The positions of the columns outside s() terms."""
        return [position for position, column in enumerate(self.columns) if column.term not in self.smooths]

    @property
    def varying_terms(self) -> list[str]:
        return list(dict.fromkeys(column.term for column in self.varying))

    def over_time(self, term: str, curves: int) -> np.ndarray:
        """Where a varying() term's coefficients stand among the covariates', as its columns x curves."""
        own_columns = np.flatnonzero([column.term == term for column in self.varying])
        first_positions = len(self.columns) + curves * own_columns
        return first_positions[:, None] + np.arange(curves)


def _values_of(factor_values: np.ndarray, position: int) -> np.ndarray:
    """One of a factor's columns, from all of them or from a category's codes."""
    return factor_values == position if factor_values.ndim == 1 else factor_values[position]


def _columns_of(terms: tuple[Term, ...], encodings: dict[str, Encoding]) -> list[Column]:
    """Each term's columns: every combination of its factors' parts."""
    columns: list[Column] = []
    for term, products in zip(terms, _products_of(terms, encodings), strict=True):
        term_name = ":".join(factor.text for factor in term)
        for product in products:
            choices = [_named_parts(encodings[text], without_reference) for text, without_reference in product]
            if len(columns) + math.prod(map(len, choices)) > MAX_COEFFICIENTS:
                raise InputError(
                    f"With {term_name!r} the model passes the limit of {MAX_COEFFICIENTS:,} coefficients. "
                    "Merge categories or drop interactions."
                )
            for combination in itertools.product(*choices):
                names, parts = zip(*combination, strict=True)
                columns.append(Column(":".join(names), term_name, parts))
    return columns


def _products_of(terms: tuple[Term, ...], encodings: dict[str, Encoding]) -> list[list[Product]]:
    """The terms' contrasts. A curve of x holds x itself, so s(x) + x:group leaves out a level as x + x:group does."""
    curved = {term[0].tree for term in terms if len(term) == 1 and term[0].basis}
    factors = [encoding.factor for encoding in encodings.values()]
    straight = [(factor,) for factor in factors if not factor.basis and factor.tree in curved]
    implied = tuple(term for term in straight if term not in terms)
    categorical = frozenset(text for text, encoding in encodings.items() if encoding.levels)
    return contrasts(implied + terms, categorical)[len(implied) :]


def _named_parts(encoding: Encoding, without_reference: bool) -> list[tuple[str, Part]]:
    """The name and the part of each of a factor's levels or columns."""
    text = encoding.factor.text
    if encoding.levels:
        prefix = "T." if without_reference else ""
        names = [f"{text}[{prefix}{level}]" for level in encoding.levels]
    elif encoding.basis:
        names = [f"{text}[{number}]" for number in range(1, encoding.width + 1)]
    else:
        names = [text]
    parts = [(name, (text, position)) for position, name in enumerate(names)]
    return parts[1:] if without_reference else parts
