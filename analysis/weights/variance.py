"""From the patients' influences to a covariance, an interval and a test. Nothing else squares influences.

A patient's influence on an estimate is the estimate's derivative in the log of that patient's weight. To first
order, the estimate's error is the sum of the influences. Those of different patients are independent, unless the
cohort has clusters. Then only the clusters' sums are.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from analysis.data.cohort import Cohort
from analysis.weights.arrays import ratio

# With fewer clusters than this, intervals were not shown to keep their coverage.
FEW_CLUSTERS = 15
# A cluster with a smaller share of the patients has so little leverage that its share can stand for it.
_LARGE_CLUSTER = 1 / 200
# From this leverage on, one cluster alone determines an estimate.
_FULL_LEVERAGE = 0.999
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
        whitening = _whitening(self.covariance)
        rank = whitening.shape[1]
        if not rank:
            return NO_TEST
        statistic = float(np.sum((estimates @ whitening) ** 2))
        return WaldTest(statistic, rank, float(wald_p_value(statistic, rank, self.df)))

    def rao_scott_test(self, estimates: np.ndarray, working_covariance: np.ndarray) -> WaldTest:
        """Test that all the estimates are 0, where clusters are too few to invert this covariance V.

        The statistic X² uses a `working_covariance` W, such as that of independent patients. The eigenvalues e of
        W^-1 V are its design effects. X² / sum(e) follows about F(d, d df), where d = sum(e)² / sum(e²). The result
        shows X² / mean(e). For one estimate this is the Wald test.

        References
        ----------
        Rao and Scott (1984), with the second-order correction, as given in the manual of SAS's PROC SURVEYFREQ.
        """
        whitening = _whitening(working_covariance)
        design_effects = np.linalg.eigvalsh(whitening.T @ self.covariance @ whitening)
        if not design_effects.sum() > 0:
            return NO_TEST
        rank = len(design_effects)
        f_ratio = np.sum((estimates @ whitening) ** 2) / design_effects.sum()
        effective_rank = design_effects.sum() ** 2 / np.sum(design_effects**2)
        if np.isinf(self.df):
            p_value = special.chdtrc(effective_rank, f_ratio * effective_rank)
        else:
            p_value = special.fdtrc(effective_rank, effective_rank * self.df, f_ratio)
        return WaldTest(float(f_ratio * rank), rank, float(p_value))


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """A matrix M with M' covariance M = I, with a column for each direction that has variance."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    limit = max(_RELATIVE_EIGENVALUE_LIMIT * eigenvalues.max(initial=0), _ABSOLUTE_EIGENVALUE_LIMIT)
    has_variance = eigenvalues > limit
    return eigenvectors[:, has_variance] / np.sqrt(eigenvalues[has_variance])


class Leverage(NamedTuple):
    """How much a regression's estimates rest on each cluster. Only a cohort with clusters needs it.

    `information` is the matrix whose inverse turned the patients' scores into influences, with any penalty.
    `information_of` gives the part of it that comes from the patients at some positions, without the penalty.
    """

    information: np.ndarray
    information_of: Callable[[np.ndarray], np.ndarray]


def variance_of(
    influence: np.ndarray | Iterable[np.ndarray],
    cohort: Cohort,
    ddof: int = 0,
    *,
    share: np.ndarray | None = None,
    leverage: Leverage | None = None,
) -> Variance:
    """The covariance of some estimates, from the influence u(i) of each patient i.

    For n independent patients it is the sandwich, V = n / (n - ddof) sum of u(i) u(i)'.

    For m clusters it is the jackknife, V = (m - 1) / m sum of d(g) d(g)'. Here d(g) = (I - H(g))^-1 U(g) is how far
    one Newton step moves the estimates when cluster g is left out. U(g) sums the cluster's influences, and H(g) is
    its leverage: by default, its share s(g) of the sampling weights. The degrees of freedom are the effective number
    of clusters less 1, which is 1 / sum of s(g)² - 1. For equal clusters that is m - 1.

    Clusters cannot tell the error of what a single cluster determines, such as that cluster's own level. For that
    the patients count as independent.

    Parameters
    ----------
    influence : array, or iterable of arrays
        A value for each of the cohort's patients, or patients x estimates. To save memory, the rows may come in
        blocks, in the cohort's order.
    cohort : Cohort
    ddof : int
        1 gives the sample variance of a mean.
    share : array, optional
        For a weighted mean or a ratio, each patient's part of its denominator. Clusters without any do not count.
    leverage : Leverage, optional
        For a regression.

    References
    ----------
    MacKinnon, Nielsen and Webb (2022), arXiv 2205.03288, the estimator CRV3, as given in R's summclust package.
    """
    blocks = [influence] if isinstance(influence, np.ndarray) else influence
    clusters = _Clusters.of(cohort, share)
    sum_of_squares = np.zeros((1, 1))
    for block in blocks:
        columns = block.reshape(len(block), -1)
        sum_of_squares = sum_of_squares + columns.T @ columns
        if clusters:
            clusters.add(columns)
    patients = len(cohort)
    independent = sum_of_squares * patients / max(patients - ddof, 1)
    if not clusters:
        return Variance(independent)
    return Variance(clusters.jackknife(independent, leverage), clusters.df)


class _Clusters:
    """The clusters' shares of an estimate, and the sums of their patients' influences. Codes may be unused."""

    def __init__(self, codes: np.ndarray, share: np.ndarray | None) -> None:
        totals = np.bincount(codes, share)
        self.count = int(np.count_nonzero(totals))
        self._codes = codes
        self._shares = totals / (totals.sum() or 1)
        self._sums = np.empty((len(totals), 0))
        self._summed_rows = 0
        self._waiting: list[np.ndarray] = []
        self._waiting_rows = 0

    @classmethod
    def of(cls, cohort: Cohort, share: np.ndarray | None = None) -> "_Clusters | None":
        """None if the patients count as independent: without clusters, and inside a single one."""
        if cohort.design.cluster is None:
            return None
        clusters = cls(cohort.design.cluster, cohort.design.weight if share is None else share)
        return clusters if clusters.count > 1 else None

    @property
    def df(self) -> float:
        """A few large clusters decide most of the variance, however many small ones there are."""
        effective_count = 1 / np.sum(self._shares**2)
        return max(round(float(effective_count) - 1, 6), 1)

    def add(self, influence: np.ndarray) -> None:
        """Take the next patients. Blocks wait until they outnumber the clusters, since each sum visits them all."""
        self._waiting.append(influence)
        self._waiting_rows += len(influence)
        end = self._summed_rows + self._waiting_rows
        if self._waiting_rows < len(self._shares) and end < len(self._codes):
            return
        codes = self._codes[self._summed_rows : end]
        shape = (len(self._shares), len(codes))
        membership = sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape)
        sums = membership @ (influence if len(self._waiting) == 1 else np.concatenate(self._waiting))
        if self._summed_rows:
            self._sums += sums
        else:
            self._sums = sums
        self._summed_rows = end
        self._waiting = []
        self._waiting_rows = 0

    def jackknife(self, independent: np.ndarray, leverage: Leverage | None) -> np.ndarray:
        share_of_others = 1 - np.minimum(self._shares, _FULL_LEVERAGE)
        changes = self._sums / share_of_others[:, None]
        within_clusters = np.zeros_like(independent)
        if leverage and np.isfinite(independent).all():
            for cluster in np.flatnonzero(self._shares >= _LARGE_CLUSTER):
                own_information = leverage.information_of(np.flatnonzero(self._codes == cluster))
                # H(g) = directions @ diag(leverages) @ coordinates.
                leverages, directions = linalg.eigh(own_information, leverage.information)
                coordinates = directions.T @ leverage.information
                is_full = leverages >= _FULL_LEVERAGE
                inflation = ratio(~is_full, 1 - leverages)
                changes[cluster] = directions @ (inflation * (coordinates @ self._sums[cluster]))
                determined_alone = directions[:, is_full] @ coordinates[is_full]
                within_clusters += determined_alone @ independent @ determined_alone.T
        return (self.count - 1) / self.count * (changes.T @ changes) + within_clusters


def degrees_of_freedom(cohort: Cohort) -> float:
    """Those of a variance from the whole cohort: see `variance_of`. For independent patients they are infinite."""
    clusters = _Clusters.of(cohort)
    return clusters.df if clusters else np.inf


def cluster_count(cohort: Cohort) -> int:
    """The number of clusters, or 0 without the option."""
    codes = cohort.design.cluster
    return 0 if codes is None else _Clusters(codes, None).count


def few_clusters(cohort: Cohort) -> list[str]:
    """The caution for a cohort whose clusters are too few for reliable intervals."""
    count = cluster_count(cohort)
    if count == 1:
        return [
            "All patients belong to one cluster. Intervals and tests treat them as independent, and hold for that "
            "cluster only."
        ]
    if 1 < count < FEW_CLUSTERS:
        return [
            f"Few clusters: {count}, where at least {FEW_CLUSTERS} are advised. Intervals and tests allow for them, "
            "but rest on so few independent units that they are wide and may still be unreliable."
        ]
    return []


def quantile_95(df: float = np.inf) -> float:
    """The 97.5th percentile of Student's t, which is the normal 1.96 for infinite degrees of freedom."""
    if np.isinf(df):
        return float(special.ndtri(0.975))
    return float(special.stdtrit(df, 0.975))


def wald_p_value(statistic: float | np.ndarray, rank: float | np.ndarray, df: float = np.inf) -> np.ndarray:
    """The p-value of a statistic W on `rank` degrees of freedom, whose variance has `df` degrees of freedom.

    With a known variance W is chi-squared. Otherwise it is Hotelling's T², so that
    W (df - rank + 1) / (df rank) follows F(rank, df - rank + 1). A rank above `df` cannot be tested, and gives NaN.
    """
    if np.isinf(df):
        return special.chdtrc(rank, statistic)
    denominator_df = df - rank + 1
    return special.fdtrc(rank, denominator_df, statistic * denominator_df / (df * rank))
