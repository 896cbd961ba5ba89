"""From the patients' influences to a covariance, an interval and a test. Nothing else squares influences.

A patient's influence on an estimate is the estimate's derivative in the log of that patient's weight. To first
order, the estimate's error is the sum of the influences.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.data.cohort import Cohort

# A direction has no variance if its eigenvalue is below this share of the largest, or below the absolute limit.
_RELATIVE_EIGENVALUE_LIMIT = 1e-9
_ABSOLUTE_EIGENVALUE_LIMIT = 1e-8
# Gives a singular covariance a Cholesky factor.
_JITTER = 1e-12


class WaldTest(NamedTuple):
    """A chi-squared `statistic` on `df` degrees of freedom."""

    statistic: float
    df: int
    p_value: float


NO_TEST = WaldTest(np.nan, 0, np.nan)


class Variance(NamedTuple):
    """The `covariance` matrix of some estimates, and the degrees of freedom with which it is known."""

    covariance: np.ndarray
    df: float = np.inf

    @property
    def std_errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def std_error(self) -> float:
        """The standard error, where there is one estimate."""
        return float(np.sqrt(self.covariance.item()))

    @property
    def quantile(self) -> float:
        """How many standard errors a 95% interval reaches to each side."""
        return quantile_95(self.df)

    def draw_errors(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draws x estimates, from the multivariate t distribution, which is normal for infinite degrees of freedom."""
        size = len(self.covariance)
        root = np.linalg.cholesky(self.covariance + _JITTER * np.eye(size))
        errors = rng.standard_normal((draws, size)) @ root.T
        if np.isfinite(self.df):
            errors /= np.sqrt(rng.chisquare(self.df, (draws, 1)) / self.df)
        return errors

    def wald_test(self, estimates: np.ndarray) -> WaldTest:
        """Test that all the estimates are 0, by W = estimates' covariance^-1 estimates.

        Directions without variance are left out, and do not count in the test's degrees of freedom.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        limit = max(_RELATIVE_EIGENVALUE_LIMIT * eigenvalues.max(initial=0), _ABSOLUTE_EIGENVALUE_LIMIT)
        has_variance = eigenvalues > limit
        rank = int(has_variance.sum())
        if not rank:
            return NO_TEST
        components = estimates @ eigenvectors[:, has_variance]
        statistic = float(np.sum(components**2 / eigenvalues[has_variance]))
        return WaldTest(statistic, rank, float(wald_p_value(statistic, rank, self.df)))


def variance_of(influence: np.ndarray | Iterable[np.ndarray], cohort: Cohort, ddof: int = 0) -> Variance:
    """The sandwich covariance, V = n / (n - ddof) sum_i u_i u_i', where u_i is the influence of patient i of n.

    Parameters
    ----------
    influence : array, or iterable of arrays
        A value for each of the cohort's patients, or patients x estimates. To save memory, the rows may come in
        blocks, in the cohort's order.
    cohort : Cohort
    ddof : int
        1 gives the sample variance of a mean.
    """
    blocks = [influence] if isinstance(influence, np.ndarray) else influence
    sum_of_squares = np.zeros((1, 1))
    for block in blocks:
        columns = block.reshape(len(block), -1)
        sum_of_squares = sum_of_squares + columns.T @ columns
    patients = len(cohort)
    return Variance(sum_of_squares * patients / max(patients - ddof, 1), degrees_of_freedom(cohort))


def degrees_of_freedom(cohort: Cohort) -> float:
    """Those of any variance from this cohort. Independent patients count as infinitely many."""
    return np.inf


def quantile_95(df: float = np.inf) -> float:
    """The 97.5th percentile of Student's t, which is the normal 1.96 for infinite degrees of freedom."""
    if np.isinf(df):
        return float(special.ndtri(0.975))
    return float(special.stdtrit(df, 0.975))


def wald_p_value(statistic: float | np.ndarray, rank: int | np.ndarray, df: float = np.inf) -> np.ndarray:
    """The p-value of a statistic W on `rank` degrees of freedom, whose variance has `df` degrees of freedom.

    With a known variance W is chi-squared. Otherwise it is Hotelling's T², so that
    W (df - rank + 1) / (df rank) follows F(rank, df - rank + 1). A rank above `df` cannot be tested, and gives NaN.
    """
    if np.isinf(df):
        return special.chdtrc(rank, statistic)
    denominator_df = df - rank + 1
    return special.fdtrc(rank, denominator_df, statistic * denominator_df / (df * rank))
