"""Each source's paired differences from the first: in the same patients, or over the same splits."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from analysis.data.cohort import Cohort
from analysis.measures.imputed import pooled_table
from analysis.measures.intervals import Estimate
from analysis.measures.predictions import Predictions
from analysis.measures.risks.contrasts import contrasted_estimates, contrasts
from analysis.measures.risks.scores import at_times, require_observed
from analysis.model.predictor import Learner, Times
from analysis.studies.splits import SPLIT_MEASURES
from analysis.weights.variance import degrees_of_freedom, quantile_95, wald_p_value

_ROUNDING = 1e-9
_MOST_DF = 1e6
_COLUMNS = ["difference", "lower", "upper", "share_higher", "pairs", "std_error", "p_value"]


def patient_differences(finished: dict[str, Predictions], times: list[int], cohort: Cohort) -> pd.DataFrame:
    """From the differences of the patients' influences. Imputed copies are pooled by Rubin's rules."""
    first_name, *other_names = finished
    df = degrees_of_freedom(cohort)
    first = _estimates_by_copy(finished[first_name], times)
    differences = {}
    for name in other_names:
        other = _estimates_by_copy(finished[name], times)
        # Predictions that need no imputation are the same in every copy.
        copies = max(len(first), len(other))
        pairs = itertools.islice(zip(itertools.cycle(first), itertools.cycle(other)), copies)
        table = pooled_table([contrasts(*pair) for pair in pairs], df)
        table = table.rename(columns=lambda column: column.removeprefix("difference_"))
        table["p_value"] = _p_values(table, df) if copies == 1 else _pooled_p_values(table)
        # Equal predictions by two routes differ by rounding, whose tiny standard error must not make it significant.
        is_rounding = (table["difference"].abs() < _ROUNDING) & (table["std_error"] < _ROUNDING)
        table.loc[is_rounding] = 0.0
        table.loc[is_rounding, "p_value"] = 1.0
        differences[name] = table.assign(share_higher=np.nan, pairs=len(cohort))
    return pd.concat(differences, names=["formula", "measure"])[_COLUMNS]


def _p_values(table: pd.DataFrame, df: float) -> np.ndarray:
    statistic = (table["difference"] / table["std_error"]) ** 2
    return wald_p_value(statistic.to_numpy(), 1, df)


def _pooled_p_values(table: pd.DataFrame) -> np.ndarray:
    """Rubin's rules give each row its own degrees of freedom, which the width of its interval tells."""
    quantile = (table["upper"] - table["difference"]) / table["std_error"]
    df = special.stdtridf(0.975, quantile.clip(lower=quantile_95(_MOST_DF)))
    t = table["difference"] / table["std_error"]
    return 2 * special.stdtr(df, -t.abs())


def _estimates_by_copy(predictions: Predictions, times: list[int]) -> list[dict[str, Estimate]]:
    """For each imputed copy, or for the one cohort, its measures under names such as auc_7."""
    copies = []
    for copy in predictions.each_copy():
        found = {}
        for outcome, risk in at_times(copy, times):
            require_observed(outcome)
            for name, estimate in contrasted_estimates(outcome, risk).items():
                found[f"{name}_{outcome.time}"] = estimate
        copies.append(found)
    return copies


@dataclass(frozen=True, eq=False)
class FinishedLearner:
    """Finished risks as a learner that learns nothing, and as its predictor. It knows patients by row number."""

    risks: pd.DataFrame
    times: tuple[int, ...]
    columns: list[str] = field(default_factory=list)
    is_fitted: bool = False

    @classmethod
    def of(cls, predictions: Predictions, times: list[int]) -> Learner:
        periods = sorted(times)
        risks = pd.DataFrame(predictions.risks(periods).T, predictions.cohort.data.index, periods)
        return cls(risks[~risks.index.duplicated()], tuple(periods))

    def __call__(self, learning: Cohort) -> "FinishedLearner":
        return replace(self, is_fitted=True)

    def predict_incidence(self, patients: Cohort, times: Times, /) -> np.ndarray:
        return self.risks.loc[patients.data.index, list(times)].to_numpy()


def split_differences(studies: dict[str, pd.DataFrame], times: list[int], learning_fraction: float) -> pd.DataFrame:
    """The corrected resampled t interval, with J - 1 degrees of freedom for J splits.

    If the splits' differences have the variance s², their mean is given the variance s² (1 / J + N / n), for N
    validation and n learning patients. The second term does not shrink with J, since all splits share their patients.
    """
    measures = ["slope", "offset_intercept"]
    for time in times:
        measures += [f"{name}_{time}" for name in SPLIT_MEASURES]
    validation_per_learning = (1 - learning_fraction) / learning_fraction

    first_name, *other_names = studies
    differences = {}
    for name in other_names:
        paired = studies[name][measures].astype(float) - studies[first_name][measures].astype(float)
        pairs = paired.count()
        mean = paired.mean()
        std_error = np.sqrt(paired.var() * (1 / pairs + validation_per_learning))
        margin = special.stdtrit(pairs - 1, 0.975) * std_error
        differences[name] = pd.DataFrame(
            {
                "difference": mean,
                "lower": mean - margin,
                "upper": mean + margin,
                "share_higher": (paired > 0).sum() / pairs,
                "pairs": pairs,
                "std_error": std_error,
                "p_value": 2 * special.stdtr(pairs - 1, -(mean / std_error).abs()),
            }
        )
    return pd.concat(differences, names=["formula", "measure"])
