"""The same fit again in a bootstrap resample, of which only the risks are wanted."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.data.cohort import Cohort
from analysis.model.estimation import estimate, prepare
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.formula.design import Design
from analysis.model.predictor import Learner, Predictor
from analysis.model.solver.likelihood import Likelihood
from analysis.model.times import Times


def for_resamples(learner: Learner, predictor: Predictor) -> Learner:
    """A learner that gives nearly the same risks more quickly, given what `learner` made of all patients."""
    if type(learner) is not FineGray or not isinstance(predictor, Model):
        return learner
    if learner.engine != "auto" or predictor.imputations:
        return learner
    return Refit(learner, predictor)


@dataclass(frozen=True, eq=False)
class Refit:
    """Repeats all that the `learner` learns and tunes. It starts from the `original` model, and has no covariance."""

    learner: FineGray
    original: Model
    suits_bootstrap = True

    @property
    def formula(self) -> str:
        return self.learner.formula

    @property
    def missing(self) -> str:
        return self.learner.missing

    def __call__(self, resample: Cohort) -> "RefittedRisks":
        cohort, _ = self.learner.usable(resample)
        design, likelihood = prepare(cohort, self.learner, self._same_design())
        solution = estimate(design, likelihood, self.learner, self._start(likelihood), rough=True)
        model = replace(
            self.original,
            design=design,
            baseline_form=likelihood.baseline,
            parameters=solution.beta / likelihood.beta_scales(),
            curves=likelihood.curves if design.varying else None,
            learning=replace(self.original.learning, covariate_means=likelihood.means),
        )
        return RefittedRisks(model)

    def _same_design(self) -> Design | None:
        """The original's design, if it owes nothing to its patients and so would be learned again as it is."""
        design = self.original.design
        has_learned = any(each.levels or each.moments or each.basis for each in design.encodings.values())
        if has_learned or design.imputation or design.formula != self.formula:
            return None
        return design

    def _start(self, likelihood: Likelihood) -> np.ndarray | None:
        """The original's beta, unless the resample lacks one of its categories or periods."""
        original = self.original
        has_same_periods = np.array_equal(likelihood.baseline.estimated, original.baseline_form.estimated)
        if likelihood.size != len(original.parameters) or not has_same_periods:
            return None
        return original.parameters * likelihood.beta_scales()


@dataclass(frozen=True, eq=False)
class RefittedRisks:
    """A resample's model as a mere predictor. The model is hidden, since only its predictions are the resample's."""

    _model: Model

    @property
    def formula(self) -> str:
        return self._model.formula

    @property
    def missing(self) -> str:
        return self._model.missing

    def predict_incidence(self, patients: Cohort, times: Times, /) -> np.ndarray:
        """For patients whom it can predict, as `Predictions.of` makes sure."""
        model = self._model
        return model.risks_of(model.patient_parts(patients), model.periods_for(patients, times))
