"""What could be wrong with predictions: the columns that would show each fault, and the formula that mends it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from analysis.data.cohort import Cohort
from analysis.measures.form.shifts import Block
from analysis.measures.form.terms import MOST_CATEGORIES, MOST_PRODUCTS
from analysis.measures.hazards.strata import subgroups
from analysis.model.fitted import Model
from analysis.model.formula.editing import Edit, inner_text, quoted, spelling
from analysis.model.formula.expression import Factor
from analysis.model.formula.terms import parse_formula, varying_factors

MOST_PAIRED = 40
_KNOTS = (0, 0.1, 0.3, 0.5, 0.7, 0.9)
_STEPS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_LONG_TAIL_SKEWNESS = 1.5

# Each block is one way in which a fault may look. A family holds blocks of one sort, such as steps.
Families = list[list[Block]]


class Suspect(NamedTuple):
    """A possible fault along some `columns`. `shapes` makes its families, with the most general first."""

    kind: str
    term: str
    columns: tuple[str, ...]
    edit: Edit | None
    shapes: Callable[[], Families]


class Variable(NamedTuple):
    """One covariate, made from the cohort's `columns`.

    `factors` are its main terms in a formula, if there is one. `text` is its plain form, and `values` has that form's
    standardised values, patients x coefficients.
    """

    name: str
    columns: tuple[str, ...]
    factors: list[Factor]
    text: str
    values: np.ndarray
    is_category: bool

    @property
    def is_smooth(self) -> bool:
        return any(factor.basis == "s" for factor in self.factors)


def standardised(columns: np.ndarray) -> np.ndarray:
    """Patients x columns, each with mean 0 and variance 1, or else all 0."""
    centred = columns.reshape(len(columns), -1) - columns.mean(axis=0)
    varies = np.ptp(centred, axis=0) > 0
    return centred / np.where(varies, centred.std(axis=0), 1)


def _indicators(codes: np.ndarray) -> np.ndarray:
    return standardised(1.0 * (codes[:, None] == np.unique(codes)[1:]))


def _has_long_tail(values: np.ndarray) -> bool:
    return bool(values.min() >= 0 and stats.skew(values) > _LONG_TAIL_SKEWNESS)


def fitted_columns(model: Model, cohort: Cohort) -> np.ndarray:
    """What a model has fitted, patients x columns. A smooth term counts with its straight line and its fitted curve."""
    centred = model.centred(cohort)
    coefficients = model.parameters[model.baseline_form.size :]
    columns = list(centred[model.design.plain])
    for positions in model.design.smooths.values():
        columns.append(centred[positions[0]])
        columns.append(coefficients[positions] @ centred[positions])
    return standardised(np.transpose(columns)) if columns else np.empty((len(cohort), 0))


def variables_of_model(model: Model, cohort: Cohort) -> list[Variable]:
    """The covariates that have a main effect."""
    main_effects: dict[tuple[str, ...], list[Factor]] = {}
    for term in parse_formula(model.formula):
        if len(term) == 1:
            main_effects.setdefault(tuple(term[0].columns), []).append(term[0])
    variables = []
    for columns, factors in main_effects.items():
        encoding = model.design.encodings[factors[0].text]
        name = columns[0] if len(columns) == 1 else factors[0].text
        if encoding.levels:
            text = spelling(factors[0])
            values = _indicators(encoding.codes(cohort.table))
        else:
            text = inner_text(factors[0])
            values = standardised(encoding.numbers(cohort.table))
        variables.append(Variable(name, columns, factors, text, values, bool(encoding.levels)))
    return [variable for variable in variables if variable.values.any()]


def variables_of_columns(names: Sequence[str], cohort: Cohort) -> list[Variable]:
    """The covariates of predictions whose form is not known."""
    variables = []
    for name in names:
        cells = cohort.table.column(name, as_codes=True)
        is_category = cells.dtype.kind != "f"
        values = _indicators(pd.factorize(cells)[0]) if is_category else standardised(cells.to_numpy())
        variables.append(Variable(name, (name,), [], quoted(name), values, is_category))
    return [variable for variable in variables if variable.values.any()]


def smoothing_edit(variable: Variable, cohort: Cohort) -> Edit | None:
    """The edit that lets a straight effect bend, if it can. A long tail is logged first."""
    if variable.is_category or variable.is_smooth:
        return None
    text, values = _raw_form(variable, cohort)
    distinct = len(np.unique(values))
    if distinct <= 2:
        return None
    if distinct <= MOST_CATEGORIES:
        return Edit(f"C({text})", tuple(variable.factors))
    if _has_long_tail(values):
        text = f"log({text})" if values.min() > 0 else f"log1p({text})"
    return Edit(f"s({text})", tuple(variable.factors))


def _raw_form(variable: Variable, cohort: Cohort) -> tuple[str, np.ndarray]:
    """A term of one column is checked against the column itself, which a cut-off or a square may have spoilt."""
    if len(variable.columns) == 1:
        return quoted(variable.name), cohort.table.numbers(variable.name)
    return variable.text, variable.values[:, 0]


class Suspects:
    """Makes the suspects of one cohort. `events` are the shares of the events in the stretches of time."""

    def __init__(self, cohort: Cohort, events: np.ndarray) -> None:
        self.cohort = cohort
        self.stretches = len(events)
        self.level = Block(np.ones((len(cohort), 1)), np.eye(self.stretches))
        self._trend = standardised(events.cumsum() - events / 2)

    def steady(self, columns: np.ndarray) -> Block:
        """Effects that are the same in all stretches."""
        return Block(columns, np.ones((self.stretches, 1)))

    def fitted_by(self, model: Model) -> list[Block]:
        """What a model has fitted. It is fitted anew, so that a wrong coefficient is no fault of the form."""
        blocks = [self.level]
        if model.design.columns:
            blocks.append(self.steady(fitted_columns(model, self.cohort)))
        if model.design.varying:
            varying = model.centred(self.cohort)[len(model.design.columns) :]
            blocks.append(Block(standardised(varying.T), self._trend))
        return blocks

    def coefficient(self, variable: Variable) -> Suspect:
        return Suspect("coefficient", variable.name, variable.columns, None, lambda: [[self.steady(variable.values)]])

    def curve(self, predictor: np.ndarray) -> Suspect:
        return Suspect("nonlinear", "predicted risk", (), None, partial(self._bends, predictor))

    def subgroup(self, name: str) -> Suspect:
        member = subgroups(self.cohort, name).member
        cells = self.cohort.table.column(name, as_codes=True)
        column = str(cells.name)
        text = quoted(column)
        if cells.dtype.kind == "f" and cells.nunique() > 2:
            was_cut = cells.nunique() > len(np.unique(member))
            text = f"s({text})" if was_cut else f"C({text})"
        return Suspect("subgroup", column, (column,), Edit(text), lambda: [[self.steady(_indicators(member))]])

    def of_form(self, variables: list[Variable], formula: str, predictor: np.ndarray) -> Iterator[Suspect]:
        """Bends, effects that change over time, and interactions; but for those that the formula has."""
        already_varying = {tuple(factor.columns) for factor in varying_factors(formula)}
        for variable in variables:
            yield from self._nonlinear(variable)
            if self.stretches > 1 and variable.columns not in already_varying:
                edit = Edit(f"varying({variable.text})")
                shapes = partial(self._courses, variable.values)
                yield Suspect("time_varying", variable.name, variable.columns, edit, shapes)
        yield from self._interactions(variables, formula, predictor)

    def _nonlinear(self, variable: Variable) -> Iterator[Suspect]:
        """A smooth term is checked too, since its knots or its penalty may keep it from following the truth.

        It is not blamed for rounding off a step, which no smooth can help.
        """
        if variable.is_category:
            return
        _, values = _raw_form(variable, self.cohort)
        if len(np.unique(values)) > 2:
            edit = smoothing_edit(variable, self.cohort)
            shapes = partial(self._bends, values, with_steps=not variable.is_smooth)
            yield Suspect("nonlinear", variable.name, variable.columns, edit, shapes)

    def _interactions(self, variables: list[Variable], formula: str, predictor: np.ndarray) -> Iterator[Suspect]:
        already_joint = []
        for term in parse_formula(formula):
            already_joint.append({name for factor in term for name in factor.columns})
        strength = [np.abs(predictor @ variable.values).max() for variable in variables]
        strongest = np.sort(np.argsort(np.negative(strength))[:MOST_PAIRED])
        for first, second in combinations([variables[position] for position in strongest], 2):
            columns = (*first.columns, *second.columns)
            products = first.values.shape[1] * second.values.shape[1]
            if set(columns) not in already_joint and products <= MOST_PRODUCTS:
                edit = Edit(f"{first.text}:{second.text}")
                shapes = partial(self._products, first.values, second.values)
                yield Suspect("interaction", f"{first.name}:{second.name}", columns, edit, shapes)

    def _bends(self, values: np.ndarray, with_steps: bool = True) -> Families:
        """A broken line in the ranks; a square or, for a long tail, a logarithm; and a step at some percentiles."""
        if len(np.unique(values)) <= MOST_CATEGORIES:
            return [[self.steady(_indicators(values))]]
        rank = stats.rankdata(values) / len(values)
        broken_line = np.maximum(rank[:, None] - _KNOTS, 0)
        curves = [standardised(values) ** 2]
        if _has_long_tail(values):
            curves.append(np.log(values) if values.min() > 0 else np.log1p(values))
        steps = [1.0 * (values > cut) for cut in np.unique(np.quantile(values, _STEPS))]
        families = []
        for shapes in ([broken_line], curves, steps):
            families.append([self.steady(standardised(shape)) for shape in shapes])
        return families if with_steps else families[:2]

    def _courses(self, values: np.ndarray) -> Families:
        """Any course over the stretches, a trend, and a step after each stretch."""
        steps = np.tri(self.stretches, k=-1)[:, :-1]
        single_steps = [Block(values, step[:, None]) for step in steps.T]
        return [[Block(values, steps)], [Block(values, self._trend)], single_steps]

    def _products(self, first: np.ndarray, second: np.ndarray) -> Families:
        products = first[:, :, None] * second[:, None, :]
        return [[self.steady(products.reshape(len(first), -1))]]
