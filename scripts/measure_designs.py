"""python -m scripts.measure_designs [COHORTS] prints the table of docs/method.md on study designs.

All cohorts are synthetic. Bias is measured in one of 400,000 patients, and rates in COHORTS of 2,000.
"""

import sys
import warnings
from typing import Any

import numpy as np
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
    frame, found = draw_study(patients, 0, design), {}
    for name, options in (
        ("", DESIGNS[design]),
        (" if ignored", {} if DESIGNS[design] else {"partial_periods": "complete"}),
    ):
        cohort = read(frame, periods, **options)
        found[f"O/E{name}"] = analysis.score(true_hazards(frame, periods), cohort, [periods])[
            "observed_expected"
        ].item()
        found[f"coefficient{name}"] = analysis.fit(cohort, FORMULA, "discrete").coefficients["estimate"]["sick"]
    return found


def one_cohort(study: tuple[str, int], seed: int) -> dict[str, bool]:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    design, periods = study
    frame = draw_study(2000, seed, design)
    cohort, truth = read(frame, periods, **DESIGNS[design]), true_hazards(frame, periods)
    p_values = analysis.calibrate_hazards(truth, cohort).tests["p_value"]
    too_high = analysis.calibrate_hazards(1 - (1 - truth) ** 1.25, cohort).tests["p_value"]["in_the_large"]
    scores = analysis.score(truth, cohort, [periods]).iloc[0]
    judged = analysis.assess(cohort, FORMULA, [periods], 2, n_jobs=1, progress=False, baseline="discrete")
    assert judged.model is not None
    effect = judged.model.coefficients.loc["sick"]
    unaware = read(frame, periods, **{name: value for name, value in DESIGNS[design].items() if name != "censoring_by"})
    return {
        **dict(zip(("(i)", "(ii)", "(iii)"), p_values < 0.05, strict=True)),
        "(ii) if 25% too high": too_high < 0.05,
        "coefficient missed": not effect["lower"] < EFFECTS["sick"] < effect["upper"],
        "O/E missed": not scores["observed_expected_lower"] < 1 < scores["observed_expected_upper"],
        "slope missed": not scores["risk_slope_lower"] < 1 < scores["risk_slope_upper"],
        "finding on the form": (judged.findings["kind"] != "overfitting").any(),
        "caution": any("censoring_by" in text for text in analysis.fit(unaware, FORMULA, "discrete").warnings),
    }


def rates(design: str, periods: int, cohorts: int, n_jobs: int = -1) -> pd.Series:
    return pd.DataFrame(
        run_tasks(one_cohort, (design, periods), range(1, cohorts + 1), design, n_jobs, None, False)
    ).mean()


def main(cohorts: str = "1000", n_jobs: str = "-1") -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    for design, periods in ROWS:
        shown = {name: f"{value:.3f}" for name, value in bias(design, periods).items()}
        shown |= {
            name: f"{np.mean(value):.1%}" for name, value in rates(design, periods, int(cohorts), int(n_jobs)).items()
        }
        print(
            f"{design}, {periods} periods: " + "; ".join(f"{name} {value}" for name, value in shown.items()), flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
