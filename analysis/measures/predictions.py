"""Predicted hazards for a validation cohort, from a model or an array, a block of patients at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.predictions import check_probabilities
from analysis.model.fitted import Model
from analysis.model.formula.design import complete_cases
from analysis.weights.censoring import patient_blocks


@dataclass(frozen=True, eq=False)
class Predictions:
    """`values` is the model's linear predictor or, without a model, the hazards themselves."""

    cohort: Cohort
    values: np.ndarray
    model: Model | None = None
    excluded: int = 0
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Model | Any, validation: Cohort) -> "Predictions":
        require_cohort(validation)
        if not isinstance(source, Model):
            return cls(validation, check_probabilities(source, validation, "hazards"))
        if source.horizon != validation.horizon:
            raise InputError(
                f"The model predicts {source.horizon} periods, but the cohort was read with a horizon of "
                f"{validation.horizon}. Read it with horizon {source.horizon}."
            )
        cohort, warnings = complete_cases(validation, source.formula)
        if (source.interval or 1) != (cohort.interval or 1):
            warnings.append(
                f"The model's interval is {source.interval or 1:g} and the validation cohort's is "
                f"{cohort.interval or 1:g}. The results hold only if both mean the same length of time."
            )
        return cls(cohort, source.linear_predictor(cohort.table), source, len(validation) - len(cohort), warnings)

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for rows in patient_blocks(len(self.cohort), self.cohort.horizon):
            values = self.values[rows]
            yield rows, values if self.model is None else self.model.hazards_at(values[:, None])

    def risks(self, times: np.ndarray) -> np.ndarray:
        """The predicted cumulative incidence, times x patients."""
        risks = np.empty((len(times), len(self.cohort)))
        for rows, hazards in self.blocks():
            with np.errstate(divide="ignore"):
                log_survival = np.log1p(-hazards[:, : times.max()]).cumsum(axis=1)
            risks[:, rows] = -np.expm1(log_survival[:, times - 1].T)
        return risks
