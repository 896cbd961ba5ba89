"""Whether censoring depends on the patients, and whether that matters."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import listing
from analysis.base.limits import MAX_CATEGORIES
from analysis.data.cohort import Cohort
from analysis.data.design import with_censoring_by
from analysis.data.outcomes import EVENT
from analysis.weights.censoring import KaplanMeier
from analysis.weights.incidence import incidence_curves

LEVEL = 0.005
RISK = "the predicted risk"
# The relative change of the incidence from which dependent censoring matters.
NOTABLE_CHANGE = 0.03
# So many patients show any dependence that could matter.
_MOST_TESTED = 50_000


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
        effect = f" and a typical patient's hazard by {self.shift:.0%}" if self.shift >= 0.005 else ""
        mend = f"Set censoring_by={self.censoring_by!r}."
        if self.columns == [RISK]:
            likely = f", such as {listing(self.censoring_by)}" if self.censoring_by else ""
            mend = f"Name the columns behind it in censoring_by{likely}, or add the risk as a column and name that."
        return (
            f"Censoring depends on {listing(self.columns)}, which biases the results: allowing for it changes the "
            f"incidence by {self.change - 1:+.0%}{effect}. {mend}"
        )


def _directions(cells: pd.Series) -> Iterator[np.ndarray]:
    """A trend and a bend of a number, or each level of a category."""
    if cells.dtype.kind == "f":
        values = cells.to_numpy()
        values = np.nan_to_num(values - np.nanmean(values)) if not cells.isna().all() else np.zeros(len(values))
        yield from (values, np.abs(values))
    elif isinstance(cells.dtype, pd.CategoricalDtype) and len(cells.cat.categories) <= MAX_CATEGORIES:
        codes = cells.cat.codes.to_numpy()
        yield from ((codes == code).astype(float) for code in np.unique(codes))


def related_to_censoring(cohort: Cohort, chance: KaplanMeier, names: Iterable[str]) -> dict[str, float]:
    """The columns that a log-rank test links with censoring, and their p-values after Bonferroni's correction."""
    censored, expected = chance.censorings()
    rows = (
        np.random.default_rng(0).choice(len(cohort), _MOST_TESTED, False) if len(cohort) > _MOST_TESTED else slice(None)
    )
    case = np.ones(len(censored[rows])) if cohort.design.weight is None else cohort.design.weight[rows]
    residual, exposure = case * (censored - expected)[rows], case * expected[rows]
    if not exposure.any():
        return {}
    # The observed variance fails in a group without censoring, and the expected one in a tiny group with some.
    variances = np.array([residual**2, case * exposure])
    statistics = []
    for name in names:
        if name not in cohort.design.options.get("censoring_by", ()):
            for values in _directions(cohort.data[name].iloc[rows]):
                values = values - exposure @ values / exposure.sum()
                variance = (variances @ values**2).max()
                statistics.append((name, (residual @ values) ** 2 / variance if variance > 1e-18 else 0))
    found: dict[str, float] = {}
    for name, statistic in statistics:
        if (p_value := float(special.chdtrc(1, statistic)) * len(statistics)) < found.get(name, LEVEL):
            found[name] = p_value
    return found


def dependent_censoring(cohort: Cohort, names: Iterable[str]) -> Dependence | None:
    """What allowing for those of the columns would do that censoring clearly depends on, if there are any."""
    chance = KaplanMeier(cohort)
    found = related_to_censoring(cohort, chance, dict.fromkeys(names))
    if not found or not cohort.events:
        return None
    censoring_by = [*cohort.design.options.get("censoring_by", ()), *found]
    mended = with_censoring_by(cohort, censoring_by)
    before, after = incidence_curves(cohort, chance)[0], incidence_curves(mended)[0]
    # The last few events carry the largest weights, and would move the incidence by chance.
    period = int(np.quantile(cohort.period[cohort.status == EVENT], 0.95)) - 1
    return Dependence(list(found), min(found.values()), mended, censoring_by, float(after[period] / before[period]))


def dependence_on_risk(cohort: Cohort, risk: np.ndarray) -> Dependence | None:
    """The same for bare predictions. `censoring_by` then suggests columns that go with both risk and censoring."""
    rank = pd.Series(risk, cohort.data.index).rank(pct=True)
    found = dependent_censoring(
        replace(cohort, table=replace(cohort.table, frame=cohort.data.assign(**{RISK: rank}))), [RISK]
    )
    if found is None:
        return None
    of_design = (*cohort.outcome_columns, cohort.id, *map(cohort.design.options.get, ("entry", "weight")))
    likely = [
        name
        for name, cells in cohort.data.items()
        if name not in of_design
        and any(np.ptp(values) and abs(np.corrcoef(values, rank)[0, 1]) > 0.2 for values in _directions(cells))
    ]
    related = related_to_censoring(cohort, KaplanMeier(cohort), likely)
    return found._replace(censoring_by=[*found.censoring_by[:-1], *related])
