"""The manuscript's formatted tables, for use in a notebook."""

from collections.abc import Sequence

import pandas as pd

from analysis.base.errors import InputError, require_choice
from analysis.data.cohort import Cohort
from analysis.model.cause_specific.fitted import CauseSpecificModel, OwnModel
from analysis.model.fitted import Model
from analysis.model.formula.terms import formula_columns
from analysis.model.missing.usable import usable_patients
from analysis.plots.labels import Labels, LabelsLike
from analysis.plots.subjects import regression_in
from analysis.report.numbers import cell
from analysis.report.record import flat
from analysis.report.sections.characteristics import characteristics_table
from analysis.report.sections.cohort import flow_table
from analysis.report.sections.model import coefficient_table, term_test_table
from analysis.report.sections.performance import subgroup_table
from analysis.report.sections.risk import performance_table
from analysis.studies.assessment import Assessment

_OF_MODEL = {"coefficients": coefficient_table, "terms": term_test_table}


def table(
    result: Cohort | OwnModel | Assessment,
    which: str | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    labels: LabelsLike = None,
) -> pd.DataFrame:
    """A table as a paper prints it: rounded, labelled, and with each interval beside its estimate.

    Parameters
    ----------
    result : a cohort, a fitted model, or an Assessment
        A cause-specific model gives the tables of the event of interest.
    which : str, optional
        For a cohort, "characteristics" (Table 1, by outcome) or "flow". For a model, "coefficients" or "terms" (one
        test for each term). For an assessment, "performance", "subgroups", or either of its model's.
        By default the first.
    columns : str or sequence of str, optional
        For a cohort: a formula, or the columns to describe. The flow excludes patients who lack one of them.
    labels : Labels or mapping, optional

    Returns
    -------
    DataFrame
        Of text, with the rows' names as its index. The results themselves hold the same numbers in full precision.
    """
    frame = flat(_shown(result, which, columns, Labels.of(labels, result)))
    return frame.set_index(frame.columns[0]).map(cell)


def _shown(result: object, which: str | None, columns: str | Sequence[str] | None, names: Labels) -> pd.DataFrame:
    if isinstance(result, Cohort):
        return _cohort_table(result, which or "characteristics", columns, names)
    if columns is not None:
        raise InputError("Only a cohort's table takes columns.")
    if not isinstance(result, Assessment | Model | CauseSpecificModel):
        raise InputError(f"table takes a cohort, a fitted model or the result of assess, not {type(result).__name__}.")
    choices = ["performance", "subgroups", *_OF_MODEL] if isinstance(result, Assessment) else list(_OF_MODEL)
    which = which or choices[0]
    require_choice("which", which, choices)
    if isinstance(result, Assessment) and which == "performance":
        return performance_table(result.scores, names)
    if isinstance(result, Assessment) and which == "subgroups":
        if result.by_subgroup.empty:
            raise InputError("This assessment has no subgroups. Name their columns as subgroups in assess.")
        return subgroup_table(result, names)
    regression = regression_in(result)
    shown = _OF_MODEL[which](regression.model, names)
    return shown.rename(columns=lambda title: title.replace("Subdistribution", regression.kind))


def _cohort_table(cohort: Cohort, which: str, columns: str | Sequence[str] | None, labels: Labels) -> pd.DataFrame:
    require_choice("which", which, ("characteristics", "flow"))
    if isinstance(columns, str):
        columns = [columns] if columns in cohort.data.columns else formula_columns(columns)
    if which == "flow":
        formula = " + ".join(f"`{name}`" for name in columns or []) or "1"
        used, _ = usable_patients(cohort, formula)
        return flow_table(cohort, used, labels)
    if not columns:
        raise InputError("Name what Table 1 is to describe, as in columns=['age', 'sex'] or columns=formula.")
    return characteristics_table(cohort, list(columns), labels)
