"""The steps from a model's performance to its checks, its total error, its findings, and the two answers."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError
from analysis.data.clock import Clock
from analysis.measures.form.size import Interval
from analysis.measures.form.total_error import ErrorPosterior, Scope, error_posterior
from analysis.measures.imputed import pooled_scores
from analysis.measures.predictions import Predictions
from analysis.measures.risks.scores import at_times
from analysis.model.fitting import FineGray
from analysis.model.predictor import capabilities
from analysis.studies import checks as checking
from analysis.studies.causes import SEE_CAUTION, likely_cause
from analysis.studies.checks import Check
from analysis.studies.findings import Finding, finding_of
from analysis.studies.form_search import FormSearch
from analysis.studies.performance import Performance
from analysis.studies.verdict import (
    Answer,
    IndividualError,
    belied_certainty,
    calibration_answer,
    deciding_time,
    individual_answer,
    worse,
)

Posteriors = dict[int, list[ErrorPosterior]]
_MOST_IMPUTATIONS = 4
_SHARE_OFF_BY_BENDS = 0.05
_ERROR_COLUMNS = [f"{name}{end}" for name in ("share_off", "mean_error") for end in ("", "_lower", "_upper")]
# Faults of the study, which make individual risks wrong although no covariate shows it.
_OF_THE_STUDY = {
    "centre": "The risks are wrong in some centres.",
    "censoring": "Censoring that depends on the patient has biased the results.",
    "missing": "Missing values that depend on the outcome have biased the results, and also the next estimate.",
}


def checks_of(performance: Performance, fine_gray: FineGray | None, subgroups: Sequence[str]) -> list[Check]:
    """All checks but those of centres and missing values. `fine_gray` is the learner, if that is subcal's own."""
    predictions = performance.reweighted
    model = performance.model if performance.validation != "cross-validation" else None
    dependence = performance.dependence
    checks = []
    if dependence:
        refitted = None
        if fine_gray:
            with contextlib.suppress(InputError):
                model = replace(fine_gray, censoring="kaplan-meier", engine="auto")(dependence.cohort)
                refitted = Predictions.of(model, dependence.cohort)
        checks.append(checking.censoring_check(performance.predictions, max(performance.times), dependence, refitted))
        predictions = refitted or predictions

    if not performance.learned_here:
        scores = pooled_scores(predictions, performance.times) if dependence else performance.scores
        checks.append(checking.level_check(predictions, scores))
        checks.append(checking.slope_check(predictions, scores, model))
    elif model:
        checks.append(checking.baseline_check(predictions))
    checks += FormSearch(predictions, model, subgroups, performance.learned_here).checks()
    if performance.slope_optimism:
        checks.append(checking.overfitting_check(predictions, performance.scores, performance.slope_optimism))
    return checks


def error_posteriors(performance: Performance, columns: list[str], checks: Sequence[Check], seed: int) -> Posteriors:
    """By time, the posterior of the total error in each of a few imputations. Too few events give none."""
    suspected = [
        set(check.columns) for check in checks if check.is_fault and check.kind in ("nonlinear", "interaction")
    ]
    scope = Scope(columns, suspected, performance.learned_here, performance.model)
    posteriors: Posteriors = {time: [] for time in performance.times}
    for number, copy in enumerate(performance.reweighted.each_copy()[:_MOST_IMPUTATIONS]):
        for outcome, risk in at_times(copy, performance.times):
            posterior = error_posterior(outcome, risk, scope, seed + number)
            if posterior:
                posteriors[outcome.time].append(posterior)
    return posteriors


def findings_of(performance: Performance, checks: Sequence[Check], posteriors: Posteriors) -> list[Finding]:
    """The faults with their sizes, and the largest first."""
    findings = [finding_of(check, performance.reweighted, posteriors) for check in checks if check.is_fault]
    # Every finished model's coefficients are a little wrong.
    findings = [finding for finding in findings if finding.is_large or finding.check.kind != "coefficient"]
    return sorted(findings, key=lambda finding: (finding.share_off.value, finding.tenth_factor.value), reverse=True)


def has_bends(posteriors: Posteriors) -> bool:
    """Whether bends, all together, are a notable part of the total error at any time."""
    for copies in posteriors.values():
        if (
            copies
            and copies[0].of_terms(lambda term: term.kind in ("bend", "step")).share_off().mean() > _SHARE_OFF_BY_BENDS
        ):
            return True
    return False


class Judgement(NamedTuple):
    """Each time's two answers, the table of the individual `error`, and the likely `cause` of a faulty calibration."""

    calibration: dict[int, Answer]
    individual: dict[int, Answer]
    error: pd.DataFrame
    cause: str

    @classmethod
    def of(cls, performance: Performance, posteriors: Posteriors, findings: Sequence[Finding]) -> "Judgement":
        errors = {time: IndividualError.of(copies) for time, copies in posteriors.items() if copies}
        calibration = _calibration_answers(performance)
        individual = _individual_answers(performance, errors, findings)
        table = _error_table(errors, performance.scores.index)
        return cls(calibration, individual, table, _cause(performance, calibration))

    @property
    def worst_calibration(self) -> Answer:
        return self.calibration[deciding_time(self.calibration)]

    @property
    def worst_individual(self) -> Answer:
        return self.individual[deciding_time(self.individual)]

    @property
    def verdict(self) -> str:
        return worse(self.worst_calibration.verdict, self.worst_individual.verdict)

    def is_explained_by(self, finding: Finding) -> bool:
        """Whether a finding is large, or is the wrong level or slope that makes the calibration faulty."""
        if self.verdict == "good":
            return False
        is_of_calibration = finding.check.term in ("level", "slope") and not finding.check.columns
        return finding.is_large or (is_of_calibration and self.calibration[finding.time].is_faulty)

    def reason(self, findings: Sequence[Finding], clock: Clock) -> str:
        sentences = []
        if [finding.check.kind for finding in findings if finding.matters] == ["centre"]:
            sentences.append("No fault was found on average, but the risks are wrong in some centres.")
        for question, answers in (("Calibration", self.calibration), ("Individual risks", self.individual)):
            time = deciding_time(answers)
            sentences.append(f"{question} by {clock.label(time)}: {answers[time].verdict}. {answers[time].reason}")
        return " ".join([*sentences, self.cause]).strip()


def _calibration_answers(performance: Performance) -> dict[int, Answer]:
    failed_share = performance.failures.sum() / max(performance.resamples, 1)
    if failed_share > 0.5:
        answer = Answer("none", f"The model could not be fitted in {failed_share:.0%} of the resamples.")
        return dict.fromkeys(performance.times, answer)
    answers = {}
    for outcome, risk in at_times(performance.predictions, performance.times):
        scores = performance.scores.loc[outcome.time]
        calibration = performance.risk_calibration[outcome.time]
        answers[outcome.time] = calibration_answer(scores, calibration, belied_certainty(outcome, risk))
    return answers


def _individual_answers(
    performance: Performance, errors: dict[int, IndividualError], findings: Sequence[Finding]
) -> dict[int, Answer]:
    large_kinds = [finding.check.kind for finding in findings if finding.is_large]
    biases = [_OF_THE_STUDY[kind] for kind in large_kinds if kind in _OF_THE_STUDY]
    systematic = [finding for finding in findings if finding.check.kind != "overfitting"]
    answers = {}
    for time in performance.times:
        has_finding = any(time in finding.notable_at for finding in systematic)
        answer = individual_answer(errors.get(time), performance.scores["events"][time], has_finding)
        if biases:
            verdict = answer.verdict if answer.is_faulty else "mixed"
            answer = Answer(verdict, " ".join([*biases, answer.reason]))
        answers[time] = answer
    return answers


def _cause(performance: Performance, calibration: dict[int, Answer]) -> str:
    time = deciding_time(calibration)
    if performance.learned_here or not calibration[time].is_faulty:
        return ""
    offers = capabilities(performance.predictor)
    # A caution on bare risks is itself a guess from their level, and no better than a rival cause.
    is_bare_risks = offers.hazards is None and not offers.columns
    if not is_bare_risks and offers.cautions(performance.predictions.cohort):
        return SEE_CAUTION
    predictions = performance.reweighted
    risk = predictions.risks([time])[0]
    return likely_cause(predictions.cohort, time, risk, performance.scores.loc[time], performance.model is not None)


def _error_table(errors: dict[int, IndividualError], times: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, times, _ERROR_COLUMNS)
    for time, error in errors.items():
        table.loc[time] = [*Interval.of(error.share_off), *Interval.of(error.mean_error)]
    return table
