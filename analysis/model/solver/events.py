"""Sums over the person-periods that hold an event. They are few, and are taken one by one."""

import numpy as np
from scipy import sparse

from analysis.model.solver.cells import Cells, LinearPredictor, ScoreSums
from analysis.model.solver.information import InformationSums


class Events:
    """Each event adds w log h(η) to the log-likelihood, where w is its weight."""

    def __init__(self, cells: Cells) -> None:
        rows = cells.weights.event_rows
        periods = cells.weights.event_column
        weights = cells.weights.event_weight
        if cells.patients is not None:
            is_included = np.isin(rows, cells.patients, kind="table")
            rows = np.searchsorted(cells.patients, rows[is_included])
            periods = periods[is_included]
            weights = weights[is_included]

        self._link = cells.link
        self._rows = rows
        self._periods = periods
        self._weights = weights * cells.period_factor[periods]
        self._matrix = cells.matrix.take(rows, axis=0)
        self._timed_matrix = self._matrix[:, cells.timed]

        # Periods x events, so that a product with it sums the events by period.
        count = len(rows)
        shape = (len(cells.period_factor), count)
        self._sum_by_period = sparse.csc_array((np.ones(count), periods, np.arange(count + 1)), shape)

    def weight_by_period(self) -> np.ndarray:
        return self._sum_by_period @ self._weights

    def predictors(self, predictor: LinearPredictor) -> np.ndarray:
        """Each event's η."""
        effects = predictor.by_period.T[self._periods]
        over_time = np.sum(self._timed_matrix * effects, axis=1)
        return predictor.by_patient[self._rows] + over_time

    def scores(self, predictor: LinearPredictor) -> np.ndarray:
        """Each event's weighted score."""
        terms = self._link.event(self.predictors(predictor))
        return self._weights * terms.score

    def add_observed(self, predictor: LinearPredictor, sums: InformationSums) -> ScoreSums:
        """Add their observed information to `sums`, and return their value and scores."""
        terms = self._link.event(self.predictors(predictor))
        self._add(sums, self._weights * terms.information)

        scores = self._weights * terms.score
        by_period = self._sum_by_period @ (self._timed_matrix * scores[:, None])
        return ScoreSums(value=self._weights @ terms.value, by_column=scores @ self._matrix, by_period=by_period.T)

    def add_expected(self, predictor: LinearPredictor, sums: InformationSums) -> None:
        information = self._link.expected(self.predictors(predictor))
        self._add(sums, self._weights * information)

    def _add(self, sums: InformationSums, information: np.ndarray) -> None:
        sums.add_to_gram(self._matrix, information)
        for by_period, timed_column in zip(sums.by_period, self._timed_matrix.T, strict=True):
            factors = information * timed_column
            products = self._matrix * factors[:, None]
            by_period += (self._sum_by_period @ products).T
