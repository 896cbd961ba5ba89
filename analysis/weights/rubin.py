"""Rubin's rules: one estimate, variance and test from the analyses of several completed copies of a cohort."""

from typing import NamedTuple

import numpy as np
from scipy import special


class RubinPooled(NamedTuple):
    """`df` has a value for each estimate."""

    estimates: np.ndarray
    covariance: np.ndarray
    df: np.ndarray


def pool_estimates(estimates: np.ndarray, covariances: np.ndarray, complete_df: float = np.inf) -> RubinPooled:
    """Pool m copies' estimates (m x p) and their covariances (m x p x p).

    The estimate is their mean. Its covariance is T = W + (1 + 1/m) B, where W is the mean of the copies'
    covariances and B is the covariance of the estimates between the copies. The share of a variance that is due to
    the gaps is s = (1 + 1/m) B / T, which gives (m - 1) / s^2 degrees of freedom. If complete data would have only
    v, as with few clusters, the reciprocal of v (1 - s) (v + 1) / (v + 3) is added to their reciprocal.

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys, p. 76, and Barnard and Rubin (1999), as given in
    `pool` of the R package mice.
    """
    copies = len(estimates)
    mean = estimates.mean(axis=0)
    deviations = estimates - mean
    between = (1 + 1 / copies) * deviations.T @ deviations / (copies - 1)
    total = covariances.mean(axis=0) + between

    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(np.diag(between) / np.diag(total))
        reciprocal_df = share**2 / (copies - 1)
        if np.isfinite(complete_df):
            observed_df = complete_df * (1 - share) * (complete_df + 1) / (complete_df + 3)
            reciprocal_df = reciprocal_df + 1 / observed_df
        return RubinPooled(mean, total, 1 / reciprocal_df)


def pool_p_values(p_values: np.ndarray, df: int) -> float:
    """One p-value from those of a chi-squared test on `df` degrees of freedom in each of m copies: the D2 rule.

    With the statistics d and r = (1 + 1/m) var(sqrt(d)), D2 = (mean(d) / df - r (m + 1) / (m - 1)) / (1 + r)
    follows an F distribution on df and df^(-3/m) (m - 1) (1 + 1/r)^2 degrees of freedom.

    References
    ----------
    Li, Meng, Raghunathan and Rubin (1991), Statistica Sinica 1, 65-92, as named in `D2` of the R package mice.
    """
    copies = len(p_values)
    if df < 1 or np.isnan(p_values).any():
        return np.nan
    if copies == 1 or np.ptp(p_values) == 0:
        return float(p_values[0])
    statistics = special.chdtri(df, np.maximum(p_values, 1e-300))
    increase = max((1 + 1 / copies) * np.var(np.sqrt(statistics), ddof=1), 1e-4)
    d2 = (statistics.mean() / df - increase * (copies + 1) / (copies - 1)) / (1 + increase)
    denominator_df = df ** (-3 / copies) * (copies - 1) * (1 + 1 / increase) ** 2
    return float(special.fdtrc(df, denominator_df, np.maximum(d2, 0)))
