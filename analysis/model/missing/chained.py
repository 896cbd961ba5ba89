"""Multiple imputation by chained equations, with the outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.files.table import Table
from analysis.model.formula.terms import formula_columns, parse_formula
from analysis.model.missing import regression
from analysis.model.missing.columns import Column
from analysis.model.missing.outcome import OutcomeColumns

_BURN_IN_CYCLES = 4
_CYCLES_BETWEEN_COPIES = 2


def completed_tables(cohort: Cohort, formula: str, copies: int, rng: np.random.Generator) -> tuple[Table, ...]:
    """Copies of the cohort's table in which the gaps of the formula's columns are drawn.

    Each incomplete column in turn is regressed on the formula's other columns and on the outcome, and its gaps are
    drawn from that regression. Each copy's regressions have new Bayesian bootstrap weights, by patient or by
    cluster, so that the copies also differ by what is unknown about the regressions. This assumes values that are
    missing at random, given those columns and the outcome.
    """
    chain = _Chain(cohort, formula, rng)
    return tuple(chain.tables(copies))


class _Chain:
    def __init__(self, cohort: Cohort, formula: str, rng: np.random.Generator) -> None:
        self._cohort = cohort
        self._rng = rng
        self._outcome = OutcomeColumns(cohort)
        self._columns = {name: Column.of(cohort.table.column(name, as_codes=True)) for name in formula_columns(formula)}
        self._incomplete = {name: column for name, column in self._columns.items() if len(column.gaps)}
        self._partners = {name: _interacting_with(name, formula) for name in self._incomplete}
        self._rate_coefficients: dict[str, np.ndarray] = {}
        for column in self._incomplete.values():
            column.start(rng)
        self._predictors = {name: column.predictors() for name, column in self._columns.items()}

    def tables(self, copies: int) -> Iterator[Table]:
        # A single incomplete column does not depend on its own earlier draws.
        is_chained = len(self._incomplete) > 1
        for copy in range(copies):
            cycles = _CYCLES_BETWEEN_COPIES if copy else _BURN_IN_CYCLES
            outcome = self._outcome.draw(self._rng)
            weight = self._bootstrap_weights()
            for _ in range(cycles if is_chained else 1):
                self._cycle(outcome, weight)
            yield self._table()

    def _bootstrap_weights(self) -> np.ndarray:
        design = self._cohort.design
        if design.cluster is None:
            weight = self._rng.exponential(size=len(self._cohort))
        else:
            weight = self._rng.exponential(size=design.cluster.max() + 1)[design.cluster]
        if design.weight is not None:
            weight = weight * design.weight
        return weight / weight.mean()

    def _cycle(self, outcome: np.ndarray, weight: np.ndarray) -> None:
        is_event, cumulative_hazard, is_competing = outcome
        intercept = np.ones((1, len(weight)))
        for name, column in self._incomplete.items():
            others = [rows for other, rows in self._predictors.items() if other != name]
            covariates = np.vstack([intercept, *others])
            expected = self._expected_events(name, covariates, cumulative_hazard, weight)
            of_outcome = [is_event, is_competing, _scaled(cumulative_hazard), _scaled(expected)]
            # If the effect of this column depends on another, then so does its relation to the outcome.
            for partner in self._partners[name]:
                of_outcome += [self._predictors[partner] * is_event, self._predictors[partner] * _scaled(expected)]
            column.draw(np.vstack([covariates, *of_outcome]), weight, self._outcome.is_event, self._rng)
            self._predictors[name] = column.predictors()

    def _expected_events(
        self, name: str, covariates: np.ndarray, cumulative_hazard: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """H(V) exp(g'z): each patient's cumulative hazard given the other columns z, by Poisson regression.

        Surviving says more about x where the other columns make the risk high. With the marginal H(V) alone, the
        imputed values lose some of their effect.
        """
        start = self._rate_coefficients.get(name, np.zeros(len(covariates)))
        exposure = np.maximum(cumulative_hazard, 1e-9)
        coefficients = regression.poisson(covariates, self._outcome.is_event, exposure, weight, start)
        self._rate_coefficients[name] = coefficients
        return exposure * np.exp(coefficients @ covariates)

    def _table(self) -> Table:
        table = self._cohort.table
        frame = table.frame.copy(deep=False)
        written = dict(table.written)
        for name, column in self._incomplete.items():
            # A patient who has each value, to copy it from with its type and its spelling.
            holder = np.empty(len(column.counts), dtype=np.intp)
            holder[column.codes[column.known]] = column.known
            source = holder[column.codes]
            source[column.known] = column.known
            frame[name] = frame[name].array.take(source)
            if name in written:
                written[name] = _respelt(written[name], frame.index, source)
        return replace(table, frame=frame, written=written)


def _scaled(values: np.ndarray) -> np.ndarray:
    """On the scale of the other predictors, so that one ridge suits all."""
    return values / np.sqrt(np.mean(values**2) + 1e-18)


def _respelt(written: pd.Series, rows: pd.Index, source: np.ndarray) -> pd.Series:
    """The digits of codes such as 250.10, which go by row number, for the completed column."""
    digits = written.reindex(rows[source]).set_axis(rows)
    return digits[~rows.duplicated()]


def _interacting_with(name: str, formula: str) -> list[str]:
    """The other columns of the formula's terms that hold this one."""
    partners: list[str] = []
    for term in parse_formula(formula):
        columns = [column for factor in term for column in factor.columns]
        if name in columns:
            partners += [column for column in columns if column != name]
    return list(dict.fromkeys(partners))
