"""The verdict on a model, from all patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.data.clock import Clock
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.predictions import Predictions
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
from analysis.studies.advice import next_step
from analysis.studies.centres import CentreStudy, study_centres
from analysis.studies.checks import centre_check, missing_check
from analysis.studies.finding_tables import all_mends, checks_table, findings_table
from analysis.studies.findings import Finding
from analysis.studies.form_search import FEWEST_EVENTS_TO_CHECK, complete_patients
from analysis.studies.imputation import impute
from analysis.studies.instability import Instability
from analysis.studies.judgement import Judgement, checks_of, error_posteriors, findings_of, has_bends
from analysis.studies.mends import Mend, offered_mends
from analysis.studies.missingness import missing_finding
from analysis.studies.performance import Performance, Request, Validation, of_learner, of_predictor, scores_by_subgroup
from analysis.studies.resampling import Workers
from analysis.studies.verdict import Answer, deciding_time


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
    predictor
        What was judged, as fitted to all patients. `model` is the same if it is a model from `fit`, and else None.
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
    centres: CentreStudy | None = None
    calibration: dict[int, Answer] = field(default_factory=dict)
    individual: dict[int, Answer] = field(default_factory=dict)
    individual_error: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: list[str] = field(default_factory=list)
    evidence: list[Finding] = field(default_factory=list)
    cause: str = ""
    next_step: str = ""
    by_subgroup: pd.DataFrame = field(default_factory=pd.DataFrame)
    instability: dict[int, Instability] = field(default_factory=dict)
    validation: Validation = "external"
    classification: dict[int, pd.DataFrame] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    predictor: Predictor | None = None

    def __repr__(self) -> str:
        return f"Assessment({self.verdict}, findings: {len(self.findings)}, events: {self.events:,})"

    @property
    def times(self) -> list[int]:
        return self.scores.index.tolist()

    @property
    def is_external(self) -> bool:
        return not self.resamples

    @property
    def calibration_verdict(self) -> str:
        return self.calibration[deciding_time(self.calibration)].verdict if self.calibration else "none"

    @property
    def individual_verdict(self) -> str:
        return self.individual[deciding_time(self.individual)].verdict if self.individual else "none"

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
    formula = performance.model.formula if performance.model else ""

    # The tests, which look for explanations.
    checks = checks_of(performance, fine_gray, subgroups)
    centres, centre_warnings = _centres(everyone, source, performance, workers)
    if centres:
        checks.append(centre_check(predictions, centres))
    missing = missing_finding(everyone, source, predictions, performance.times)
    if missing:
        checks.append(missing_check(missing))

    # The total error, which sizes what the tests found and gives the answer on individual risks.
    columns = _columns_to_look_at(predictions, subgroups)
    posteriors = error_posteriors(performance, columns, checks, seed)
    findings = findings_of(performance, checks, posteriors)
    judgement = Judgement.of(performance, posteriors, findings)

    # What to do about it. Faults that are small alone may add up.
    is_faulty = judgement.worst_individual.is_faulty
    to_mend = [
        finding for finding in findings if (is_faulty and not finding.is_slight) or judgement.is_explained_by(finding)
    ]
    may_bend = is_faulty and has_bends(posteriors)
    offered = [] if judgement.cause else offered_mends(performance, fine_gray, to_mend, may_bend, subgroups, seed)
    findings = _marked(findings, judgement, offered)
    mends = all_mends(findings, offered, formula)

    return Assessment(
        verdict=judgement.verdict,
        reason=judgement.reason(findings, everyone.clock),
        findings=findings_table(findings, offered, formula),
        mends=mends,
        checks=checks_table(checks),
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
        calibration=judgement.calibration,
        individual=judgement.individual,
        individual_error=judgement.error,
        columns=columns,
        evidence=findings,
        cause=judgement.cause,
        next_step=next_step(judgement, findings, mends, performance),
        by_subgroup=scores_by_subgroup(performance, subgroups),
        instability=performance.instability,
        validation=performance.validation,
        classification=performance.classification,
        clock=everyone.clock,
        predictor=performance.predictor,
    )


def _columns_to_look_at(predictions: Predictions, subgroups: list[str]) -> list[str]:
    cohort = predictions.cohort
    columns = predictions.covariates + [cohort.table.check(name, as_codes=True) for name in subgroups]
    if cohort.centre is not None:
        columns.append(cohort.centre)
    return list(dict.fromkeys(columns))


def _marked(findings: list[Finding], judgement: Judgement, offered: list[Mend]) -> list[Finding]:
    """Those that explain the verdict, or whose mend helps, are marked as mattering and come first."""
    marked = []
    for finding in findings:
        has_mend = any(mend.is_for(finding.check) for mend in offered)
        check = finding.check
        if judgement.cause and check.term in ("level", "slope"):
            # Recalibration would only hide the cause.
            check = check._replace(mend="")
        marked.append(replace(finding, check=check, matters=has_mend or judgement.is_explained_by(finding)))
    return sorted(marked, key=lambda finding: not finding.matters)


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
