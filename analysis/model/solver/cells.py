"""What the sums over person-periods share. A cell is one patient i in one period t."""

from typing import NamedTuple

import numpy as np

from analysis.model.solver.links import Link
from analysis.weights.periods import Weights


class Cells(NamedTuple):
    """The person-periods that a sum runs over.

    Attributes
    ----------
    matrix : array
        A row x_i for each patient: the constant 1, and then the standardised covariates.
    timed : list of int
        The matrix's columns whose effect depends on the period: the constant, and the varying() ones.
    estimated : array
        By period, whether the baseline has a finite estimate.
    period_factor : array
        What each period's terms are multiplied by. It is 0 where there is no estimate, and usually 1 elsewhere.
    patients : array or None
        The sorted positions of the matrix's patients in the cohort. None stands for everyone.
    """

    weights: Weights
    link: Link
    matrix: np.ndarray
    timed: list[int]
    estimated: np.ndarray
    period_factor: np.ndarray
    patients: np.ndarray | None = None


class LinearPredictor(NamedTuple):
    """η_it = by_patient[i] + Σ_v x_iv by_period[v, t], where v runs over the timed columns.

    So `by_patient` is x_i'γ, and the rows of `by_period` are the baseline γ0(t) and then each f_v(t).
    """

    by_patient: np.ndarray
    by_period: np.ndarray


class ScoreSums(NamedTuple):
    """The log-likelihood of some cells, and the sums of their weighted scores s_it.

    `by_column` is Σ_i Σ_t s_it x_i. `by_period` is Σ_i s_it x_iv, with a row for each timed column v.
    """

    value: float
    by_column: np.ndarray
    by_period: np.ndarray
