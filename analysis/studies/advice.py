"""What to do after a verdict. Every verdict has a next step."""

from collections.abc import Mapping, Sequence

from analysis.studies.findings import Finding
from analysis.studies.performance import Performance
from analysis.studies.verdict import Answer

_OF_SOME_PATIENTS = ("coefficient", "nonlinear", "interaction", "time_varying", "subgroup")


def next_step(
    calibration: Answer,
    individual: Answer,
    findings: Sequence[Finding],
    mends: Mapping[str, object],
    cause: str,
    performance: Performance,
) -> str:
    """`findings` are those that matter, and `cause` is the likely cause of a faulty calibration, if one is known."""
    steps = []
    if cause:
        steps.append("Check how the risks were made, and for which event, before you recalibrate or use them.")
    elif performance.validation == "external":
        steps += _for_finished_predictions(calibration, individual, findings, mends)
    else:
        steps += _for_a_learner(calibration, individual, findings, mends, performance)
    for finding in findings:
        advice = finding.check.mend
        if finding.check.kind in ("centre", "censoring") and isinstance(advice, str):
            steps.append(f"{advice[0].upper()}{advice[1:]}.")
    return " ".join(steps) or _without_a_fault(calibration, individual)


def _without_a_fault(calibration: Answer, individual: Answer) -> str:
    unsettled = [answer.more_events for answer in (calibration, individual) if answer.verdict == "inconclusive"]
    if "none" in (calibration.verdict, individual.verdict):
        return "Mend what the cautions name, or choose a time with more events, and run the analysis again."
    if unsettled:
        return f"Do not rely on these risks yet. About {max(unsettled):,.0f} more events would settle the verdict."
    return "Before using the model elsewhere, validate it there."


def _for_finished_predictions(
    calibration: Answer, individual: Answer, findings: Sequence[Finding], mends: Mapping[str, object]
) -> list[str]:
    kinds = {finding.check.kind for finding in findings}
    if mends.keys() - {"formula"}:
        return ["Run the validation again with the settings that follow, before you judge the risks."]
    steps = []
    if kinds.intersection(_OF_SOME_PATIENTS):
        how = "with the formula that follows" if mends else "in patients like these"
        steps.append(f"Recalibration cannot mend errors that concern only some patients, so refit the model {how}.")
        if "coefficient" in kinds:
            steps.append("First check that those columns have the model's units and codes.")
    elif calibration.is_faulty:
        steps.append("Recalibrate the risks to this cohort, and check the new risks in other patients before use.")
    elif individual.is_faulty and not kinds:
        steps.append("No single fault explains the error. Refit the model in patients like these, and compare the two.")
    elif individual.is_faulty and kinds - {"centre", "censoring"}:
        steps.append("Recalibrate the risks to this cohort, and check the new risks in other patients before use.")
    return steps


def _for_a_learner(
    calibration: Answer,
    individual: Answer,
    findings: Sequence[Finding],
    mends: Mapping[str, object],
    performance: Performance,
) -> list[str]:
    kinds = {finding.check.kind for finding in findings}
    if mends:
        return ["Run the analysis again with the settings that follow, and report that you made this change."]
    if not (calibration.is_faulty or individual.is_faulty) or (kinds and kinds <= {"centre", "censoring"}):
        return []
    if "overfitting" in kinds:
        return ["Use fewer terms, or learn from more patients."]
    if not performance.learned_here:
        return ["Smooth or penalise the learner more, or recalibrate its risks, and compare it with a plain formula."]
    if performance.model is None:
        return ["Let the effects that the findings name bend or interact, and compare the two models with compare."]
    return [
        "No change of the formula that subcal tried predicted better in held-out patients. Compare the model with a "
        "cause-specific one (analysis.CauseSpecific), and until then do not use it for decisions on single patients."
    ]
