"""What a measure sees of a model, of bare hazards or of risks at a few horizons: predictions for a cohort."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from analysis.base.errors import InputError, listing
from analysis.data.cohort import Cohort, require_cohort
from analysis.data.design import with_period_ends
from analysis.data.predictions import check_probabilities
from analysis.data.risks import Risks
from analysis.measures.steps import stretch_ends
from analysis.model.fitted import Model, incidence_from
from analysis.model.formula.design import complete_cases
from analysis.model.formula.terms import formula_columns
from analysis.model.published.equation import Equation
from analysis.model.shift import other_units
from analysis.model.solver.links import LINKS
from analysis.weights.periods import patient_blocks


@dataclass(frozen=True, eq=False)
class Predictions:
    """Bare hazards, patients x horizon. Other kinds keep other `values`, but always a row for each patient.

    `excluded` patients had no prediction. `censoring` is the estimator of G that goes with the predictions.
    """

    cohort: Cohort
    values: np.ndarray
    excluded: int = 0
    warnings: list[str] = field(default_factory=list)
    censoring: str = "kaplan-meier"

    @staticmethod
    def of(source: Any, validation: Cohort) -> "Predictions":
        require_cohort(validation)
        if isinstance(source, Model):
            return ModelPredictions.made_by(source, validation)
        if isinstance(source, Equation):
            cohort, warnings = complete_cases(validation, source.formula)
            predictions = RiskPredictions.given(source.risks(cohort.table), cohort)
            return replace(predictions, excluded=len(validation) - len(cohort), warnings=warnings)
        if isinstance(source, Risks):
            return RiskPredictions.given(source, validation)
        return Predictions(validation, check_probabilities(source, validation, "hazards"))

    @property
    def times(self) -> tuple[int, ...]:
        """The periods by whose end the risk is known."""
        return tuple(range(1, self.cohort.horizon + 1))

    @cached_property
    def period_ends(self) -> tuple[int, ...]:
        """Where periods must end for a check of the hazards: at `times`, or after each stretch of a step function."""
        return (stretch_ends(self.values, self.cohort) if type(self) is Predictions else None) or self.times

    @property
    def covariates(self) -> list[str]:
        """The columns that the predictions are known to rest on."""
        return []

    def hazards(self, rows: slice) -> np.ndarray:
        return self.values[rows]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The hazards, a block of patients at a time."""
        return ((rows, self.hazards(rows)) for rows in patient_blocks(len(self.cohort), self.cohort.horizon))

    def risks(self, times: Any) -> np.ndarray:
        """The predicted cumulative incidence, times x patients."""
        risks = np.empty((len(times), len(self.cohort)))
        for rows in patient_blocks(len(self.cohort), self.cohort.horizon):
            risks[:, rows] = self._risks(rows, np.asarray(times)).T
        return risks

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        return incidence_from(self.hazards(rows)[:, : times.max()])[:, times - 1]

    def subset(self, rows: Any) -> "Predictions":
        return replace(self, cohort=self.cohort.subset(rows), values=self.values[rows])

    def between(self, times: Any) -> "Predictions":
        """The hazards in longer periods, which end at `times`. The exact-time weights make any grid valid."""
        survival = np.vstack([np.ones(len(self.cohort)), 1 - self.risks(times)])
        hazards = np.clip(-np.diff(survival, axis=0) / np.maximum(survival[:-1], 1e-300), 0, 1)
        return Predictions(with_period_ends(self.cohort, times), hazards.T, self.excluded, self.warnings)

    def estimation_error(self, rows: slice, weighted: np.ndarray, by_period: bool) -> np.ndarray:
        """How expected events err with what the predictions learned, as loadings on independent standard errors.

        `weighted` are the block's weights. There is a row for each of its patients, or for each period.
        """
        return np.zeros((weighted.shape[by_period], 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPredictions(Predictions):
    """`values` are the model's `patient_parts`, so that hazards exist for one block at a time."""

    model: Model

    @classmethod
    def made_by(cls, model: Model, validation: Cohort) -> "ModelPredictions":
        if model.horizon != validation.horizon:
            raise InputError(
                f"The model predicts {model.horizon} periods, but the cohort was read with a horizon of "
                f"{validation.horizon}. Read it with horizon {model.horizon}."
            )
        cohort, warnings = model.usable(validation)
        if (model.interval or 1) != (cohort.interval or 1):
            warnings.append(
                f"The model's interval is {model.interval or 1:g} and the validation cohort's is "
                f"{cohort.interval or 1:g}. The results hold only if both mean the same length of time."
            )
        warnings += other_units(model.learning.moments, cohort.table)
        excluded = len(validation) - len(cohort)
        return cls(cohort, model.patient_parts(cohort), excluded, warnings, model.censoring, model=model)

    @property
    def covariates(self) -> list[str]:
        return formula_columns(self.model.formula)

    def hazards(self, rows: slice) -> np.ndarray:
        return self.model.hazards_of(self.values[rows])

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        return self.model.risks_of(self.values[rows], times)

    def estimation_error(self, rows: slice, weighted: np.ndarray, by_period: bool) -> np.ndarray:
        model, link, form = self.model, LINKS[self.model.link], self.model.baseline_form
        slopes = weighted * link.density(link.predictor(self.hazards(rows))) * (model.recalibration or (0, 1))[1]
        fixed, varying = np.split(self._centred[:, rows], [len(model.design.columns)])
        # Each coefficient multiplies a patient's part and a period's part.
        parts = [(np.ones((1, len(slopes))), form.expand(np.eye(form.size))), (fixed, np.ones((model.horizon, 1)))]
        parts += [(column[None], model.curves) for column in varying if model.curves is not None]
        sums = [(own @ slopes).T * curve if by_period else own.T * (slopes @ curve) for own, curve in parts]
        return np.hstack(sums) @ self._root

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.model.centred(self.cohort)

    @cached_property
    def _root(self) -> np.ndarray:
        """Times its transpose, this is the covariance."""
        scale = np.sqrt(np.diag(self.model.covariance))
        values, vectors = np.linalg.eigh(self.model.covariance / np.outer(scale, scale))
        return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskPredictions(Predictions):
    """`values` are the risks by the `known` times. Nothing is assumed between them."""

    known: tuple[int, ...]

    @classmethod
    def given(cls, risks: Risks, cohort: Cohort) -> Predictions:
        if len(risks.values) != len(cohort):
            raise InputError(f"There are risks for {len(risks.values):,} patients, but the cohort has {len(cohort):,}.")
        known = tuple(time for time in risks.times if time <= cohort.horizon)
        if not known:
            raise InputError(f"The risks are for period {listing(risks.times)}. Raise horizon to {risks.times[0]}.")
        predictions = cls(cohort, risks.values, known=known)
        return predictions if len(known) < cohort.horizon else Predictions(cohort, predictions.between(known).values)

    @property
    def times(self) -> tuple[int, ...]:
        return self.known

    def hazards(self, rows: slice) -> np.ndarray:
        raise InputError(
            f"This needs a prediction for every period, and the risks are for {listing(self.known)} only. Use "
            "assess, score, calibrate_risk or decision_curve."
        )

    def _risks(self, rows: slice, times: np.ndarray) -> np.ndarray:
        if unknown := sorted(set(times.tolist()) - set(self.known)):
            raise InputError(
                f"There are no risks for period {listing(unknown)}. Choose times from {listing(self.known)}."
            )
        return self.values[rows, np.searchsorted(self.known, times)]
