"""Several formulas on the same splits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from analysis.base.display import Shown
from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.risks.scores import check_times
from analysis.model.fitting import FineGray
from analysis.studies.splits import SPLIT_MEASURES, split_study


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """`splits` has a row for each formula and split; `differences` one for each later formula and measure."""

    splits: pd.DataFrame
    differences: pd.DataFrame
    patients: int

    def __repr__(self) -> str:
        formulas, splits = self.splits.index.levshape
        return f"Comparison({formulas} formulas, {splits} splits, {self.patients:,} patients)"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.differences]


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
    overlap of splits.

    Parameters
    ----------
    cohort : Cohort
    formulas : sequence of str
    splits, learning_fraction, times, **study_options
        As in `split_study`. The default times are those of `score`.

    Returns
    -------
    Comparison
    """
    require_cohort(cohort)
    if isinstance(formulas, str) or len(set(formulas)) < max(len(formulas), 2):
        raise InputError("compare needs a list of two or more different formulas.")
    for formula in formulas:
        cohort, warnings = FineGray(formula, missing=study_options.get("missing", "drop")).usable(cohort)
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
