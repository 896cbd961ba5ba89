"""Where a model fails: in which periods, in which subgroups, and for which terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.measures.hazards import strata
from analysis.measures.hazards.calibration import weighting_survival
from analysis.measures.hazards.proportionality import proportionality
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.formula.design import complete_cases


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Observed and expected events `by_period` and `by_subgroup`, the `proportionality` of each term, and
    all `tests`. `flagged` there uses Holm's correction, so a correct model has any flag about 5% of the time.
    """

    by_period: pd.DataFrame
    by_subgroup: pd.DataFrame
    proportionality: pd.DataFrame
    tests: pd.DataFrame
    warnings: list[str]


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values. Tests that could not be made (NaN) do not count."""
    order = np.argsort(p_values)
    factor = np.count_nonzero(~np.isnan(p_values)) - np.arange(len(order))
    return np.minimum(np.maximum.accumulate(p_values[order] * factor), 1)[np.argsort(order)]


def diagnose(
    model: Model | Any,
    validation: Cohort,
    subgroups: Sequence[str] = (),
    *,
    proportionality_in: Cohort | None = None,
) -> Diagnosis:
    """Look for faults in the model's form. `model` is as in `score`; `subgroups` names columns.

    Proportionality needs a model, and is tested in the validation cohort unless `proportionality_in` gives
    another. That test refits the formula, so it may use the learning patients too.
    """
    predictions = Predictions.of(model, validation)
    survival = weighting_survival(predictions, "validation")
    warnings, tests = list(predictions.warnings), {}
    by_period, tests["period", "all"] = strata.compare_strata(
        predictions, survival, strata.stretches(predictions, survival)
    )
    tables = {}
    for name in [subgroups] if isinstance(subgroups, str) else subgroups:
        groups = strata.subgroups(predictions.cohort, name)
        tables[name], tests["subgroup", name] = strata.compare_strata(predictions, survival, groups)
    by_subgroup = pd.concat(tables, names=["subgroup", "level"]) if tables else by_period.iloc[:0]

    terms = pd.DataFrame(columns=["change", "statistic", "df", "p_value"])
    if isinstance(model, Model) and model.design.columns:
        try:
            cohort = validation if proportionality_in is None else proportionality_in
            terms = proportionality(model, complete_cases(cohort, model.formula)[0])
        except InputError as error:
            warnings.append(f"Proportionality was not tested, since refitting the formula failed. {error}")
    for term, row in terms.iterrows():
        tests["proportionality", str(term)] = (row["statistic"], int(row["df"]), row["p_value"])
    index = pd.MultiIndex.from_tuples(list(tests), names=["check", "of"])
    table = pd.DataFrame(list(tests.values()), index, ["statistic", "df", "p_value"])
    table["p_holm"] = holm(table["p_value"].to_numpy())
    table["flagged"] = table["p_holm"] < 0.05
    warn_all(warnings)
    return Diagnosis(by_period.rename_axis("periods"), by_subgroup, terms, table, warnings)
