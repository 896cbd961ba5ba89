"""The two criteria that choose a penalty's size. Lower is better, and both are on the scale of the deviance."""

import numpy as np

from analysis.model.solver.newton import Optimum, solve


def ubre(optimum: Optimum, information: np.ndarray, ridge: np.ndarray) -> float:
    """-2 l + 2 edf, with the effective degrees of freedom edf = trace((I + R)⁻¹ I) and R = diag(ridge).

    This is Akaike's criterion. The unbiased risk estimator, deviance / n + 2 edf / n - 1, has the same minimum.

    References
    ----------
    Wood (2004), JASA 99:673-686, as given in the manual of `gam` in R's mgcv.
    """
    edf = solve(information, ridge, information).trace()
    return 2 * (edf - optimum.value)


def reml(optimum: Optimum, information: np.ndarray, ridge: np.ndarray) -> float:
    """-2 l + β'Rβ + log|I + R| - log|R|₊, where |R|₊ is the product of the positive entries of the ridge.

    This is minus twice the Laplace approximation of the log marginal likelihood, up to a constant, when the
    penalty is taken as a normal prior on β.

    References
    ----------
    Wood (2011), JRSS B 73:3-36, as cited in the manual of `gam` in R's mgcv, with which the tests compare it.
    """
    penalty = ridge @ optimum.beta**2
    posterior_log_determinant = np.linalg.slogdet(information + np.diag(ridge)).logabsdet
    prior_log_determinant = np.log(ridge[ridge > 0]).sum()
    return penalty + (posterior_log_determinant - prior_log_determinant) - 2 * optimum.value
