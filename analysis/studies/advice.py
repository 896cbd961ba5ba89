"""What to do after a verdict. Every verdict has a next step."""

from collections.abc import Collection, Sequence

from analysis.studies.findings import Finding
from analysis.studies.judgement import Judgement
from analysis.studies.performance import Performance

# The kinds of finding whose errors cancel between patients, so that no recalibration can mend them.
OF_SOME_PATIENTS = {"coefficient", "nonlinear", "interaction", "time_varying", "subgroup"}
# These come with advice of their own.
_OF_THE_STUDY = {"centre", "censoring"}
_RECALIBRATE = "Recalibrate the risks to this cohort, and check the new risks in other patients before use."


def next_step(
    judgement: Judgement, findings: Sequence[Finding], mends: Collection[str], performance: Performance
) -> str:
    """`mends` are the names of the arguments that are offered."""
    checks = [finding.check for finding in findings if finding.matters]
    kinds = {check.kind for check in checks}
    is_faulty = judgement.worst_calibration.is_faulty or judgement.worst_individual.is_faulty
    is_only_the_study = bool(kinds) and kinds <= _OF_THE_STUDY and not judgement.worst_calibration.is_faulty

    steps = []
    if judgement.cause:
        steps.append("Check how the risks were made, and for which event, before you recalibrate or use them.")
    elif mends and (performance.validation != "external" or list(mends) != ["formula"]):
        steps.append("Run the analysis again with the settings that follow, and report that you made this change.")
    elif performance.validation == "external" and (is_faulty or kinds) and not is_only_the_study:
        steps.append(_for_finished_predictions(judgement, kinds, has_formula=bool(mends)))
    elif is_faulty and not is_only_the_study:
        steps.append(_for_a_learner(kinds, performance))
    for check in checks:
        if check.kind in _OF_THE_STUDY and isinstance(check.mend, str):
            steps.append(f"{check.mend[0].upper()}{check.mend[1:]}.")
    return " ".join(steps) or _without_a_fault(judgement)


def _without_a_fault(judgement: Judgement) -> str:
    if judgement.verdict == "none":
        return "Mend what the cautions name, or choose a time with more events, and run the analysis again."
    if judgement.verdict == "good":
        return "Before using the model elsewhere, validate it there."
    answers = (judgement.worst_calibration, judgement.worst_individual)
    more_events = max(answer.more_events for answer in answers if answer.verdict == "inconclusive")
    return f"Do not rely on these risks yet. Check them in a cohort with about {more_events:,.0f} more events."


def _for_finished_predictions(judgement: Judgement, kinds: set[str], has_formula: bool) -> str:
    if kinds & OF_SOME_PATIENTS:
        how = "with the formula that follows" if has_formula else "in patients like these"
        step = f"Recalibration cannot mend errors that concern only some patients, so refit the model {how}."
        if "coefficient" in kinds:
            step += " First check that the columns have the model's units and codes."
        return step
    if kinds or judgement.worst_calibration.is_faulty:
        return _RECALIBRATE
    return "No single fault explains the error. Refit the model in patients like these, and compare the two."


def _for_a_learner(kinds: set[str], performance: Performance) -> str:
    """Where individual risks or calibration are faulty, and no mend was found to help."""
    if "overfitting" in kinds:
        return "Use fewer terms, or learn from more patients."
    if not performance.learned_here:
        return "Smooth or penalise the learner more, or recalibrate its risks, and compare it with a plain formula."
    if performance.model is None:
        return "Try a formula whose effects may bend or interact, and compare the two models."
    if "subgroup" in kinds:
        return 'Try the subgroup\'s column in the formula, with missing="multiple" if it has gaps, and compare the two.'
    return (
        "No change of the formula that subcal tried predicted better in held-out patients. Compare the model with a "
        "cause-specific one (--learner cause-specific), and meanwhile do not use it for decisions on single patients."
    )
