"""The coefficients' covariance and their effective degrees of freedom."""

from typing import NamedTuple

import numpy as np

from analysis.model.estimation import Solution
from analysis.model.solver.newton import solve
from analysis.weights.variance import Leverage, Variance, variance_of


class Uncertainty(NamedTuple):
    """The `variance` of beta, how its `std_errors` were estimated, and each coefficient's share of the `edf`."""

    variance: Variance
    std_errors: str
    edf: np.ndarray


def uncertainty_of(solution: Solution, std_errors: str) -> Uncertainty:
    """With the expected information I and the penalty R, the model-based covariance is V = (I + R)⁻¹.

    That is the posterior covariance when the penalty is taken as a prior, so it allows for the bias of smoothing.
    The effective degrees of freedom are the diagonal of V I, which is that of 1 - V R.

    The sandwich is Σ_i (V u_i)(V u_i)' + V R V, where u_i is patient i's score, and so V u_i that patient's influence.
    With clusters, the jackknife over them takes the place of the sum. The sandwich is used whatever `std_errors` says
    where the study's design makes the likelihood's own variance wrong. Both take the smoothing as known.

    References
    ----------
    V is `Vp` in the manual of `gamObject` in R's mgcv, which cites Wood (2017), Generalized Additive Models.
    """
    likelihood = solution.likelihood
    information = likelihood.expected_information(solution.beta)
    inverse = solve(information, solution.ridge, np.eye(len(information)))
    edf = 1 - np.diag(inverse) * solution.ridge
    if std_errors == "model" and not likelihood.weights.need_robust_errors:
        return Uncertainty(Variance(inverse), "model", edf)

    def information_of(patients: np.ndarray) -> np.ndarray:
        return likelihood.of_patients(patients).expected_information(solution.beta)

    influences = (scores @ inverse for scores in likelihood.patient_scores(solution.beta))
    leverage = Leverage(information + np.diag(solution.ridge), information_of)
    sampling = variance_of(influences, likelihood.weights.cohort, leverage=leverage)
    of_penalty = (inverse * solution.ridge) @ inverse
    return Uncertainty(Variance(sampling.covariance + of_penalty, sampling.df), "sandwich", edf)
