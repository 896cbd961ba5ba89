"""The verdict on a model, from all patients."""

import contextlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.base.display import Shown
from analysis.base.errors import InputError, listing, require_count, warn_all
from analysis.data.cohort import Cohort, require_cohort
from analysis.measures.cautions import censoring_dependence
from analysis.measures.predictions import Predictions
from analysis.measures.risks.net_benefit import decision_table, default_thresholds
from analysis.measures.risks.risk_calibration import RiskCalibration, risk_calibration
from analysis.measures.risks.scores import at_times, score_cautions, score_table, times_for
from analysis.measures.steps import pooling_note
from analysis.model.fitted import Model
from analysis.model.formula.editing import Edit
from analysis.model.formula.terms import complete_rows
from analysis.model.predictor import (
    FitOption,
    Learner,
    Source,
    Times,
    as_learner,
    as_predictor,
    capabilities,
    is_learner,
)
from analysis.studies import findings as checking
from analysis.studies.centres import CentreStudy, study_centres
from analysis.studies.findings import OVERFITTED_SLOPE, Check
from analysis.studies.optimism import CORRECTED, Grid, Optimism, bootstrap
from analysis.studies.resampling import Workers
from analysis.studies.verdict import judge

_GROUPS = 10
# A low slope with less optimism than this comes from the form, not from overfitting.
_LEAST_OPTIMISM = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Shown):
    """The result of `assess`.

    Attributes
    ----------
    verdict : {"good", "inconclusive", "mixed", "poor", "none"}
    reason : str
    findings : DataFrame
        Largest first: `kind`, `term`, `size` (the share of patients whose risk is off by over 1.5 times), `mend`,
        whether it `matters`, its `p_value` adjusted for all checks, its worst `time`, and a `description`.
    mends : dict
        The mends that matter, together, as arguments of `fit` and (`censoring_by`) of `read_cohort`.
    checks : DataFrame
        Every check that was made.
    scores, apparent : DataFrame
        As from `score`, with and without the correction for optimism. Finished predictions need none.
    risk_calibration, decision_curves : dict
        By time, as from `calibrate_risk` and `decision_curve`, and corrected likewise.
    resamples : int
        How many were drawn. `failures` counts those that could not be fitted, by reason.
    model : Model or None
    centres : CentreStudy or None
        Where the cohort has centres.
    """

    verdict: str
    reason: str
    findings: pd.DataFrame
    mends: dict[str, Any]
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

    def __repr__(self) -> str:
        return f"Assessment({self.verdict}, findings: {len(self.findings)}, events: {self.events:,})"

    @property
    def times(self) -> list[int]:
        return self.scores.index.tolist()

    @property
    def is_external(self) -> bool:
        return not self.resamples

    def _tables(self) -> list[pd.DataFrame]:
        shown = [
            f"{name}{end}" for name in ("observed_expected", "risk_slope", "auc") for end in ("", "_lower", "_upper")
        ]
        reason = pd.DataFrame({"reason": self.reason}, [self.verdict])
        return [reason, self.findings[["kind", "term", "size", "mend", "matters"]], self.scores[shown].T]


def assess(
    cohort: Cohort,
    formula: Source,
    times: Sequence[int] | None = None,
    resamples: int = 200,
    seed: int = 1,
    n_jobs: int = -1,
    *,
    subgroups: Sequence[str] = (),
    scheduler: str | None = None,
    progress: bool = True,
    **fit_options: FitOption,
) -> Assessment:
    """Judge a model on all patients: is its form right, and how will it do in new ones?

    Assumes independent patients, and that the formula was not chosen by looking at these outcomes: the bootstrap
    repeats all of subcal's tuning, but cannot repeat yours. A right formula gets a finding on its form at most
    about 5% of the time.

    Parameters
    ----------
    cohort : Cohort
    formula : str, or Model, Equation, Risks or array
        A formula is fitted to the cohort. Anything else is judged as it is, and must come from other patients.
    times : sequence of int, optional
        As in `score`. Sizes are those at the worst of them, and the latest decides on overfitting.
    resamples : int
        Of the bootstrap. Fewer are drawn where the optimism is plainly nil.
    seed, n_jobs, scheduler, progress
        As in `split_study`.
    subgroups : sequence of str
        Further columns to check. A measurement is cut into quarters.
    **fit_options
        As in `fit`.

    Returns
    -------
    Assessment
    """
    require_cohort(cohort)
    subgroups = [subgroups] if isinstance(subgroups, str) else list(subgroups)
    if is_learner(formula):
        resamples = require_count("resamples", resamples, 2)
        seed = require_count("seed", seed, 0)
        workers = Workers(n_jobs, scheduler, progress)
        result = _of_learner(cohort, as_learner(formula, fit_options), times, subgroups, resamples, seed, workers)
    elif fit_options:
        raise InputError(f"Finished predictions are not fitted, so {listing(fit_options)} has no effect. Take it out.")
    else:
        result = _of_predictions(cohort, formula, times, subgroups)
    warn_all(result.warnings)
    return result


def _of_predictions(everyone: Cohort, source: Source, times: Times | None, subgroups: list[str]) -> Assessment:
    predictions = Predictions.of(source, everyone)
    model = capabilities(as_predictor(source, everyone)).model
    result = _as_observed(predictions, model, times)
    checks, judged = [], predictions
    if dependence := censoring_dependence(predictions):
        result.warnings.append(dependence.caution)
        checks.append(checking.censoring_check(predictions, result.times, dependence, None))
        judged = replace(
            predictions, cohort=replace(predictions.cohort, design=dependence.cohort.design), censoring="kaplan-meier"
        )
    checks += checking.level_and_slope_checks(
        judged, score_table(judged, result.times) if dependence else result.scores
    )
    checks += checking.form_checks(judged, model, result.times, subgroups, is_external=True)
    result = _with_centres(result, everyone, predictions, Workers())
    return _concluded(result, checks, predictions)


def _of_learner(
    everyone: Cohort,
    learner: Learner,
    times: Times | None,
    subgroups: list[str],
    resamples: int,
    seed: int,
    workers: Workers,
) -> Assessment:
    offers = capabilities(learner)
    fine_gray = offers.fine_gray
    cohort, warnings = offers.usable(everyone)
    if fine_gray:
        model, dependence = fine_gray.with_censoring_check(everyone)
        predictions = Predictions.of(model, cohort)
        warnings = model.warnings
    else:
        model = dependence = None
        predictions = Predictions.of(learner(cohort), cohort)
    result = _as_observed(predictions, model, times)
    times, checks, judged, fitted = result.times, [], predictions, model
    if fine_gray and dependence:
        # The other checks allow for it, since it would show up in them as faults that are none.
        with contextlib.suppress(InputError):
            fitted = replace(fine_gray, censoring="kaplan-meier", engine="auto")(dependence.cohort)
            judged = Predictions.of(fitted, dependence.cohort)
        checks.append(checking.censoring_check(predictions, times, dependence, None if fitted is model else judged))
    if fine_gray:
        checks.append(checking.baseline_check(judged, times))
        checks += checking.form_checks(judged, fitted, times, subgroups, is_external=False)

    grids = [
        Grid(t, result.risk_calibration[t].curve["predicted"].to_numpy(), result.decision_curves[t].index.to_numpy())
        for t in times
    ]
    optimism, failures = bootstrap(predictions.cohort, learner, grids, resamples, seed, workers)
    result = _corrected(result, optimism, failures, resamples)
    if optimism:
        (mean, noise), slope = optimism[np.argmax(times)].of("risk_slope"), result.scores["risk_slope"][max(times)]
        if slope + 2 * noise < OVERFITTED_SLOPE and mean > _LEAST_OPTIMISM:
            size = checking.slope_size(predictions, max(times), slope)._replace(matters=True)
            mend = {"penalty": "ridge"} if fine_gray and not fine_gray.penalty else "use fewer terms"
            checks.append(Check("overfitting", "all terms", np.nan, 1, size, mend))
    result = _with_centres(replace(result, warnings=warnings + result.warnings), everyone, learner, workers)
    return _concluded(result, checks, predictions)


def _with_centres(result: Assessment, everyone: Cohort, source: Learner | Predictions, workers: Workers) -> Assessment:
    if everyone.centre is None:
        return result
    try:
        study = study_centres(everyone, source, result.times, workers)
    except InputError as error:
        return replace(result, warnings=[*result.warnings, f"The centres were not compared. {error}"])
    return replace(result, centres=study, warnings=list(dict.fromkeys(result.warnings + study.warnings)))


def _notes(predictions: Predictions, model: Model | None) -> list[str]:
    """What the checks had to do with unusual predictions."""
    if predictions.period_ends != predictions.times:
        return [pooling_note(predictions.period_ends)]
    if model and model.missing == "impute":
        complete = predictions.cohort.subset(complete_rows(model.formula, predictions.cohort.table))
        if len(complete) < len(predictions.cohort):
            few = ", which are too few" if complete.events < checking.FEWEST_EVENTS_TO_CHECK else ""
            return [f"Checks of the form can use only the complete patients, with {complete.events:,} events{few}."]
    return []


def _as_observed(predictions: Predictions, model: Model | None, times: Any) -> Assessment:
    """The scores and curves, with no correction and no verdict yet."""
    cohort, times = predictions.cohort, times_for(predictions, times)
    if not cohort.events:
        raise InputError("The cohort has no event of interest to judge by. Use more patients or a longer horizon.")
    scores, calibrations, decisions = score_table(predictions, times), {}, {}
    for outcome, risk in at_times(predictions, times):
        calibrations[outcome.time] = risk_calibration(outcome, risk, _GROUPS)
        decisions[outcome.time] = decision_table(outcome, risk, default_thresholds(outcome, risk))
    return Assessment(
        verdict="none",
        reason="",
        findings=pd.DataFrame(),
        mends={},
        checks=pd.DataFrame(),
        scores=scores,
        apparent=scores,
        risk_calibration=calibrations,
        decision_curves=decisions,
        resamples=0,
        failures=pd.Series(dtype=int),
        model=model,
        patients=len(cohort),
        events=cohort.events,
        notes=_notes(predictions, model),
        warnings=predictions.warnings + score_cautions(scores, cohort),
    )


def _corrected(result: Assessment, optimism: list[Optimism], failures: list[str], asked: int) -> Assessment:
    reasons = pd.Series([reason for reason in failures if reason], dtype=str).value_counts().rename_axis("reason")
    if len(failures) < asked:
        result.notes.append(
            f"The optimism is plainly nil, so {len(failures)} resamples were drawn in place of {asked}."
        )
    if len(reasons):
        result.warnings.append(
            f"{reasons.sum()} of {len(failures)} resamples could not be fitted, so the optimism may be larger than "
            f"corrected for. The commonest reason: {reasons.index[0]}"
        )
    result = replace(result, resamples=len(failures), failures=reasons)
    if not optimism:
        unknown = [name for name in result.scores if re.sub("_(lower|upper|std_error)$", "", name) in CORRECTED]
        return replace(result, scores=result.scores.assign(**dict.fromkeys(unknown, np.nan)))
    by_time = dict(zip(result.times, optimism, strict=True))
    scores = pd.DataFrame(
        [each.scores(result.apparent.loc[time]) for time, each in by_time.items()], result.apparent.index
    )
    return replace(
        result,
        scores=scores.astype({"events": int}),
        risk_calibration={time: each.calibration(result.risk_calibration[time]) for time, each in by_time.items()},
        decision_curves={time: each.decisions(result.decision_curves[time]) for time, each in by_time.items()},
    )


def _concluded(result: Assessment, checks: list[Check], predictions: Predictions) -> Assessment:
    if result.centres:
        checks.append(checking.centre_check(predictions, result.centres))
    formula = result.model.formula if result.model else "1"
    faults = [check for check in checks if check.size]
    findings = _findings_table(faults, formula)
    failed_share = result.failures.sum() / max(result.resamples, 1)
    verdict, reason = judge(findings, result.scores, failed_share)
    mends = _all_mends(faults, formula)
    return replace(result, verdict=verdict, reason=reason, findings=findings, mends=mends, checks=_checks_table(checks))


def _mend_text(check: Check, formula: str) -> str:
    if isinstance(check.mend, Edit):
        return check.mend.applied_to(formula)
    if isinstance(check.mend, dict):
        return ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in check.mend.items())
    return check.mend


def _all_mends(faults: list[Check], formula: str) -> dict[str, object]:
    """The mends that matter, with all edits in one formula."""
    mends: dict[str, object] = {}
    for fault in faults:
        if not (fault.size and fault.size.matters):
            continue
        if isinstance(fault.mend, Edit):
            formula = fault.mend.applied_to(formula)
            mends["formula"] = formula
        elif isinstance(fault.mend, dict):
            mends |= fault.mend
    return mends


def _findings_table(faults: list[Check], formula: str) -> pd.DataFrame:
    rows = []
    for fault in faults:
        size = fault.size
        assert size is not None
        mend = _mend_text(fault, formula)
        row = (fault.kind, fault.term, size.share, mend, size.matters, fault.p_adjusted, size.time)
        rows.append((*row, str(size), size.factor))
    columns = ["kind", "term", "size", "mend", "matters", "p_value", "time", "description", "factor"]
    findings = pd.DataFrame(rows, columns=columns).astype({"size": float, "matters": bool})
    findings = findings.sort_values(["matters", "size", "factor"], ascending=False, ignore_index=True)
    return findings.drop(columns="factor")


def _checks_table(checks: list[Check]) -> pd.DataFrame:
    rows = [(check.kind, check.term, check.p_value, check.p_adjusted) for check in checks]
    table = pd.DataFrame(rows, columns=["kind", "term", "p_value", "p_adjusted"])
    return table.dropna(subset="p_value").sort_values("p_value", ignore_index=True)
