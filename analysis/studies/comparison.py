"""Several formulas on the same splits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.risks.scores import SPLIT_MEASURES, check_times
from analysis.model.formula.design import complete_cases
from analysis.studies.splits import split_study


@dataclass(frozen=True, eq=False)
class Comparison:
    """`splits` has a row for each formula and split; `differences` one for each later formula and measure."""

    splits: pd.DataFrame
    differences: pd.DataFrame
    patients: int


def compare(
    cohort: Cohort,
    formulas: Sequence[str],
    splits: int = 100,
    learning_fraction: float = 0.8,
    *,
    times: Sequence[int] | None = None,
    **study_options: Any,
) -> Comparison:
    """Each formula minus the first, paired by split, on the patients who have the covariates of all.

    The interval is Nadeau and Bengio's corrected resampled t interval, an approximation that allows for the
    overlap of splits. `study_options` go to `split_study`.
    """
    require_cohort(cohort)
    if isinstance(formulas, str) or len(set(formulas)) < max(len(formulas), 2):
        raise InputError("compare needs a list of two or more different formulas.")
    for formula in formulas:
        cohort, warnings = complete_cases(cohort, formula)
        warn_all(warnings)
    times = check_times(times, cohort)
    studies = {
        formula: split_study(cohort, formula, splits, learning_fraction, times=times, **study_options)
        for formula in formulas
    }
    measures = ["slope", "offset_intercept", *(f"{name}_{time}" for time in times for name in SPLIT_MEASURES)]
    differences = {}
    for formula in formulas[1:]:
        paired = studies[formula][measures] - studies[formulas[0]][measures]
        count = paired.count()
        variance = paired.var() * (1 / count + (1 - learning_fraction) / learning_fraction)
        margin = special.stdtrit(count - 1, 0.975) * np.sqrt(variance)
        mean = paired.mean()
        differences[formula] = pd.DataFrame(
            {
                "difference": mean,
                "lower": mean - margin,
                "upper": mean + margin,
                "share_higher": (paired > 0).sum() / count,
                "pairs": count,
            }
        )
    return Comparison(
        pd.concat(studies, names=["formula", "split"]),
        pd.concat(differences, names=["formula", "measure"]),
        len(cohort),
    )
