"""The verdict on a model, from all patients."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.form.size import Interval
from analysis.measures.risks.classification import check_thresholds
from analysis.measures.risks.risk_calibration import RiskCalibration
from analysis.measures.risks.scores import Times
from analysis.model.fitted import Model
from analysis.model.missing.imputing import IMPUTATIONS
from analysis.model.predictor import (
    FitOption,
    Learner,
    Predictor,
    Source,
    as_learner,
    as_predictor,
    capabilities,
    is_learner,
)
from analysis.studies import judgement
from analysis.studies.advice import next_step
from analysis.studies.causes import likely_cause
from analysis.studies.centres import CentreStudy, study_centres
from analysis.studies.checks import FEWEST_EVENTS_TO_CHECK, Check, centre_check, complete_patients, missing_check
from analysis.studies.findings import Finding, finding_of
from analysis.studies.imputation import impute
from analysis.studies.instability import Instability
from analysis.studies.mends import Mend
from analysis.studies.missingness import missing_finding
from analysis.studies.performance import Performance, Request, Validation, of_learner, of_predictor, scores_by_subgroup
from analysis.studies.resampling import Workers
from analysis.studies.verdict import Answer, IndividualError, deciding_time, worse

_ERROR_COLUMNS = [f"{name}{end}" for name in ("share_off", "mean_error") for end in ("", "_lower", "_upper")]
_FINDING_COLUMNS = [
    *("kind", "term", "size", "mend", "matters", "p_value", "time", "description"),
    *("size_lower", "size_upper", "share_off", "share_off_lower", "share_off_upper"),
]


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Shown):
    """The result of `assess`. Each verdict is "good", "inconclusive", "mixed", "poor" or "none".

    Attributes
    ----------
    calibration_verdict : str
        Of the patients given 10%, do 10% have the event? From observed/expected, the slope and the curve.
    individual_verdict : str
        Is the risk right for each kind of patient, as far as the `columns` can tell?
    verdict : str
        The worse of the two. `reason` says why, and `next_step` what to do.
    by_time : DataFrame
        Each time's own `calibration_verdict` and `individual_verdict`, their reasons, and for an inconclusive one about
        how many `more_events` would settle it. The verdicts above are those of the worst time.
    individual_error : DataFrame
        By time, with 95% intervals: `share_off`, the share of patients whose true and predicted risk differ by more
        than 1.25 times, and `mean_error`, the mean absolute difference between the two.
    findings : DataFrame
        What explains the error, largest first: `kind`, `term`, `size` (the share of patients whose risk it puts off
        by over 1.5 times) and `share_off` (by over 1.25 times) with their limits, a `mend` if one helps, whether it
        `matters`, its `p_value` adjusted for all checks, its worst `time`, and a `description`. `evidence` has the
        same findings in the same order, with what `plots.finding` draws.
    mends : dict
        The mends that help, together, as arguments of `fit` and (`censoring_by`) of `read_cohort`.
    cause : str
        A likely reason for a faulty calibration, such as competing events treated as censoring, or "".
    checks : DataFrame
        Every test that was made.
    validation : {"external", "bootstrap", "cross-validation"}
        How the scores were made to hold for new patients.
    scores, apparent : DataFrame
        As from `score`, for new patients and for those that the model learned from.
    by_subgroup : DataFrame
        The scores by subgroup, level and time. The bootstrap does not correct these.
    risk_calibration, decision_curves, classification : dict
        By time, as from `calibrate_risk`, `decision_curve` and `classify`, and corrected like the scores.
    instability : dict
        By time, how the bootstrap's models differ in their risks, with its `mean_absolute_difference`.
    resamples : int
        How many resamples or folds were drawn. `failures` counts those that could not be fitted, by reason.
    model : Model or None
    centres : CentreStudy or None
        Where the cohort has centres.
    """

    verdict: str
    reason: str
    findings: pd.DataFrame
    mends: dict[str, str | list[str]]
    checks: pd.DataFrame
    scores: pd.DataFrame
    apparent: pd.DataFrame
    risk_calibration: dict[int, RiskCalibration]
    decision_curves: dict[int, pd.DataFrame]
    resamples: int
    failures: pd.Series
    model: Model | None
    patients: int
    events: int
    notes: list[str]
    warnings: list[str]
    centres: CentreStudy | None
    calibration: dict[int, Answer]
    individual: dict[int, Answer]
    individual_error: pd.DataFrame
    columns: list[str]
    evidence: list[Finding]
    cause: str
    next_step: str
    by_subgroup: pd.DataFrame
    instability: dict[int, Instability]
    validation: Validation
    classification: dict[int, pd.DataFrame]
    clock: Clock

    def __repr__(self) -> str:
        return f"Assessment({self.verdict}, findings: {len(self.findings)}, events: {self.events:,})"

    @property
    def times(self) -> list[int]:
        return self.scores.index.tolist()

    @property
    def is_external(self) -> bool:
        return self.validation == "external"

    @property
    def calibration_verdict(self) -> str:
        return self.calibration[deciding_time(self.calibration)].verdict

    @property
    def individual_verdict(self) -> str:
        return self.individual[deciding_time(self.individual)].verdict

    @property
    def by_time(self) -> pd.DataFrame:
        table = pd.DataFrame(index=self.scores.index)
        for question, answers in (("calibration", self.calibration), ("individual", self.individual)):
            table[f"{question}_verdict"] = [answer.verdict for answer in answers.values()]
            table[f"{question}_reason"] = [answer.reason for answer in answers.values()]
        needs = [[answer.more_events for answer in each.values()] for each in (self.calibration, self.individual)]
        return table.assign(more_events=pd.DataFrame(needs).max().to_numpy())

    def _tables(self) -> list[pd.DataFrame]:
        leading = self.scores.filter(regex="^(observed_expected|risk_slope|auc)(_lower|_upper)?$")
        summary = pd.DataFrame({"reason": self.reason, "next step": self.next_step}, [self.verdict])
        findings = self.findings[["kind", "term", "share_off", "mend", "matters"]]
        return [summary, findings, leading.join(self.individual_error).T]


def assess(
    cohort: Cohort,
    formula: Source,
    times: Times | None = None,
    resamples: int = 200,
    seed: int = 1,
    n_jobs: int = -1,
    *,
    subgroups: Sequence[str] = (),
    scheduler: str | None = None,
    progress: bool = True,
    thresholds: Sequence[float] | None = None,
    **fit_options: FitOption,
) -> Assessment:
    """Judge a model on all patients: is it calibrated, are its individual risks right, and what would mend them?

    Assumes that the formula was not chosen by looking at these outcomes: the bootstrap repeats subcal's tuning, but
    cannot repeat yours. A right formula gets a finding on its form at most about 5% of the time.

    Parameters
    ----------
    cohort : Cohort
    formula : str, learner or predictor
        A formula, or any function from a cohort to a predictor, is fitted to the cohort. A model, an equation, risks or
        hazards are judged as they are, and must come from other patients.
    times : sequence, optional
        As in `score`. Each time gets its own answers, and the worst of them is the verdict.
    resamples : int
        Of the bootstrap. Fewer are drawn where the optimism is negligible. A learner that may memorise its patients
        is cross-validated instead.
    seed, n_jobs, scheduler, progress
        As in `split_study`. The seed also sets the draws of the individual error.
    subgroups : sequence of str
        Further columns to look at, and to score by. A measurement is cut into quarters.
    thresholds : sequence of float, optional
        Risks at which to classify the patients, as in `classify`.
    **fit_options
        As in `fit`. Finished predictions take only `missing="multiple"` and `imputations`.

    Returns
    -------
    Assessment
    """
    require_cohort(cohort)
    subgroups = [subgroups] if isinstance(subgroups, str) else list(dict.fromkeys(subgroups))
    seed = require_count("seed", seed, 0)
    workers = Workers(n_jobs, scheduler, progress)
    request = Request(times, check_thresholds(() if thresholds is None else thresholds))
    source: Learner | Predictor
    if is_learner(formula):
        source = as_learner(formula, fit_options)
        performance = of_learner(cohort, source, request, require_count("resamples", resamples, 2), seed, workers)
    else:
        source = as_predictor(formula, cohort)
        cohort = _completed(cohort, source, fit_options, seed)
        performance = of_predictor(cohort, source, request)
    result = _judged(cohort, source, performance, subgroups, seed, workers)
    warn_all(result.warnings)
    return result


def _completed(cohort: Cohort, predictor: Predictor, options: Mapping[str, FitOption], seed: int) -> Cohort:
    """The cohort for finished predictions, with multiple imputations if those were asked for."""
    is_multiple = options.get("missing") == "multiple"
    needless = [name for name in options if not (is_multiple and name in ("missing", "imputations"))]
    if needless:
        raise InputError(f"Finished predictions are not fitted, so {listing(needless)} has no effect. Take it out.")
    if not is_multiple or cohort.imputations:
        return cohort
    imputations = require_count("imputations", options.get("imputations", IMPUTATIONS), 2)
    return impute(cohort, predictor, imputations, seed)


def _judged(
    everyone: Cohort,
    source: Learner | Predictor,
    performance: Performance,
    subgroups: list[str],
    seed: int,
    workers: Workers,
) -> Assessment:
    predictions = performance.predictions
    fine_gray = capabilities(source).fine_gray

    # The tests, which look for explanations.
    checks = judgement.checks_of(performance, fine_gray, subgroups)
    centres, centre_warnings = _centres(everyone, source, performance, workers)
    if centres:
        checks.append(centre_check(predictions, centres))
    missing = missing_finding(everyone, source, predictions, performance.times)
    if missing:
        checks.append(missing_check(missing))

    # The total error, which also sizes what the tests found.
    tidy_subgroups = [everyone.table.check(name, as_codes=True) for name in subgroups]
    columns = list(dict.fromkeys([*predictions.covariates, *tidy_subgroups, *filter(None, [everyone.centre])]))
    posteriors = judgement.error_posteriors(performance, columns, checks, seed)
    errors = {time: IndividualError.of(copies) for time, copies in posteriors.items() if copies}
    weighted = judgement.with_right_weights(performance)
    findings = [finding_of(check, weighted, posteriors) for check in checks if check.is_fault]
    # Every finished model's coefficients are a little wrong.
    findings = [finding for finding in findings if finding.is_large or finding.check.kind != "coefficient"]

    # The two answers.
    calibration_by_time = judgement.calibration_answers(performance)
    individual_by_time = judgement.individual_answers(performance, errors, findings)
    calibration_time = deciding_time(calibration_by_time)
    calibration = calibration_by_time[calibration_time]
    individual = individual_by_time[deciding_time(individual_by_time)]
    verdict = worse(calibration.verdict, individual.verdict)
    cause = ""
    if calibration.is_faulty and not performance.learned_here:
        scores = performance.scores.loc[calibration_time]
        cause = likely_cause(weighted.cohort, calibration_time, scores, is_subcals=performance.model is not None)

    # What to do about it.
    findings.sort(key=lambda finding: (finding.is_large, finding.share_off.value, finding.tenth_factor), reverse=True)
    mattering = [finding for finding in findings if verdict != "good" and _matters(finding, calibration_by_time)]
    to_mend = findings if individual.is_faulty else mattering
    offered = judgement.helpful_mends(performance, fine_gray, to_mend, individual.is_faulty, subgroups, seed)
    mended = [mend.check for mend in offered]
    mattering = [
        finding for finding in findings if finding in mattering or any(finding.check is each for each in mended)
    ]
    formula = performance.model.formula if performance.model else ""
    mends = _together(offered, mattering, formula)

    return Assessment(
        verdict=verdict,
        reason=_reason(calibration_by_time, individual_by_time, cause, mattering, everyone.clock),
        findings=_findings_table(findings, mattering, offered, formula, cause),
        mends=mends,
        checks=_checks_table(checks),
        scores=performance.scores,
        apparent=performance.apparent,
        risk_calibration=performance.risk_calibration,
        decision_curves=performance.decision_curves,
        resamples=performance.resamples,
        failures=performance.failures,
        model=performance.model,
        patients=len(predictions.cohort),
        events=predictions.cohort.events,
        notes=performance.notes + _on_complete_patients(performance),
        warnings=list(dict.fromkeys(performance.warnings + centre_warnings)),
        centres=centres,
        calibration=calibration_by_time,
        individual=individual_by_time,
        individual_error=_error_table(errors, performance.scores.index),
        columns=columns,
        evidence=findings,
        cause=cause,
        next_step=next_step(calibration, individual, mattering, mends, cause, performance),
        by_subgroup=scores_by_subgroup(performance, subgroups),
        instability=performance.instability,
        validation=performance.validation,
        classification=performance.classification,
        clock=everyone.clock,
    )


def _centres(
    everyone: Cohort, source: Learner | Predictor, performance: Performance, workers: Workers
) -> tuple[CentreStudy | None, list[str]]:
    """The comparison of the centres, if there can be one, and its cautions."""
    if everyone.centre is None:
        return None, []
    judged = performance.predictions if performance.validation == "external" else as_learner(source)
    try:
        study = study_centres(everyone, judged, performance.times, workers)
    except InputError as error:
        return None, [f"The centres were not compared. {error}"]
    return study, study.warnings


def _on_complete_patients(performance: Performance) -> list[str]:
    complete = complete_patients(performance.predictions).cohort
    if len(complete) == len(performance.predictions.cohort):
        return []
    too_few = ", which are too few" if complete.events < FEWEST_EVENTS_TO_CHECK else ""
    return [f"Checks of the form can use only the complete patients, with {complete.events:,} events{too_few}."]


def _matters(finding: Finding, calibration: Mapping[int, Answer]) -> bool:
    """A wrong level or slope matters too where it makes the calibration faulty."""
    is_of_calibration = finding.check.term in ("level", "slope") and not finding.check.columns
    return finding.is_large or (is_of_calibration and calibration[finding.time].is_faulty)


def _reason(
    calibration: dict[int, Answer],
    individual: dict[int, Answer],
    cause: str,
    mattering: Sequence[Finding],
    clock: Clock,
) -> str:
    sentences = []
    for question, answers in (("Calibration", calibration), ("Individual risks", individual)):
        time = deciding_time(answers)
        sentences.append(f"{question} by {clock.label(time)}: {answers[time].verdict}. {answers[time].reason}")
        if cause and answers is calibration:
            sentences.append(cause)
    if [finding.check.kind for finding in mattering] == ["centre"]:
        sentences.insert(0, "No fault was found on average, but the risks are wrong in some centres.")
    return " ".join(sentences)


def _settings_of_the_study(finding: Finding) -> dict[str, str | list[str]]:
    """The mend for a bias of the study itself. Its held-out patients share the bias, so they cannot test it."""
    mend = finding.check.mend
    is_of_the_study = finding.check.kind in ("censoring", "missing")
    return dict(mend) if is_of_the_study and isinstance(mend, Mapping) else {}


def _together(offered: Sequence[Mend], mattering: Sequence[Finding], formula: str) -> dict[str, str | list[str]]:
    settings: dict[str, str | list[str]] = {}
    for mend in offered:
        settings |= mend.settings(str(settings.get("formula", formula)))
    for finding in mattering:
        settings |= _settings_of_the_study(finding)
    return settings


def _mend_text(finding: Finding, offered: Sequence[Mend], formula: str) -> str:
    """A whole formula, arguments by name, advice, or nothing."""
    if isinstance(finding.check.mend, str):
        return finding.check.mend
    settings = _settings_of_the_study(finding)
    for mend in offered:
        if mend.check is finding.check:
            settings |= mend.settings(formula)
    if "formula" in settings:
        return str(settings["formula"])
    return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in settings.items())


def _findings_table(
    findings: Sequence[Finding], mattering: Sequence[Finding], offered: Sequence[Mend], formula: str, cause: str
) -> pd.DataFrame:
    rows = []
    for finding in findings:
        row = {
            "kind": finding.check.kind,
            "term": finding.check.term,
            # Recalibration would only hide the cause.
            "mend": "" if cause else _mend_text(finding, offered, formula),
            "matters": finding in mattering,
            "p_value": finding.check.p_adjusted,
            "time": finding.time,
            "description": finding.description(),
        }
        rows.append(row | finding.share_far_off.columns("size") | finding.share_off.columns("share_off"))
    return pd.DataFrame(rows, columns=_FINDING_COLUMNS).astype({"size": float, "matters": bool})


def _checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    rows = [(check.kind, check.term, check.p_value, check.p_adjusted) for check in checks]
    table = pd.DataFrame(rows, columns=["kind", "term", "p_value", "p_adjusted"])
    return table.dropna(subset="p_value").sort_values("p_value", ignore_index=True)


def _error_table(errors: Mapping[int, IndividualError], times: pd.Index) -> pd.DataFrame:
    rows = []
    for time in times:
        row: dict[str, float] = {}
        if time in errors:
            row |= Interval.of(errors[time].share_off).columns("share_off")
            row |= Interval.of(errors[time].mean_error).columns("mean_error")
        rows.append(row)
    return pd.DataFrame(rows, times, _ERROR_COLUMNS, dtype=float)
