"""Fitting a regression to the hazard of each cause."""

import contextlib
from dataclasses import dataclass, replace
from typing import ClassVar

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.model.cause_specific.fitted import CauseSpecificModel
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.shift import column_moments


@dataclass(frozen=True)
class _HazardRegression(FineGray):
    """The same weighted regression as `fit`, in which a competing event ends a patient's time at risk."""

    cause_specific: ClassVar[bool] = True


class CauseSpecific:
    """A learner of the cause-specific hazards model. Call it on a cohort to get the fitted model.

    Each cause k gets a regression of its own, in which the other causes end follow-up. With the default link it is
    Cox's model for grouped times: the cause's hazard, summed over period t, is r_k(t | x) = exp(γ0_k(t) + x'γ_k).
    With R = Σ_k r_k, the risk of cause k by period t is

        F_k(t | x) = Σ_{s ≤ t} S(s - 1 | x) (1 - exp(-R(s | x))) r_k(s | x) / R(s | x),

    where S(t | x) = exp(-Σ_{s ≤ t} R(s | x)) is the chance of no event. So all causes' risks and S sum to 1. Without
    covariates and with a discrete baseline, this is the Aalen-Johansen estimator. The cohort's design applies as in
    `fit`.

    A competing cause that is too rare for the formula is fitted with a ridge penalty or, failing that, without
    covariates, and a caution says so.

    Parameters
    ----------
    formula : str
        The covariates, for every cause.
    **fit_options
        As in `fit`.

    Examples
    --------
    >>> model = CauseSpecific("age + size")(cohort)
    >>> model.predict_incidence(patients, ["5 years"], cause="death")

    References
    ----------
    Ozenne et al., The R Journal 2017, 9(2), 440-460, as given in the manual of `CSC` in R's riskRegression, which
    fits the model in continuous time.
    """

    suits_bootstrap = True

    def __init__(self, formula: str, **fit_options: str | float | None) -> None:
        self._regression = _HazardRegression.of(formula, fit_options)
        self.fit_options = fit_options

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.fit_options.items())
        return f"CauseSpecific({self.formula!r}{options})"

    @property
    def formula(self) -> str:
        return self._regression.formula

    @property
    def missing(self) -> str:
        return self._regression.missing

    @property
    def imputations(self) -> int:
        return self._regression.imputations

    @property
    def censoring(self) -> str:
        return self._regression.censoring

    def prepare(self, cohort: Cohort) -> None:
        """Say why there can be no fit to these patients, if there can be none."""
        self._regression.prepare(cohort)

    def __call__(self, everyone: Cohort) -> CauseSpecificModel:
        require_cohort(everyone)
        columns = self._regression.columns
        cohort, _ = self._regression.usable(everyone)
        of_interest = self._regression(everyone)
        learning = replace(of_interest.learning, moments=column_moments(cohort.table, columns))
        regressions = {cohort.causes[0]: replace(of_interest, learning=learning)}

        warnings = [*of_interest.warnings, *cohort.table.cautions(columns)]
        for cause in cohort.causes[1:]:
            as_event = cohort.for_cause(cause)
            if not as_event.events:
                continue
            regression, cautions = self._fit_competing(as_event)
            regressions[cause] = regression
            own_cautions = [caution for caution in cautions if caution not in of_interest.warnings]
            warnings += [f"Competing event {cause!r}: {caution}" for caution in own_cautions]

        warn_all(warnings)
        return CauseSpecificModel(cohort.causes, regressions, warnings)

    def _fit_competing(self, cohort: Cohort) -> tuple[Model, list[str]]:
        """The regression of a competing cause, which is this cohort's event, and the cautions about it."""
        try:
            regression = self._regression(cohort)
        except InputError as error:
            refusal = f"The formula could not be fitted to its {cohort.events:,} events"
            reason = f"The reason was: {error}"
        else:
            return regression, regression.warnings

        with contextlib.suppress(InputError):
            shrunk = replace(self._regression, penalty="ridge", engine="auto")(cohort)
            return shrunk, [f"{refusal} as it is, so a ridge penalty shrinks its effects. {reason}"]
        crude = _HazardRegression("1", baseline="discrete", link=self._regression.link, censoring=self.censoring)
        return crude(cohort), [f"{refusal}, so all patients have the same hazard of it. {reason}"]
