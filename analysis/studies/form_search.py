"""The checks of a model's form: the search among its suspects, set up for one cohort."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.measures.form.search import score_evidence, search
from analysis.measures.form.shifts import Block, Fit, Shifts
from analysis.measures.form.suspects import Suspect, Suspects, standardised, variables_of_columns, variables_of_model
from analysis.measures.form.terms import on_cloglog_scale
from analysis.measures.hazards.strata import time_bands
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.studies.checks import EXTERNAL_SHARES, OWN_SHARES, Check
from analysis.weights.periods import Weights

FEWEST_EVENTS_TO_CHECK = 10
_STRETCHES = 8


def complete_patients(predictions: Predictions) -> Predictions:
    """An imputed value says nothing of the form, and the form does not depend on who is complete."""
    is_complete = predictions.cohort.data[predictions.covariates].notna().all(axis=1).to_numpy()
    return predictions if is_complete.all() else predictions.subset(is_complete)


class FormSearch:
    """The search for wrong coefficients, non-linear effects, interactions, effects that change, and subgroups.

    Predictions from other patients are first tested as they are, with only their level and slope set right. Then, as
    for a model that `learned_here`, the coefficients are fitted anew, and the form is tested.
    """

    def __init__(
        self, predictions: Predictions, model: Model | None, subgroups: Sequence[str], learned_here: bool
    ) -> None:
        covariates = predictions.covariates
        predictions = complete_patients(predictions)
        self._rounds: list[tuple[list[Block], list[Suspect]]] = []
        if predictions.cohort.events < FEWEST_EVENTS_TO_CHECK:
            return
        if len(predictions.period_ends) < predictions.cohort.horizon:
            predictions = predictions.between(predictions.period_ends)
        cohort = predictions.cohort
        weights = Weights(cohort, predictions.censoring)
        stretch = time_bands(predictions, weights, _STRETCHES).member
        events = np.bincount(stretch[weights.event_column], weights.event_weight, stretch[-1] + 1)
        self._shifts = Shifts(predictions, weights, stretch)
        self._shares = OWN_SHARES if learned_here else EXTERNAL_SHARES

        suspects = Suspects(cohort, events / events.sum())
        predictor, extremes = on_cloglog_scale(predictions.risks([cohort.horizon])[0])
        predictor = standardised(predictor)
        level_and_slope = [suspects.level, suspects.steady(np.hstack([predictor, extremes]))]
        variables = variables_of_model(model, cohort) if model else variables_of_columns(covariates, cohort)
        groups = [suspects.subgroup(name) for name in subgroups]
        groups = [group for group in groups if group.term not in covariates]
        if not learned_here:
            coefficients = [suspects.coefficient(variable) for variable in variables]
            self._rounds.append((level_and_slope, [suspects.curve(predictor[:, 0]), *coefficients, *groups]))
            groups = []

        if model:
            refitted = suspects.fitted_by(model)
        else:
            refitted = level_and_slope + [suspects.steady(variable.values) for variable in variables]
        of_form = suspects.of_form(variables, model.formula if model else "1", predictor[:, 0])
        self._rounds.append((refitted, [*of_form, *groups]))

    def checks(self) -> Iterator[Check]:
        counts = Counter(suspect.kind for _, suspects in self._rounds for suspect in suspects)
        for accepted, suspects in self._rounds:
            if not suspects:
                continue
            with_shares = [(suspect, self._shares[suspect.kind] / counts[suspect.kind]) for suspect in suspects]
            for evidence, is_fault in search(*self._fit(accepted), with_shares):
                kind, term, columns, edit, _ = evidence.suspect
                yield Check(kind, term, float(np.exp(evidence.log_p)), evidence.share, is_fault, columns, edit or "")

    def retested(self, checks: Sequence[Check]) -> Iterator[Check]:
        """These checks of the form, which were made on other patients, with the p-values of these patients."""
        if not (self._rounds and checks):
            return
        accepted, suspects = self._rounds[-1]
        shifts, fit = self._fit(accepted)
        by_name = {(suspect.kind, suspect.term): suspect for suspect in suspects}
        for check in checks:
            if (check.kind, check.term) in by_name:
                evidence = score_evidence(shifts, fit, by_name[check.kind, check.term], check.share)
                yield check._replace(p_value=float(np.exp(evidence.log_p)))

    def _fit(self, accepted: list[Block]) -> tuple[Shifts, Fit]:
        """The fit against which suspects are tested, within centres and clusters."""
        shifts = self._shifts
        fit = shifts.fit(accepted)
        cohort = shifts.weights.cohort
        centre = None if cohort.centre is None else cohort.data[cohort.centre].factorize()[0]
        for group in (centre, cohort.design.cluster):
            if group is not None:
                shifts = shifts.within(group, fit)
                fit = shifts.fit(accepted, fit.point.beta)
        return shifts, fit
