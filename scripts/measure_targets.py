"""python -m scripts.measure_targets [STUDIES] [FIRST_SEED] [N_JOBS] prints how often the verdict is right.

Each study is synthetic and drawn at random, by `scripts.random_studies`. The method was tuned on seeds below 1,000.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import analysis
from analysis.studies.parallel import run_tasks
from scripts.random_studies import RandomStudy, random_study

SIZES = (8000, 2500)
RESAMPLES = 10


def _true_error(study: RandomStudy, model: analysis.Model) -> tuple[float, float]:
    """The share of patients who are off by over 1.25 times, and the mean absolute error."""
    risk = model.predict_incidence(study.cohort)[:, study.time - 1]
    is_off = np.maximum(risk / study.truth, study.truth / risk) > 1.25
    return float(is_off.mean()), float(np.abs(risk - study.truth).mean())


def judge_one(patients: int, seed: int) -> dict[str, object]:
    with warnings.catch_warnings(action="ignore", category=analysis.SubcalWarning):
        study = random_study(patients, seed)
        result = analysis.assess(study.cohort, study.source, [study.time], RESAMPLES, n_jobs=1, progress=False)
        assert result.model is not None
        true_share, true_error = _true_error(study, result.model)
        row: dict[str, object] = {"seed": seed, "true_share": true_share, "true_error": true_error}
        row |= {"external": result.is_external, "verdict": result.verdict, "mended_error": np.nan}
        row |= {"calibration": result.calibration_verdict, "individual": result.individual_verdict}
        row |= result.individual_error.iloc[0].to_dict()
        options = {"formula": study.formula} | result.mends
        if result.mends and "censoring_by" not in options:
            mended = analysis.fit(study.cohort, **options)  # type: ignore[arg-type]
            row["mended_error"] = _true_error(study, mended)[1]
    return row


def judge_many(patients: int, seeds: range, n_jobs: int = -1) -> pd.DataFrame:
    return pd.DataFrame(run_tasks(judge_one, patients, seeds, "", n_jobs, None, False))


def _counted(hits: pd.Series, among: pd.Series) -> str:
    return f"{hits[among].sum()} of {among.sum()} ({hits[among].mean():.0%})"


def summary(studies: pd.DataFrame) -> pd.Series:
    true_share = studies["true_share"]
    is_good = studies["verdict"] == "good"
    is_faulty = studies["verdict"].isin(["mixed", "poor"])
    everyone = true_share.notna()
    covers_share = true_share.between(studies["share_off_lower"], studies["share_off_upper"])
    covers_error = studies["true_error"].between(studies["mean_error_lower"], studies["mean_error_upper"])
    has_mends = studies["mended_error"].notna()
    rows = {
        'Over 20% off, yet "good"': _counted(is_good, true_share > 0.2),
        'At most 5% off, and "good"': _counted(is_good, true_share <= 0.05),
        'At most 5% off, yet "mixed" or "poor"': _counted(is_faulty, true_share <= 0.05),
        'Over 35% off, and "mixed" or "poor"': _counted(is_faulty, true_share > 0.35),
        "Mean error of share_off": f"{100 * (studies['share_off'] - true_share).abs().mean():.1f} points",
        "Its 95% interval covers": _counted(covers_share, everyone),
        "That of mean_error covers": _counted(covers_error, everyone),
        "A faulty formula gets mends": _counted(has_mends, is_faulty & ~studies["external"]),
        "The mends lower the true mean error": _counted(studies["mended_error"] < studies["true_error"], has_mends),
    }
    return pd.Series(rows)


def main(studies: str = "240", first_seed: str = "1001", n_jobs: str = "-1") -> None:
    seeds = range(int(first_seed), int(first_seed) + int(studies))
    for patients in SIZES:
        print(f"{len(seeds)} studies of {patients:,} patients")
        print(summary(judge_many(patients, seeds, int(n_jobs))).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
