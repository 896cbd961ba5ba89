"""From a model's performance to its checks, its total error, the two answers at each time, and the mends that help."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from analysis.base.errors import InputError
from analysis.measures.form.total_error import ErrorPosterior, Scope, error_posterior
from analysis.measures.imputed import pooled_scores
from analysis.measures.predictions import Predictions
from analysis.measures.risks.scores import at_times
from analysis.model.fitted import Model
from analysis.model.fitting import FineGray
from analysis.studies import checks as checking
from analysis.studies.checks import Check, FormSearch
from analysis.studies.findings import Finding
from analysis.studies.mends import Mend, helpful
from analysis.studies.performance import Performance
from analysis.studies.verdict import Answer, IndividualError, calibration_answer, individual_answer

_MOST_IMPUTATIONS = 4
# Faults of the study, which make individual risks wrong although no column at hand shows it.
_OF_THE_STUDY = {
    "centre": "The risks are wrong in some centres.",
    "censoring": "Censoring that depends on the patient has biased the results.",
    "missing": "Missing values that depend on the outcome have biased the results.",
}


def with_right_weights(performance: Performance, predictions: Predictions | None = None) -> Predictions:
    """The predictions, in a cohort whose weights allow for dependent censoring, which would pass for other faults."""
    predictions = predictions or performance.predictions
    if performance.dependence is None:
        return predictions
    cohort = replace(predictions.cohort, design=performance.dependence.cohort.design)
    further_copies = tuple(with_right_weights(performance, copy) for copy in predictions.further_copies)
    return replace(predictions, cohort=cohort, censoring="kaplan-meier", further_copies=further_copies)


def checks_of(performance: Performance, fine_gray: FineGray | None, subgroups: Sequence[str]) -> list[Check]:
    """All checks but those of centres and missing values. `fine_gray` is the learner, if that is subcal's own."""
    predictions = with_right_weights(performance)
    model = performance.model if performance.validation != "cross-validation" else None
    dependence = performance.dependence
    checks = []
    if dependence:
        refitted = None
        if fine_gray:
            with contextlib.suppress(InputError):
                model = replace(fine_gray, censoring="kaplan-meier", engine="auto")(dependence.cohort)
                predictions = refitted = Predictions.of(model, dependence.cohort)
        checks.append(checking.censoring_check(performance.predictions, max(performance.times), dependence, refitted))

    if not performance.learned_here:
        scores = pooled_scores(predictions, performance.times) if dependence else performance.scores
        checks += [checking.level_check(predictions, scores), checking.slope_check(predictions, scores, model)]
    elif model:
        checks.append(checking.baseline_check(predictions))
    checks += FormSearch(predictions, model, subgroups, performance.learned_here).checks()
    if performance.slope_optimism:
        checks.append(checking.overfitting_check(predictions, performance.scores, performance.slope_optimism))
    return checks


def error_posteriors(
    performance: Performance, columns: list[str], checks: Sequence[Check], seed: int
) -> dict[int, list[ErrorPosterior]]:
    """By time, the posterior of the total error in each of a few imputations. Too few events give none."""
    suspected = [set(check.columns) for check in checks if check.is_fault]
    scope = Scope(columns, suspected, performance.learned_here, performance.model)
    by_time: dict[int, list[ErrorPosterior]] = {time: [] for time in performance.times}
    for number, copy in enumerate(performance.predictions.each_copy()[:_MOST_IMPUTATIONS]):
        for outcome, risk in at_times(with_right_weights(performance, copy), performance.times):
            posterior = error_posterior(outcome, risk, scope, seed + number)
            if posterior:
                by_time[outcome.time].append(posterior)
    return by_time


def calibration_answers(performance: Performance) -> dict[int, Answer]:
    failed_share = performance.failures.sum() / max(performance.resamples, 1)
    if failed_share > 0.5:
        answer = Answer("none", f"The model could not be fitted in {failed_share:.0%} of the resamples.")
        return dict.fromkeys(performance.times, answer)
    answers = {}
    for time in performance.times:
        answers[time] = calibration_answer(performance.scores.loc[time], performance.risk_calibration[time])
    return answers


def individual_answers(
    performance: Performance, errors: dict[int, IndividualError], findings: Sequence[Finding]
) -> dict[int, Answer]:
    of_the_study = [finding.check.kind for finding in findings if finding.is_large]
    of_the_study = [kind for kind in of_the_study if kind in _OF_THE_STUDY]
    answers = {}
    for time in performance.times:
        has_finding = any(time in finding.notable_at for finding in findings if finding.check.kind != "overfitting")
        answer = individual_answer(errors.get(time), performance.scores["events"][time], has_finding)
        if of_the_study:
            reasons = [_OF_THE_STUDY[kind] for kind in of_the_study]
            answer = Answer(answer.verdict if answer.is_faulty else "mixed", " ".join([*reasons, answer.reason]))
        answers[time] = answer
    return answers


def helpful_mends(
    performance: Performance,
    fine_gray: FineGray | None,
    findings: Sequence[Finding],
    is_faulty: bool,
    subgroups: Sequence[str],
    seed: int,
) -> list[Mend]:
    """Those of the findings' changes to the fit that help. If a faulty model has none, smooths for all measurements."""
    model = performance.model
    if model is None or performance.validation == "cross-validation":
        return []
    cohort = with_right_weights(performance).cohort
    learner = _quick_learner(fine_gray, model)
    candidates = [Mend.of(finding.check) for finding in findings]
    mends = [mend for mend in candidates if mend and mend.applied_to(learner) != learner]
    if not performance.learned_here:
        mends = [mend for mend in mends if mend.edits]
    found = helpful(mends, learner, cohort, performance.times, subgroups, seed) if mends else []
    if is_faulty and performance.learned_here and not any(mend.edits for mend in found):
        already_tried = [mend.edits for mend in mends]
        smoothing = Mend.smoothing_all(model, checking.complete_patients(performance.predictions).cohort)
        if smoothing and smoothing.edits not in already_tried:
            found += helpful([smoothing], learner, cohort, performance.times, subgroups, seed)
    return found


def _quick_learner(fine_gray: FineGray | None, model: Model) -> FineGray:
    """The model's learner, for a cohort that has been completed once if it has multiple imputations."""
    learner = fine_gray or FineGray(model.formula, model.baseline, model.link, penalty=model.penalty)
    missing = "impute" if model.missing == "impute" else "drop"
    return replace(learner, engine="auto", censoring="kaplan-meier", missing=missing)
