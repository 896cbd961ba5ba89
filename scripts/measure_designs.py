"""python -m scripts.measure_designs [COHORTS] prints the table of docs/method.md on study designs.

All cohorts are synthetic. Bias is measured in one of 400,000 patients, and rates in COHORTS of 2,000.
"""

import sys
import warnings
from typing import Any

import pandas as pd

import analysis
from analysis.studies.parallel import run_tasks
from scripts.known_truth import DESIGNS, EFFECTS, YEARS, draw_study, true_hazards

FORMULA = " + ".join(EFFECTS)
ROWS = [("exact times", 1), ("exact times", 5), ("exact times", 20), *((design, 5) for design in list(DESIGNS)[1:])]


def read(frame: pd.DataFrame, periods: int, **options: Any) -> analysis.Cohort:
    return analysis.read_cohort(frame, "years", "status", horizon=periods, interval=YEARS / periods, **options)


def bias(design: str, periods: int, patients: int = 400_000) -> dict[str, float]:
    """The true risks' observed/expected and the coefficient of sick, with the design allowed for and ignored."""
    frame = draw_study(patients, 0, design)
    truth = true_hazards(frame, periods)
    ignoring = {} if DESIGNS[design] else {"partial_periods": "complete"}
    results = {}
    for suffix, options in {"": DESIGNS[design], " if ignored": ignoring}.items():
        cohort = read(frame, periods, **options)
        scores = analysis.score(truth, cohort, [periods])
        model = analysis.fit(cohort, FORMULA, "discrete")
        results[f"O/E{suffix}"] = scores["observed_expected"].item()
        results[f"coefficient{suffix}"] = model.coefficients["estimate"]["sick"]
    return results


def one_cohort(study: tuple[str, int], seed: int) -> dict[str, bool]:
    """Which tests reject, which intervals miss the truth, and which cautions come."""
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    design, periods = study
    frame = draw_study(2000, seed, design)
    cohort = read(frame, periods, **DESIGNS[design])
    truth = true_hazards(frame, periods)

    rejects = analysis.calibrate_hazards(truth, cohort).tests["p_value"] < 0.05
    too_high = 1 - (1 - truth) ** 1.25
    rejects_too_high = analysis.calibrate_hazards(too_high, cohort).tests["p_value"] < 0.05
    scores = analysis.score(truth, cohort, [periods]).iloc[0]
    assessment = analysis.assess(cohort, FORMULA, [periods], 2, n_jobs=1, progress=False, baseline="discrete")
    assert assessment.model is not None
    effect = assessment.model.coefficients.loc["sick"]

    without_strata = DESIGNS[design] | {"censoring_by": None}
    cautions = analysis.fit(read(frame, periods, **without_strata), FORMULA, "discrete").warnings
    return {
        "(i)": rejects["overall"],
        "(ii)": rejects["in_the_large"],
        "(iii)": rejects["refinement"],
        "(ii) if 25% too high": rejects_too_high["in_the_large"],
        "coefficient missed": not effect["lower"] < EFFECTS["sick"] < effect["upper"],
        "O/E missed": not scores["observed_expected_lower"] < 1 < scores["observed_expected_upper"],
        "slope missed": not scores["risk_slope_lower"] < 1 < scores["risk_slope_upper"],
        "finding on the form": (assessment.findings["kind"] != "overfitting").any(),
        "caution": any("censoring_by" in text for text in cautions),
    }


def rates(design: str, periods: int, cohorts: int, n_jobs: int = -1) -> pd.Series:
    rows = run_tasks(one_cohort, (design, periods), range(1, cohorts + 1), design, n_jobs, None, False)
    return pd.DataFrame(rows).mean()


def main(cohorts: str = "1000", n_jobs: str = "-1") -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    for design, periods in ROWS:
        figures = [f"{name} {value:.3f}" for name, value in bias(design, periods).items()]
        figures += [f"{name} {rate:.1%}" for name, rate in rates(design, periods, int(cohorts), int(n_jobs)).items()]
        print(f"{design}, {periods} periods: {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
