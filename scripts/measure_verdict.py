"""python -m scripts.measure_verdict [SCALE] [N_JOBS] prints the figures of docs/method.md on findings and optimism.

All cohorts are synthetic. SCALE multiplies their number.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import analysis
from analysis.data.synthetic.icu import EFFECTS
from analysis.model.predictor import Source
from analysis.studies.parallel import run_tasks
from scripts.hard_cases import unlike_centres
from scripts.known_truth import FAULTS, FORMULA, HORIZON, draw

Row = dict[str, float]
Setting = TypeVar("Setting")
ICU = " + ".join(EFFECTS)
NOISE = [f"noise{number}" for number in range(25)]


def assess(cohort: analysis.Cohort, formula: Source, time: int, resamples: int, **options: Any) -> analysis.Assessment:
    return analysis.assess(cohort, formula, [time], resamples, n_jobs=1, progress=False, **options)


def icu(patients: int, seed: int) -> analysis.Cohort:
    frame = analysis.synthetic_icu(patients, seed)
    frame[NOISE] = np.random.default_rng([seed, 1]).standard_normal((patients, len(NOISE)))
    return analysis.read_cohort(frame, horizon=60)


def false_alarm(setting: tuple[str, int], seed: int) -> Row:
    """The form is checked before any resample is drawn, so two will do."""
    source, patients = setting
    if source == "ICU":
        result = assess(icu(patients, seed), ICU, 30, 2, subgroups=NOISE[:1])
    else:
        result = assess(
            analysis.read_cohort(draw(patients, seed)[0], horizon=HORIZON), FORMULA, HORIZON, 2, subgroups=["ward"]
        )
    return {
        "finding on the form": (result.findings["kind"] != "overfitting").any(),
        "good": result.verdict == "good",
        "individual risks faulty": result.individual_verdict in ("mixed", "poor"),
    }


def false_bend(grouping: str, seed: int) -> Row:
    """Twenty sites differ in level, and are named as the `centre` or as the `cluster`."""
    result = assess(unlike_centres(4000, seed, **{grouping: "site"})[0], "age + volume", 10, 2)
    return {"finding on the form": not result.findings["kind"].isin(["centre", "overfitting"]).all()}


def right_model(patients: int, seed: int) -> Row:
    """At the three default times, of which the worst decides."""
    cohort = analysis.read_cohort(draw(patients, seed)[0], horizon=HORIZON)
    result = analysis.assess(cohort, FORMULA, resamples=10, n_jobs=1, progress=False)
    return {"good": result.verdict == "good", "calibration good": result.calibration_verdict == "good"}


def planted(setting: tuple[str, int], seed: int) -> Row:
    fault, patients = setting
    frame, truth = draw(patients, seed, fault)
    cohort = analysis.read_cohort(frame, horizon=HORIZON)
    kind, term, _ = FAULTS[fault]
    result = assess(cohort, FORMULA, HORIZON, 2, subgroups=["ward"])
    assert result.model is not None
    form = result.findings.query("kind != 'overfitting'")
    hit = form[(form["kind"] == kind) & (form["term"] == term)]
    off = np.log((1 - np.prod(1 - truth, axis=1)) / result.model.predict_incidence(cohort)[:, -1])
    row: Row = {"found": len(hit), "others": len(form) > len(hit), "good": result.verdict == "good"}
    row |= {"size": hit["size"].mean(), "true size": np.mean(np.abs(off) > np.log(1.5))}
    row["size RMSE"] = row["size"] - row["true size"]
    row["true size if found"] = row["true size"] if len(hit) else np.nan
    row["mend offered"] = any(hit["mend"])
    for mend in filter(None, hit["mend"]):
        options = {"formula": FORMULA, "baseline": "discrete"} if kind == "baseline" else {"formula": mend}
        again = assess(cohort, time=HORIZON, resamples=2, subgroups=["ward"], **options).findings
        row["gone once mended"] = not ((again["kind"] == kind) & (again["term"] == term)).any()
    return row


def in_new_patients(setting: tuple[bool, str | None], seed: int) -> Row:
    with_noise, penalty = setting
    result = assess(icu(1876, seed), " + ".join([ICU, *NOISE]) if with_noise else ICU, 30, 50, penalty=penalty)
    assert result.model is not None
    truth = analysis.score(result.model, icu(30_000, 10**6 + seed), [30]).iloc[0]
    scores = result.scores.iloc[0]
    row = {"overfitting": "overfitting" in set(result.findings["kind"]), "median true slope": truth["risk_slope"]}
    for name in ("auc", "risk_slope"):
        row[f"{name} bias"] = row[f"{name} RMSE"] = scores[name] - truth[name]
        row[f"{name} covered"] = scores[f"{name}_lower"] < truth[name] < scores[f"{name}_upper"]
    return row


def external(setting: tuple[int, float, float], seed: int) -> Row:
    """The true hazards, with their rate multiplied and their spread between patients stretched."""
    patients, factor, stretch = setting
    frame, truth = draw(patients, seed)
    rates = -np.log1p(-truth)
    own = rates[:, :1] ** (stretch - 1)
    hazards = -np.expm1(-factor * rates * own * rates[:, 0].sum() / (rates[:, 0] @ own))
    result = analysis.assess(analysis.read_cohort(frame, horizon=HORIZON), hazards, subgroups=["ward"])
    return {
        "any finding": len(result.findings) > 0,
        "good": result.verdict == "good",
        "calibration good": result.calibration_verdict == "good",
        "mixed or poor": result.verdict in ("mixed", "poor"),
    }


def _quietly(study: Callable[[int], Row], seed: int) -> Row:
    with warnings.catch_warnings(action="ignore", category=analysis.SubcalWarning):
        try:
            return study(seed) | {"refused": False}
        except analysis.InputError:
            return {"refused": True}


def measure(study: Callable[[Setting, int], Row], setting: Setting, cohorts: int, n_jobs: int = -1) -> pd.Series:
    """The mean of each result over the cohorts; but the root mean square or the median where its name says so."""
    rows = run_tasks(_quietly, partial(study, setting), range(1, cohorts + 1), "", n_jobs, None, False)
    table = pd.DataFrame(rows).astype(float)
    summary = table.mean()
    summary.update(table.filter(like="RMSE").pow(2).mean() ** 0.5)
    summary.update(table.filter(like="median").median())
    return summary


def main(scale: str = "1", n_jobs: str = "-1") -> None:
    def report(study: Callable[[Setting, int], Row], setting: Setting, cohorts: int) -> None:
        cohorts = max(round(cohorts * float(scale)), 2)
        summary = measure(study, setting, cohorts, int(n_jobs))
        figures = "; ".join(f"{name} {value:.3f}" for name, value in summary.items())
        print(f"{study.__name__} {setting}, {cohorts} cohorts: {figures}", flush=True)

    report(right_model, 4000, 30)
    report(false_bend, "centre", 20)
    report(false_bend, "cluster", 20)
    report(planted, ("threshold", 600), 40)
    report(external, (4000, 1, 1), 60)
    report(false_alarm, ("ICU", 1876), 40)
    report(false_alarm, ("five covariates", 300), 40)
    report(false_alarm, ("five covariates", 4000), 60)
    for fault in list(FAULTS)[1:-1]:
        report(planted, (fault, 4000), 5)
    report(in_new_patients, (False, None), 100)
    for setting in ((False, "ridge"), (True, None), (True, "ridge")):
        report(in_new_patients, setting, 50)


if __name__ == "__main__":
    main(*sys.argv[1:])
