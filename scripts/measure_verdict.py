"""python -m scripts.measure_verdict [SCALE] prints the figures of docs/method.md on the verdict.

All cohorts are synthetic. SCALE multiplies their number.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import analysis
from analysis.data.synthetic.icu import EFFECTS
from analysis.studies.parallel import run_tasks
from scripts.known_truth import FAULTS, FORMULA, HORIZON, draw

ICU = " + ".join(EFFECTS)
NOISE = [f"noise{number}" for number in range(25)]


def assess(cohort: analysis.Cohort, formula: Any, time: int, resamples: int, **options: Any) -> analysis.Assessment:
    return analysis.assess(cohort, formula, [time], resamples, n_jobs=1, progress=False, **options)


def icu(patients: int, seed: int) -> analysis.Cohort:
    frame = analysis.synthetic_icu(patients, seed)
    frame[NOISE] = np.random.default_rng([seed, 1]).standard_normal((patients, len(NOISE)))
    return analysis.read_cohort(frame, horizon=60)


def false_alarm(setting: tuple[str, int], seed: int) -> dict[str, Any]:
    """The form is checked before any resample is drawn, so two will do."""
    source, patients = setting
    if source == "ICU":
        result = assess(icu(patients, seed), ICU, 30, 2, subgroups=NOISE[:1])
    else:
        result = assess(
            analysis.read_cohort(draw(patients, seed)[0], horizon=HORIZON), FORMULA, HORIZON, 2, subgroups=["ward"]
        )
    return {"finding on the form": (result.findings["kind"] != "overfitting").any(), "good": result.verdict == "good"}


def right_model(patients: int, seed: int) -> dict[str, Any]:
    result = assess(analysis.read_cohort(draw(patients, seed)[0], horizon=HORIZON), FORMULA, HORIZON, 25)
    return {"good": result.verdict == "good"}


def planted(setting: tuple[str, int], seed: int) -> dict[str, Any]:
    fault, patients = setting
    frame, truth = draw(patients, seed, fault)
    cohort, (kind, term, _) = analysis.read_cohort(frame, horizon=HORIZON), FAULTS[fault]
    result = assess(cohort, FORMULA, HORIZON, 2, subgroups=["ward"])
    assert result.model is not None
    form = result.findings.query("kind != 'overfitting'")
    hit = form[(form["kind"] == kind) & (form["term"] == term)]
    off = np.log((1 - np.prod(1 - truth, axis=1)) / result.model.predict_incidence(cohort)[:, -1])
    row = {"found": len(hit), "others": len(form) > len(hit), "good": result.verdict == "good"}
    row |= {"size": hit["size"].mean(), "true size": np.mean(np.abs(off) > np.log(1.5))}
    row["size RMSE"] = row["size"] - row["true size"]
    for mend in hit["mend"]:
        formula, options = (FORMULA, {"baseline": "discrete"}) if kind == "baseline" else (mend, {})
        again = assess(cohort, formula, HORIZON, 2, subgroups=["ward"], **options).findings
        row["gone once mended"] = not ((again["kind"] == kind) & (again["term"] == term)).any()
    return row


def in_new_patients(setting: tuple[bool, str | None], seed: int) -> dict[str, Any]:
    with_noise, penalty = setting
    result = assess(icu(1876, seed), " + ".join([ICU, *NOISE]) if with_noise else ICU, 30, 50, penalty=penalty)
    truth, scores = analysis.score(result.model, icu(30_000, 10**6 + seed), [30]).iloc[0], result.scores.iloc[0]
    row = {"overfitting": "overfitting" in set(result.findings["kind"]), "median true slope": truth["risk_slope"]}
    for name in ("auc", "risk_slope"):
        row[f"{name} bias"] = row[f"{name} RMSE"] = scores[name] - truth[name]
        row[f"{name} covered"] = scores[f"{name}_lower"] < truth[name] < scores[f"{name}_upper"]
    return row


def external(setting: tuple[int, float, float], seed: int) -> dict[str, Any]:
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
        "mixed or poor": result.verdict in ("mixed", "poor"),
    }


def _quietly(job: tuple[Callable[[Any, int], dict[str, Any]], Any], seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=analysis.SubcalWarning):
        try:
            return job[0](job[1], seed) | {"refused": False}
        except analysis.InputError:
            return {"refused": True}


def measure(study: Callable[[Any, int], dict[str, Any]], setting: Any, cohorts: int, n_jobs: int = -1) -> pd.Series:
    table = pd.DataFrame(run_tasks(_quietly, (study, setting), range(1, cohorts + 1), "", n_jobs, None, False)).astype(
        float
    )
    summary = table.mean()
    summary.update(table.filter(like="RMSE").pow(2).mean() ** 0.5)
    summary.update(table.filter(like="median").median())
    return summary


STUDIES: list[tuple[Callable[[Any, int], dict[str, Any]], Any, int]] = [
    *(
        (false_alarm, (source, patients), 300)
        for source in ("five covariates", "ICU")
        for patients in (300, 1876, 4000)
    ),
    (right_model, 4000, 100),
    *((planted, (fault, 4000), 50) for fault in list(FAULTS)[1:-1]),
    (planted, ("trifle", 150_000), 5),
    (in_new_patients, (False, None), 100),
    *((in_new_patients, setting, 50) for setting in ((False, "ridge"), (True, None), (True, "ridge"))),
    *((external, (patients, 1, 1), 300) for patients in (300, 4000)),
    *((external, (4000, *fault), 100) for fault in ((1.3, 1), (1, 1.4))),
]


def main(scale: str = "1", n_jobs: str = "-1") -> None:
    for study, setting, cohorts in STUDIES:
        summary = measure(study, setting, count := max(round(cohorts * float(scale)), 2), int(n_jobs))
        print(
            f"{study.__name__} {setting}, {count} cohorts: " + "; ".join(f"{k} {v:.3f}" for k, v in summary.items()),
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
