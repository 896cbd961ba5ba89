"""Which mends help: each is tried by cross-validation, on patients who took no part in choosing it."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.base.errors import InputError
from analysis.data.cohort import Cohort
from analysis.measures.form.search import ERROR_RATE
from analysis.measures.form.suspects import smoothing_edit, variables_of_model
from analysis.measures.predictions import Predictions
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.model.formula.editing import Edit
from analysis.studies.checks import Check
from analysis.studies.cross_validation import assign_folds
from analysis.studies.findings import Finding
from analysis.studies.form_search import FormSearch, complete_patients
from analysis.studies.performance import Performance
from analysis.weights.outcome import Outcome
from analysis.weights.periods import Weights
from analysis.weights.variance import variance_of

_FOLDS = 5
# A fold has a fifth fewer patients to choose with, so its error rate is larger.
_FOLD_ERROR_RATE = 4 * ERROR_RATE
# No further fold is needed once the gain is this many standard errors from 0.
_CLEAR = 2.5
_MOST_PATIENTS = 50_000
_MOST_SMOOTHED = 8
_MANY_BENDS = 3
_FEWEST_CENTRES = 10
# One patient with a risk of nearly 0 or 1 must not decide.
_RISK_BOUND = 1e-3


class Mend(NamedTuple):
    """Edits of the formula and arguments of `fit`. Where a test chose the edit, `chosen_by` is its check."""

    edits: tuple[Edit, ...] = ()
    options: tuple[tuple[str, str], ...] = ()
    chosen_by: Check | None = None

    @classmethod
    def of(cls, check: Check) -> "Mend":
        """The check's change of the fit, which is empty if it has only advice or concerns the study."""
        if isinstance(check.mend, Edit):
            return cls(edits=(check.mend,), chosen_by=check)
        if check.kind in ("baseline", "overfitting") and not isinstance(check.mend, str):
            return cls(options=tuple((name, str(value)) for name, value in check.mend.items()))
        return cls()

    @classmethod
    def smoothing_all(cls, model: Model, cohort: Cohort) -> "Mend":
        """For an error that is spread so thinly over the measurements that the tests miss much of it."""
        edits = [smoothing_edit(variable, cohort) for variable in variables_of_model(model, cohort)]
        smooths = tuple(edit for edit in edits if edit and edit.term.startswith("s("))
        return cls(edits=smooths) if len(smooths) <= _MOST_SMOOTHED else cls()

    def is_for(self, check: Check) -> bool:
        """Whether it holds the check's own mend."""
        own = Mend.of(check)
        return any(edit in self.edits for edit in own.edits) or any(option in self.options for option in own.options)

    def settings(self, formula: str) -> dict[str, str]:
        """As arguments of `fit`."""
        settings = dict(self.options)
        for edit in self.edits:
            formula = edit.applied_to(formula)
            settings["formula"] = formula
        return settings

    def applied_to(self, learner: FineGray) -> FineGray:
        return replace(learner, **self.settings(learner.formula))  # type: ignore[arg-type]


def offered_mends(
    performance: Performance,
    fine_gray: FineGray | None,
    findings: Sequence[Finding],
    may_bend: bool,
    subgroups: Sequence[str],
    seed: int,
) -> list[Mend]:
    """Those of the findings' changes to the fit that help.

    Where effects `may_bend`, and no edit helps or many bends were found, smooths of all measurements are tried too.
    """
    model = performance.model
    if model is None or performance.validation == "cross-validation":
        return []
    cohort = performance.reweighted.cohort
    learner = _quick_learner(fine_gray, model)
    mends = [Mend.of(finding.check) for finding in findings]
    mends = [mend for mend in mends if mend.applied_to(learner) != learner]
    if not performance.learned_here:
        mends = [mend for mend in mends if mend.edits]
    offered = helpful(mends, learner, cohort, performance.times, subgroups, seed)

    bends = sum(finding.check.kind == "nonlinear" for finding in findings)
    is_diffuse = bends >= _MANY_BENDS or not any(mend.edits for mend in offered)
    if may_bend and is_diffuse and performance.learned_here:
        smoothing = Mend.smoothing_all(model, complete_patients(performance.predictions).cohort)
        is_new = smoothing.edits not in [mend.edits for mend in mends]
        if smoothing.edits and is_new:
            offered += helpful([smoothing], learner, cohort, performance.times, subgroups, seed)
    return offered


def _quick_learner(fine_gray: FineGray | None, model: Model) -> FineGray:
    """The model's learner, for a cohort that has been completed once if it has multiple imputations."""
    learner = fine_gray or FineGray(model.formula, model.baseline, model.link, penalty=model.penalty)
    missing = "impute" if model.missing == "impute" else "drop"
    return replace(learner, engine="auto", censoring="kaplan-meier", missing=missing)


def helpful(
    mends: Sequence[Mend], learner: FineGray, cohort: Cohort, times: list[int], subgroups: Sequence[str], seed: int
) -> list[Mend]:
    """The mends that raise the held-out log-likelihood of "event by t", summed over the times.

    In each of five folds, the model is fitted to the other patients with and without a mend. A mend that a test chose
    is used in a fold only if that test chooses it again in those other patients.
    """
    if not mends:
        return []
    if len(cohort) > _MOST_PATIENTS:
        rows = np.random.default_rng(seed).choice(len(cohort), _MOST_PATIENTS, replace=False)
        cohort = cohort.subset(np.sort(rows))
    weights = Weights(cohort)
    outcomes = [Outcome(weights, time) for time in times]
    fold = assign_folds(_centres_as_clusters(cohort), seed) % _FOLDS
    gains = np.zeros((len(mends), len(cohort)))
    undecided = list(range(len(mends)))
    for number in np.unique(fold):
        if not undecided:
            break
        is_held_out = fold == number
        learning = cohort.subset(~is_held_out)
        try:
            model = learner(learning)
            before = _log_likelihoods(model, outcomes, is_held_out)
            chosen = _chosen_again([mends[position] for position in undecided], model, learning, subgroups)
        except InputError:
            continue
        for position, is_chosen in zip(undecided, chosen, strict=True):
            if is_chosen:
                with contextlib.suppress(InputError):
                    mended = mends[position].applied_to(learner)(learning)
                    gains[position] += _log_likelihoods(mended, outcomes, is_held_out) - before
        undecided = [position for position in undecided if not _is_clear(gains[position], cohort)]
    return [mend for mend, gain in zip(mends, gains, strict=True) if gain.sum() > 0]


def _centres_as_clusters(cohort: Cohort) -> Cohort:
    """Where there are enough centres, a mend must help in other centres, and not by learning each one's level."""
    if cohort.centre is None or cohort.data[cohort.centre].nunique() < _FEWEST_CENTRES:
        return cohort
    centre, _ = cohort.data[cohort.centre].factorize()
    return replace(cohort, design=replace(cohort.design, cluster=centre))


def _chosen_again(mends: list[Mend], model: Model, learning: Cohort, subgroups: Sequence[str]) -> list[bool]:
    """A mend that no test chose, such as a ridge, is the same whatever the outcomes."""
    checks = [mend.chosen_by for mend in mends if mend.chosen_by]
    found_again = []
    if checks:
        search = FormSearch(Predictions.of(model, learning), model, subgroups, learned_here=True)
        found_again = [check.mend for check in search.retested(checks) if check.p_adjusted < _FOLD_ERROR_RATE]
    return [mend.chosen_by is None or mend.chosen_by.mend in found_again for mend in mends]


def _log_likelihoods(model: Model, outcomes: list[Outcome], is_held_out: np.ndarray) -> np.ndarray:
    """Each held-out patient's weighted binomial log-likelihood, summed over the times. The others have 0."""
    cohort = outcomes[0].cohort
    predictions = Predictions.of(model, cohort.subset(is_held_out))
    if predictions.excluded:
        raise InputError("A mend must not lose patients.")
    risks = predictions.risks([outcome.time for outcome in outcomes])
    total = np.zeros(len(cohort))
    for outcome, risk in zip(outcomes, np.clip(risks, _RISK_BOUND, 1 - _RISK_BOUND), strict=True):
        is_case = outcome.is_case[is_held_out]
        log_likelihood = special.xlogy(is_case, risk) + special.xlog1py(~is_case, -risk)
        total[is_held_out] += outcome.weight[is_held_out] * log_likelihood
    return total


def _is_clear(gain: np.ndarray, cohort: Cohort) -> bool:
    return bool(abs(gain.sum()) > _CLEAR * variance_of(gain, cohort).std_error)
