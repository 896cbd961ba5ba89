"""The covariates' design matrix: learned once, then the same for any patients."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.base.limits import MAX_COEFFICIENTS
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.imputation import Imputation, known_columns, learners_of
from analysis.model.formula.terms import complete_rows, contrasts, formula_columns, parse_formula, varying_factors


@dataclass(frozen=True)
class Column:
    """A product of `parts`: each a factor's text and the position of one of its levels or columns."""

    name: str
    term: str
    parts: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Design:
    """The matrix has a row for each of the `columns`, and then for each column whose effect is `varying`."""

    formula: str
    encodings: dict[str, Encoding]
    columns: list[Column]
    varying: list[Column] = field(default_factory=list)
    imputation: Imputation | None = None

    @classmethod
    def learn(cls, formula: str, table: Table, has_gaps: bool = False) -> "Design":
        """If the table `has_gaps`, each factor learns from the patients who have it."""
        terms, timed = parse_formula(formula), varying_factors(formula)
        factors = {factor.text: factor for term in (*terms, timed) for factor in term}
        dtypes = table.frame.dtypes.to_dict()
        encodings = {
            text: Encoding.learn(factor, learners_of(factor, table) if has_gaps else table, dtypes)
            for text, factor in factors.items()
        }
        categorical = frozenset(text for text, encoding in encodings.items() if encoding.levels)
        columns: list[Column] = []
        # A curve of x holds x itself, so s(x) + x:group must leave out a level as x + x:group does.
        curves = {term[0].tree for term in terms if len(term) == 1 and term[0].basis}
        held = tuple((f,) for f in factors.values() if not f.basis and f.tree in curves and (f,) not in terms)
        for term, products in zip(terms, contrasts(held + terms, categorical)[len(held) :], strict=True):
            term_name = ":".join(factor.text for factor in term)
            for product in products:
                choices = [_parts(encodings[text], reduced) for text, reduced in product]
                if len(columns) + math.prod(map(len, choices)) > MAX_COEFFICIENTS:
                    raise InputError(
                        f"With {term_name!r} the model passes the limit of {MAX_COEFFICIENTS:,} coefficients. "
                        "Merge categories or drop interactions."
                    )
                for choice in itertools.product(*choices):
                    names, parts = zip(*choice, strict=True)
                    columns.append(Column(":".join(names), term_name, parts))
        varying = [
            Column(name, f"varying({factor.text})", (part,))
            for factor in timed
            for name, part in _parts(encodings[factor.text], reduced=factor.text in categorical)
        ]
        return cls(formula, encodings, columns, varying)

    def matrix(self, table: Table, impute: bool = True) -> np.ndarray:
        """Columns x patients. Only with an `imputation` may covariates be missing; unless imputed they are NaN."""
        if self.imputation:
            values = known_columns(self.encodings, table)
            values = self.imputation.fill(values) if impute else values
        else:
            values = {
                text: e.codes(table) if e.levels else e.expand(e.numbers(table)) for text, e in self.encodings.items()
            }
        matrix = np.ones((len(self.columns) + len(self.varying), len(table.frame)))
        for row, column in zip(matrix, self.columns + self.varying, strict=True):
            for text, position in column.parts:
                row *= values[text] == position if values[text].ndim == 1 else values[text][position]
        return matrix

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
        return {text: self.terms[text] for text, e in self.encodings.items() if e.factor.basis == "s"}

    @property
    def varying_terms(self) -> list[str]:
        return list(dict.fromkeys(column.term for column in self.varying))

    def over_time(self, term: str, curves: int) -> np.ndarray:
        """Where a varying() term's coefficients stand among the covariates', as its columns x curves."""
        own = np.flatnonzero([column.term == term for column in self.varying])
        return len(self.columns) + curves * own[:, None] + np.arange(curves)

    @cached_property
    def plain(self) -> list[int]:
        """The positions of the columns outside s() terms."""
        return [position for position, column in enumerate(self.columns) if column.term not in self.smooths]


def _parts(encoding: Encoding, reduced: bool) -> list[tuple[str, tuple[str, int]]]:
    text = encoding.factor.text
    if encoding.levels:
        names = [f"{text}[{'T.' if reduced else ''}{level}]" for level in encoding.levels]
    elif encoding.factor.basis:
        names = [f"{text}[{i + 1}]" for i in range(encoding.width)]
    else:
        names = [text]
    return [(name, (text, position)) for position, name in enumerate(names)][reduced:]


def complete_cases(cohort: Cohort, formula: str, missing: str = "drop") -> tuple[Cohort, list[str]]:
    """The patients who have every covariate, or everyone if `missing` is "impute"; and a warning if any lack one."""
    columns = formula_columns(formula)
    if outcomes := [name for name in columns if name in cohort.outcome_columns]:
        raise InputError(f"The formula uses {listing(outcomes)}, which is the outcome. List covariates only.")
    complete = complete_rows(formula, cohort.table)
    if complete.all():
        return cohort, []
    gaps = cohort.data[columns].isna().sum()
    counts = ", ".join(f"{name}: {count:,}" for name, count in gaps[gaps > 0].items())
    lacking = f"{np.count_nonzero(~complete):,} of {len(cohort):,} patients ({counts})"
    if missing == "impute":
        return cohort, [f"Missing covariates were imputed for {lacking}."]
    if not complete.any():
        raise InputError(f"No patient has all covariates (missing {counts}). Drop the emptiest column.")
    return cohort.subset(complete), [f"Left out for missing covariates: {lacking}."]
