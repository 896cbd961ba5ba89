"""Whether censoring depends on the patients, and whether that matters."""

from collections.abc import Iterable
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
from analysis.weights.arrays import ratio
from analysis.weights.censoring import KaplanMeier
from analysis.weights.incidence import incidence_curves

FALSE_ALARM_RATE = 0.005
LEVEL = FALSE_ALARM_RATE  # ALIAS
RISK = "the predicted risk"
# The relative change of the incidence from which dependent censoring matters.
NOTABLE_CHANGE = 0.03
# So many patients show any dependence that could matter.
_MOST_TESTED = 20_000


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


def _directions(frame: pd.DataFrame, names: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Patients x directions, and the column of each: a number's trend and bend, and each level of a category."""
    dtypes = frame.dtypes.to_dict()
    numbers = [name for name in names if dtypes[name].kind == "f"]
    values = frame.take(frame.columns.get_indexer(numbers), axis=1).to_numpy(dtype=float)
    is_known = ~np.isnan(values)
    values = np.where(is_known, values - ratio(np.sum(values, axis=0, where=is_known), is_known.sum(axis=0)), 0)
    owners, directions = numbers * 2, [values, np.abs(values)]
    for name in names:
        if isinstance(dtypes[name], pd.CategoricalDtype) and len(dtypes[name].categories) <= MAX_CATEGORIES:
            codes = frame[name].cat.codes.to_numpy()
            directions.append(codes[:, None] == np.unique(codes))
            owners += [name] * directions[-1].shape[1]
    return owners, np.hstack(directions)


def related_to_censoring(cohort: Cohort, chance: KaplanMeier, names: Iterable[str]) -> dict[str, float]:
    """The columns that a log-rank test links with censoring, and their p-values after Bonferroni's correction."""
    frame, (censored, expected) = cohort.data, chance.censorings()
    case = np.ones(len(cohort)) if cohort.design.weight is None else cohort.design.weight
    if len(cohort) > _MOST_TESTED:
        rows = np.random.default_rng(0).choice(len(cohort), _MOST_TESTED, replace=False)
        frame, censored, expected, case = frame.iloc[rows], censored[rows], expected[rows], case[rows]
    residual, exposure = case * (censored - expected), case * expected
    names = [name for name in dict.fromkeys(names) if name not in cohort.design.options.get("censoring_by", ())]
    if not (names and exposure.any()):
        return {}
    owners, values = _directions(frame, names)
    values -= exposure @ values / exposure.sum()
    # The observed variance fails in a group without censoring, and the expected one in a tiny group with some.
    variance = ([residual**2, case * exposure] @ values**2).max(axis=0)
    p_values = special.chdtrc(1, ratio((residual @ values) ** 2, variance * (variance > 1e-18))) * len(owners)
    strongest_last = np.argsort(-p_values)
    found = {
        owners[position]: float(p_values[position])
        for position in strongest_last
        if p_values[position] < FALSE_ALARM_RATE
    }
    return {name: found[name] for name in names if name in found}


def dependent_censoring(cohort: Cohort, names: Iterable[str]) -> Dependence | None:
    """What allowing for those of the columns would do that censoring clearly depends on, if there are any."""
    chance = KaplanMeier(cohort)
    found = related_to_censoring(cohort, chance, names)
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
    owners, values = _directions(
        cohort.data.iloc[:_MOST_TESTED], [name for name in cohort.data if name not in of_design]
    )
    correlation = pd.DataFrame(values[:, np.ptp(values, axis=0) > 0]).corrwith(rank.reset_index(drop=True))
    likely = np.array(owners)[np.ptp(values, axis=0) > 0][correlation.abs() > 0.2].tolist()
    related = related_to_censoring(cohort, KaplanMeier(cohort), likely)
    return found._replace(censoring_by=[*found.censoring_by[:-1], *related])
