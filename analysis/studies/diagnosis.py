"""Where a model fails: in which periods, in which subgroups, and for which terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.measures.form.search import ERROR_RATE
from analysis.measures.hazards import strata
from analysis.measures.hazards.proportionality import proportionality
from analysis.measures.imputed import pooled_tests
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.predictor import Source
from analysis.weights.periods import Weights

_TEST_COLUMNS = ["statistic", "df", "p_value"]


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Shown):
    """Observed and expected events `by_period` and `by_subgroup`, the `proportionality` of each term, and
    all `tests`. `flagged` there uses Holm's correction, so a correct model has any flag about 5% of the time.
    """

    by_period: pd.DataFrame
    by_subgroup: pd.DataFrame
    proportionality: pd.DataFrame
    tests: pd.DataFrame
    warnings: list[str]

    def __repr__(self) -> str:
        return f"Diagnosis({len(self.tests)} checks, {self.tests['flagged'].sum()} flagged)"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.tests, self.by_period, self.by_subgroup]


def diagnose(
    model: Source,
    validation: Cohort,
    subgroups: Sequence[str] = (),
    *,
    proportionality_in: Cohort | None = None,
    censoring: str | None = None,
) -> Diagnosis:
    """Compare observed with expected events by period and subgroup, and test each effect for a trend over time.

    Assumes patients that the model has not seen. To check a formula on all patients, use `assess`. Under
    multiple imputation the tests of the counts are pooled, and the tables are those of the first completed copy.

    Parameters
    ----------
    model : Model, Equation, Risks or array
        As in `score`. With risks at a few horizons, the periods are the spans between those.
    validation : Cohort
    subgroups : sequence of str
        Columns. A measurement is cut into quarters.
    proportionality_in : Cohort, optional
        Where to test the trends, which needs a model. That refits the formula, so learning patients may take part.
    censoring : {"kaplan-meier", "life-table"}, optional
        By default the model's estimator of G, or else Kaplan-Meier.

    Returns
    -------
    Diagnosis
    """
    predictions = Predictions.of(model, validation)
    names = [subgroups] if isinstance(subgroups, str) else list(subgroups)
    warnings = list(predictions.warnings)
    counts = [_counts(copy, names, censoring) for copy in predictions.each_copy()]
    tests = pooled_tests([each.tests for each in counts])

    trends = pd.DataFrame(columns=["change", *_TEST_COLUMNS])
    if isinstance(model, Model) and model.design.columns:
        cohort = validation if proportionality_in is None else proportionality_in
        try:
            trends = proportionality(model, model.usable(cohort)[0])
        except InputError as error:
            warnings.append(f"Proportionality was not tested, since refitting the formula failed. {error}")
    if len(trends):
        tests = pd.concat([tests, pd.concat({"proportionality": trends[_TEST_COLUMNS]}, names=["check", "of"])])

    warn_all(warnings)
    return Diagnosis(counts[0].by_period, counts[0].by_subgroup, trends, _with_holm(tests), warnings)


class _Counts(NamedTuple):
    by_period: pd.DataFrame
    by_subgroup: pd.DataFrame
    tests: pd.DataFrame


def _counts(predictions: Predictions, subgroups: list[str], censoring: str | None) -> _Counts:
    """Observed and expected events in bands of time and in subgroups, with tests that their ratio is constant."""
    ends = predictions.period_ends
    if len(ends) < predictions.cohort.horizon:
        predictions = predictions.between(ends)
    weights = Weights(predictions.cohort, censoring or predictions.censoring)

    bands = strata.time_bands(predictions, weights, ends=ends)
    by_period, test = strata.compare_strata(predictions, weights, bands)
    tests = {("period", "all"): test}
    tables = {}
    for name in subgroups:
        groups = strata.subgroups(predictions.cohort, name)
        table, test = strata.compare_strata(predictions, weights, groups)
        tables[name] = table
        tests["subgroup", name] = test
    by_subgroup = pd.concat(tables, names=["subgroup", "level"]) if tables else by_period.iloc[:0]
    index = pd.MultiIndex.from_tuples(list(tests), names=["check", "of"])
    return _Counts(
        by_period.rename_axis("periods"), by_subgroup, pd.DataFrame(list(tests.values()), index, _TEST_COLUMNS)
    )


def _with_holm(tests: pd.DataFrame) -> pd.DataFrame:
    """The tests, flagged by Holm's step-down correction over those that could be made."""
    # statsmodels takes a second to import, which workers need not spend.
    from statsmodels.stats.multitest import multipletests

    table = tests.astype({"df": int}).assign(p_holm=np.nan)
    is_made = table["p_value"].notna()
    if is_made.any():
        table.loc[is_made, "p_holm"] = multipletests(table["p_value"][is_made], method="holm")[1]
    table["flagged"] = table["p_holm"] < ERROR_RATE
    return table
