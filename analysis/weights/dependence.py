"""Whether censoring depends on the patients, and whether that matters."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import listing
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.cohort import Cohort
from analysis.data.design import with_censoring_by
from analysis.data.files.table import Table
from analysis.data.outcomes import EVENT
from analysis.weights.arrays import ratio
from analysis.weights.censoring import KaplanMeier, sampling_weights
from analysis.weights.incidence import incidence_curves
from analysis.weights.variance import degrees_of_freedom, variance_of, wald_p_value

# The chance that any column is linked with censoring when none should be.
FALSE_ALARM_RATE = 0.005
RISK = "the predicted risk"
# The relative change of the incidence from which dependent censoring matters.
NOTABLE_CHANGE = 0.03
# So many patients show any dependence that could matter.
_MOST_TESTED = 20_000
# The correlation with the predicted risk from which a column may be what the risk stands for.
_NOTABLE_CORRELATION = 0.2
_NO_VARIANCE = 1e-18


class Dependence(NamedTuple):
    """`cohort` allows for censoring by the `columns` too, which multiplies its incidence by `change`.

    `shift` is how far that moves a fitted model: the standard deviation of the change in its predictor.
    """

    columns: list[str]
    p_value: float
    cohort: Cohort
    censoring_by: list[str]
    change: float
    shift: float = 0.0

    @property
    def moves_incidence(self) -> bool:
        return abs(self.change - 1) >= NOTABLE_CHANGE

    @property
    def caution(self) -> str:
        # Only a fit knows the shift. Without it, a fit and a score give the same caution, which then shows once.
        effect = "" if self.moves_incidence else f" and a typical patient's hazard by {self.shift:.0%}"
        mend = f"Set censoring_by={self.censoring_by!r}."
        if self.columns == [RISK]:
            likely = f", such as {listing(self.censoring_by)}" if self.censoring_by else ""
            mend = f"Name the columns behind it in censoring_by{likely}, or add the risk as a column and name that."
        return (
            f"Censoring depends on {listing(self.columns)}, which biases the results: allowing for it changes the "
            f"incidence by {self.change - 1:+.0%}{effect}. {mend}"
        )


class _Contrasts(NamedTuple):
    """`values` are contrasts x patients, and `columns` names the column behind each contrast."""

    columns: list[str]
    values: np.ndarray


def _contrasts(table: Table, names: list[str]) -> _Contrasts:
    """For a number, its deviation from the mean and the size of that. For a category, a flag for each level."""
    measurements = table.measurements(names)
    columns = []
    values = []
    for name in names:
        own = []
        if name in measurements:
            deviations = _deviations(measurements[name])
            own = [deviations, np.abs(deviations)]
        else:
            cells = table.frame[name].array
            if isinstance(cells, pd.Categorical) and len(cells.categories) <= MAX_CATEGORIES:
                own = [cells.codes == level for level in np.unique(cells.codes)]
        columns += [name] * len(own)
        values += own
    return _Contrasts(columns, np.array(values, dtype=float).reshape(len(columns), len(table.frame)))


def _deviations(values: np.ndarray) -> np.ndarray:
    """From the mean of the known values, and 0 where a value is missing."""
    total = values.sum()
    if not np.isnan(total):
        return values - total / len(values)
    is_known = ~np.isnan(values)
    return np.where(is_known, values - ratio(values[is_known].sum(), is_known.sum()), 0)


def _too_few_to_tell(censored: np.ndarray, expected: np.ndarray) -> bool:
    """Whether no contrast at all could be significant, which spares the test where hardly anyone is censored.

    The score is a sum over the censored patients alone. By Cauchy and Schwarz, the statistic is therefore at most
    their sum of 1 / (1 - e)².
    """
    residual = 1 - expected[censored > 0]
    largest_statistic = ratio(1, residual**2, otherwise=np.inf).sum()
    return bool(wald_p_value(largest_statistic, 1) >= FALSE_ALARM_RATE)


def related_to_censoring(cohort: Cohort, censoring: KaplanMeier, names: Iterable[str]) -> dict[str, float]:
    """The columns that a log-rank test links with censoring, and their p-values after Bonferroni's correction.

    With c whether a patient was censored, e the expected number of censorings, w the sampling weight and z a centred
    contrast, the score is U = sum of w (c - e) z. Its variance is the larger of the sum of (w (c - e) z)² and the
    sum of e (w z)². The first fails in a group without censoring, and the second in a tiny group with some.
    With clusters it is at least the jackknife's.

    References
    ----------
    Peto and Peto (1972), JRSS A, 185-206, as cited for `survdiff` in R's survival package.
    """
    allowed_for = cohort.design.options.get("censoring_by", ())
    tested = [name for name in dict.fromkeys(names) if name not in allowed_for]
    censored, expected = censoring.censorings()
    if len(cohort) > _MOST_TESTED:
        rows = np.sort(np.random.default_rng(0).choice(len(cohort), _MOST_TESTED, replace=False))
        cohort = cohort.subset(rows)
        censored = censored[rows]
        expected = expected[rows]
    weight = sampling_weights(cohort)
    exposure = weight * expected
    if not (tested and exposure.any()) or _too_few_to_tell(censored, expected):
        return {}

    contrasts = _contrasts(cohort.table, tested)
    centred = contrasts.values
    centred -= (centred @ exposure / exposure.sum())[:, None]
    residual = weight * (censored - expected)
    score = centred @ residual
    squares = centred * centred
    variance = np.maximum(squares @ residual**2, squares @ (weight * exposure))
    df = degrees_of_freedom(cohort)
    if np.isfinite(df):
        # Residuals about each contrast's own effect, so that a real effect does not count as variance.
        effect = ratio(score, squares @ exposure)
        influence = residual * centred - exposure * squares * effect[:, None]
        variance = np.maximum(variance, variance_of(influence.T, cohort).std_errors ** 2)
    variance[variance <= _NO_VARIANCE] = 0
    p_values = wald_p_value(ratio(score**2, variance), 1, df) * len(contrasts.columns)

    smallest = dict.fromkeys(tested, np.inf)
    for name, p_value in zip(contrasts.columns, p_values.tolist(), strict=True):
        smallest[name] = min(smallest[name], p_value)
    return {name: p_value for name, p_value in smallest.items() if p_value < FALSE_ALARM_RATE}


def dependent_censoring(cohort: Cohort, names: Iterable[str]) -> Dependence | None:
    """What allowing for those of the columns would do that censoring clearly depends on, if there are any."""
    censoring = KaplanMeier(cohort)
    p_values = related_to_censoring(cohort, censoring, names)
    if not p_values or not cohort.events:
        return None
    censoring_by = [*cohort.design.options.get("censoring_by", ()), *p_values]
    mended = with_censoring_by(cohort, censoring_by)
    # The last few events carry the largest weights, and would move the incidence by chance.
    period = int(np.quantile(cohort.period[cohort.status == EVENT], 0.95))
    before = incidence_curves(cohort, censoring)[0, period - 1]
    after = incidence_curves(mended)[0, period - 1]
    return Dependence(list(p_values), min(p_values.values()), mended, censoring_by, float(after / before))


def dependence_on_risk(cohort: Cohort, risk: np.ndarray) -> Dependence | None:
    """The same for bare predictions. `censoring_by` then suggests columns that go with both risk and censoring."""
    rank = pd.Series(risk, cohort.data.index).rank(pct=True)
    table_with_risk = replace(cohort.table, frame=cohort.data.assign(**{RISK: rank}))
    dependence = dependent_censoring(replace(cohort, table=table_with_risk), [RISK])
    if dependence is None:
        return None
    suggested = related_to_censoring(cohort, KaplanMeier(cohort), _columns_related_to(rank, cohort))
    allowed_for = [name for name in dependence.censoring_by if name != RISK]
    return dependence._replace(censoring_by=[*allowed_for, *suggested])


def _columns_related_to(rank: pd.Series, cohort: Cohort) -> list[str]:
    """The covariates that have a contrast which is correlated with the rank of the predicted risk."""
    options = cohort.design.options
    not_covariates = (*cohort.outcome_columns, cohort.id, cohort.cluster, options.get("entry"), options.get("weight"))
    covariates = [name for name in cohort.data if name not in not_covariates]
    contrasts = _contrasts(cohort.subset(slice(_MOST_TESTED)).table, covariates)
    varies = np.ptp(contrasts.values, axis=1) > 0
    correlation = pd.DataFrame(contrasts.values[varies].T).corrwith(rank.reset_index(drop=True))
    return np.array(contrasts.columns)[varies][correlation.abs() > _NOTABLE_CORRELATION].tolist()
