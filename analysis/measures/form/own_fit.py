"""What a model that learned from the patients at hand has fitted, and the chance error that this leaves."""

from typing import NamedTuple

import numpy as np

from analysis.data.cohort import Cohort
from analysis.measures.form.size import DRAWS
from analysis.measures.form.suspects import fitted_columns
from analysis.measures.form.terms import Covariate, Term
from analysis.model.fitted import Model

# Of a model that learned here, these kinds of term keep only what its own columns cannot express.
_BEYOND_THE_FIT = ("curve", "bend", "step", "pair")


class OwnFit(NamedTuple):
    """What a model has learned from these patients.

    Its predictor is `columns` (patients x columns) times coefficients with this `covariance`. It has left no error
    along the columns of `fitted`. `information` is each patient's, on a shift of the predictor.
    """

    columns: np.ndarray
    covariance: np.ndarray
    fitted: np.ndarray
    information: np.ndarray

    @classmethod
    def of(cls, model: Model | None, cohort: Cohort, covariates: list[Covariate], information: np.ndarray) -> "OwnFit":
        """Without a model to ask, a learner is taken to have fitted a straight line in each column."""
        level = np.ones((len(cohort), 1))
        if model is None:
            straight = np.hstack([level, *(each.straight for each in covariates)])
            covariance = np.linalg.pinv(straight.T * information @ straight, hermitian=True, rcond=1e-10)
            return cls(straight, covariance, straight, information)
        size = len(model.design.columns)
        steady = slice(model.baseline_form.size, model.baseline_form.size + size)
        fitted = np.hstack([level, fitted_columns(model, cohort)])
        return cls(model.centred(cohort)[:size].T, model.covariance[steady, steady], fitted, information)

    def beyond(self, terms: list[Term]) -> list[Term]:
        """The terms, with what the fit has already expressed regressed out of the bends and products."""
        root = np.sqrt(self.information)[:, None]
        projection = np.linalg.pinv(self.fitted * root, rcond=1e-6) * root.T
        remaining = []
        for term in terms:
            if term.kind in _BEYOND_THE_FIT:
                term = term._replace(basis=term.basis - self.fitted @ (projection @ term.basis))
            remaining.append(term)
        return remaining

    def errors(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of the predictor's chance error, draws x rows. The level has a term of its own, so they are centred."""
        std_errors = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance / np.outer(std_errors, std_errors))
        root = std_errors[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
        centred = self.columns[rows] - np.average(self.columns, axis=0, weights=self.information)
        return rng.standard_normal((DRAWS, len(root))) @ (centred @ root).T
