"""What could be wrong with a formula: the columns that would show each fault, and the formula that mends it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from analysis.data.cohort import Cohort
from analysis.measures.form.shifts import Block
from analysis.measures.hazards.strata import subgroups
from analysis.model.fitted import Model
from analysis.model.formula.editing import Edit, inner_text, quoted, spelling
from analysis.model.formula.expression import Factor
from analysis.model.formula.terms import parse_formula, varying_factors

_MOST_CATEGORIES = 5
_MOST_PRODUCTS = 20
MOST_PAIRED = 40
_CUTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


class Suspect(NamedTuple):
    """`shapes` makes families of blocks, each a way in which the fault may look, and the most general first."""

    kind: str
    term: str
    edit: Edit
    shapes: Callable[[], list[list[Block]]]


class Variable(NamedTuple):
    """One covariate. `factors` are its main terms, `text` its plain form, and `columns` that form's values."""

    name: str
    factors: list[Factor]
    text: str
    columns: np.ndarray
    is_category: bool


def standardised(columns: np.ndarray) -> np.ndarray:
    centred = columns.reshape(len(columns), -1) - columns.mean(axis=0)
    return centred / np.where(np.ptp(centred, axis=0) > 0, centred.std(axis=0), 1)


def _indicators(codes: np.ndarray) -> np.ndarray:
    return standardised(1.0 * (codes[:, None] == np.unique(codes)[1:]))


def _has_long_tail(values: np.ndarray) -> bool:
    return bool(values.min() >= 0 and stats.skew(values) > 1.5)


class Suspects:
    """`events` are the stretches' shares of the events."""

    def __init__(self, cohort: Cohort, events: np.ndarray) -> None:
        self.cohort, self.always = cohort, np.ones((len(events), 1))
        self.level = Block(np.ones((len(cohort), 1)), np.eye(len(events)))
        self.trend = standardised(events.cumsum() - events / 2)

    def steady(self, columns: np.ndarray) -> Block:
        return Block(columns, self.always)

    def accepted(self, model: Model) -> list[Block]:
        """What the model has fitted. It is fitted anew, so that a wrong coefficient is no fault of the form."""
        centred, design = model.centred(self.cohort), model.design
        gamma = model.parameters[model.baseline_form.size :]
        curves = [row for own in design.smooths.values() for row in (centred[own[0]], gamma[own] @ centred[own])]
        blocks = [self.steady(standardised(np.array([*centred[design.plain], *curves]).T))] if design.columns else []
        if design.varying:
            blocks.append(Block(standardised(centred[len(design.columns) :].T), self.trend))
        return [self.level, *blocks]

    def of_formula(self, model: Model) -> Iterator[Suspect]:
        variables = list(self._variables(model))
        timed = {tuple(factor.columns) for factor in varying_factors(model.formula)}
        for variable in variables:
            if not variable.is_category and all(factor.basis != "s" for factor in variable.factors):
                yield from self._nonlinear(variable)
            if len(self.always) > 1 and tuple(variable.factors[0].columns) not in timed:
                edit = Edit(f"varying({variable.text})")
                yield Suspect("time_varying", variable.name, edit, partial(self._courses, variable.columns))
        joint = [{name for factor in term for name in factor.columns} for term in parse_formula(model.formula)]
        predictor = model.linear_predictor(self.cohort.table)
        strongest = np.argsort([-np.abs(predictor @ variable.columns).max() for variable in variables])[:MOST_PAIRED]
        for first, second in combinations([variables[position] for position in np.sort(strongest)], 2):
            both = {*first.factors[0].columns, *second.factors[0].columns}
            if both not in joint and first.columns.shape[1] * second.columns.shape[1] <= _MOST_PRODUCTS:
                edit, shapes = (
                    Edit(f"{first.text}:{second.text}"),
                    partial(self._products, first.columns, second.columns),
                )
                yield Suspect("interaction", f"{first.name}:{second.name}", edit, shapes)

    def subgroup(self, name: str) -> Suspect:
        member, cells = subgroups(self.cohort, name).member, self.cohort.table.column(name, as_codes=True)
        text = quoted(str(cells.name))
        if cells.dtype.kind == "f" and cells.nunique() > 2:
            text = f"s({text})" if cells.nunique() > len(np.unique(member)) else f"C({text})"
        return Suspect("subgroup", str(cells.name), Edit(text), lambda: [[self.steady(_indicators(member))]])

    def bends(self, values: np.ndarray) -> list[list[Block]]:
        """A broken line in the ranks; a square or, for a long tail, a logarithm; and a step at some percentiles."""
        distinct = np.unique(values)
        if len(distinct) <= _MOST_CATEGORIES:
            return [[self.steady(_indicators(values))]]
        rank = stats.rankdata(values) / len(values)
        line = standardised(np.maximum(rank[:, None] - [0, 0.1, 0.3, 0.5, 0.7, 0.9], 0))
        steps = [self.steady(standardised(1.0 * (values > cut))) for cut in np.unique(np.quantile(values, _CUTS))]
        curves = [standardised(values) ** 2]
        if _has_long_tail(values):
            curves.append(np.log(values) if values.min() > 0 else np.log1p(values))
        return [[self.steady(line)], [self.steady(standardised(curve)) for curve in curves], steps]

    def _courses(self, columns: np.ndarray) -> list[list[Block]]:
        """Any course over the stretches, a trend, and a step after each stretch."""
        steps = np.tri(len(self.always), k=-1)[:, :-1]
        return [
            [Block(columns, steps)],
            [Block(columns, self.trend)],
            [Block(columns, step[:, None]) for step in steps.T],
        ]

    def _products(self, first: np.ndarray, second: np.ndarray) -> list[list[Block]]:
        return [[self.steady((first[:, :, None] * second[:, None, :]).reshape(len(first), -1))]]

    def _variables(self, model: Model) -> Iterator[Variable]:
        by_columns: dict[tuple[str, ...], list[Factor]] = {}
        for factor, *others in parse_formula(model.formula):
            if not others:
                by_columns.setdefault(tuple(factor.columns), []).append(factor)
        for names, factors in by_columns.items():
            encoding, table = model.design.encodings[factors[0].text], self.cohort.table
            name = names[0] if len(names) == 1 else factors[0].text
            columns = _indicators(encoding.codes(table)) if encoding.levels else standardised(encoding.numbers(table))
            if columns.any():
                text = spelling(factors[0]) if encoding.levels else inner_text(factors[0])
                yield Variable(name, factors, text, columns, bool(encoding.levels))

    def _nonlinear(self, variable: Variable) -> Iterator[Suspect]:
        """A term of one column is checked against the column itself, which a cut-off or a square may have spoilt."""
        text, values = variable.text, variable.columns[:, 0]
        if len(variable.factors[0].columns) == 1:
            text, values = quoted(variable.name), self.cohort.table.numbers(variable.name)
        distinct = len(np.unique(values))
        if distinct > 2:
            # Evenly spaced knots serve a long tail badly.
            if distinct > _MOST_CATEGORIES and _has_long_tail(values):
                text = f"log({text})" if values.min() > 0 else f"log1p({text})"
            mend = f"s({text})" if distinct > _MOST_CATEGORIES else f"C({text})"
            yield Suspect("nonlinear", variable.name, Edit(mend, tuple(variable.factors)), partial(self.bends, values))
