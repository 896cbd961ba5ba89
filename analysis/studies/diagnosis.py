"""Where a model fails: in which periods, in which subgroups, and for which terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.measures.form.search import ERROR_RATE
from analysis.measures.hazards import strata
from analysis.measures.hazards.proportionality import proportionality
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.weights.periods import Weights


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
    model: Model | Any,
    validation: Cohort,
    subgroups: Sequence[str] = (),
    *,
    proportionality_in: Cohort | None = None,
    censoring: str | None = None,
) -> Diagnosis:
    """Compare observed with expected events by period and subgroup, and test each effect for a trend over time.

    Assumes patients that the model has not seen. To check a formula on all patients, use `assess`.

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
    ends = predictions.period_ends
    if len(ends) < validation.horizon:
        predictions = predictions.between(ends)
    weights = Weights(predictions.cohort, censoring or predictions.censoring)
    warnings = list(predictions.warnings)
    tests: dict[tuple[str, str], tuple[float, int, float]] = {}

    stretches = strata.time_bands(predictions, weights, ends=ends)
    by_period, test = strata.compare_strata(predictions, weights, stretches)
    tests["period", "all"] = test

    if isinstance(subgroups, str):
        subgroups = [subgroups]
    tables = {}
    for name in subgroups:
        groups = strata.subgroups(predictions.cohort, name)
        table, test = strata.compare_strata(predictions, weights, groups)
        tables[name] = table
        tests["subgroup", name] = test
    by_subgroup = pd.concat(tables, names=["subgroup", "level"]) if tables else by_period.iloc[:0]

    trends = pd.DataFrame(columns=["change", "statistic", "df", "p_value"])
    if isinstance(model, Model) and model.design.columns:
        cohort = validation if proportionality_in is None else proportionality_in
        try:
            trends = proportionality(model, model.usable(cohort)[0])
        except InputError as error:
            warnings.append(f"Proportionality was not tested, since refitting the formula failed. {error}")
    for term, row in trends.iterrows():
        tests["proportionality", str(term)] = (row["statistic"], int(row["df"]), row["p_value"])

    warn_all(warnings)
    return Diagnosis(by_period.rename_axis("periods"), by_subgroup, trends, _with_holm(tests), warnings)


def _with_holm(tests: dict[tuple[str, str], tuple[float, int, float]]) -> pd.DataFrame:
    """The tests as a table, flagged by Holm's step-down correction over those that could be made."""
    # statsmodels takes a second to import, which workers need not spend.
    from statsmodels.stats.multitest import multipletests

    index = pd.MultiIndex.from_tuples(list(tests), names=["check", "of"])
    table = pd.DataFrame(list(tests.values()), index, ["statistic", "df", "p_value"])
    table["p_holm"] = np.nan
    is_made = table["p_value"].notna()
    if is_made.any():
        table.loc[is_made, "p_holm"] = multipletests(table["p_value"][is_made], method="holm")[1]
    table["flagged"] = table["p_holm"] < ERROR_RATE
    return table
