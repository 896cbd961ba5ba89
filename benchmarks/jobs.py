"""python -m benchmarks.jobs FUNCTION ARGUMENTS. A timed job prints its median time and its results as JSON.

Files are written here too, since a large parent process would count towards its children's peak memory.
"""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import analysis
from analysis.command.parameter_file import read_parameters
from analysis.model.formula.terms import formula_columns
from benchmarks.registry import COVARIATES, FORMULA, registry, with_exact_times

Job = tuple[Callable[[], list[float]], int]


def icu(parameters: str) -> tuple[analysis.Cohort, str]:
    values = read_parameters(parameters)
    reading = {name: values[name] for name in ("time", "event", "event_of_interest", "horizon") if name in values}
    return analysis.read_cohort(values["data"], **reading), values["formula"]


def icu_split(parameters: str) -> tuple[Any, Any, str]:
    cohort, formula = icu(parameters)
    return *analysis.split_cohort(cohort), formula


def write_tables(parameters: str, folder: str) -> None:
    """For R: the split as person-period tables, and the patients."""
    learning, validation, formula = icu_split(parameters)
    for name, cohort in (("learning", learning), ("validation", validation)):
        rows = analysis.person_periods(cohort, analysis.censoring_survival(learning)).query("weight > 0")
        rows[["period", "y", "weight", *formula_columns(formula)]].to_csv(Path(folder, f"{name}.csv"), index=False)
    cohort = icu(parameters)[0]
    # riskRegression agrees at ties only if censorings come after the events.
    outcome = {"period": cohort.period + 0.5 * (cohort.status == 0), "status": cohort.status}
    cohort.data[formula_columns(formula)].assign(**outcome).to_csv(Path(folder, "patients.csv"), index=False)


def write_registry(patients: str, horizon: str, file: str) -> None:
    registry(int(patients), int(horizon)).to_csv(file, index=False)


def split(parameters: str, link: str, smoothing: str, curves: str = "0") -> Job:
    """The formula's first terms are measurements, and `curves` of them get s()."""
    learning, validation, formula = icu_split(parameters)
    terms = formula.split(" + ")
    formula = " + ".join([*(f"s({term})" for term in terms[: int(curves)]), *terms[int(curves) :]])

    def work() -> list[float]:
        model = analysis.fit(learning, formula, link=link, smoothing=smoothing)
        return [*model.coefficients["estimate"], analysis.calibrate(model, validation).slope]

    return work, 151 if link == "cloglog" else 21


def fit(patients: str, horizon: str) -> Job:
    cohort = analysis.read_cohort(registry(int(patients), int(horizon)), horizon=int(horizon))
    return lambda: analysis.fit(cohort, FORMULA).coefficients["estimate"].tolist(), 21 if len(cohort) <= 100_000 else 5


def fit_exact(patients: str, horizon: str) -> Job:
    frame = with_exact_times(registry(int(patients), int(horizon)))
    cohort = analysis.read_cohort(frame, horizon=int(horizon), interval=1, censoring_by=["hospital"])
    return lambda: analysis.fit(cohort, FORMULA).coefficients["estimate"].tolist(), 5


def assess_icu(parameters: str, resamples: str) -> Job:
    cohort, formula = icu(parameters)

    def work() -> list[float]:
        result = analysis.assess(cohort, formula, [7, 14, 30], int(resamples), n_jobs=1, progress=False)
        return result.apparent["auc"].tolist()

    return work, 1


def assess(patients: str, horizon: str) -> Job:
    cohort = analysis.read_cohort(registry(int(patients), int(horizon)), horizon=int(horizon))
    return lambda: [analysis.assess(cohort, FORMULA, n_jobs=1, progress=False).resamples], 1


def comprisk(patients: str, horizon: str) -> Job:
    from comprisk import FineGrayRegression

    frame = registry(int(patients), int(horizon))
    covariates = frame[COVARIATES].to_numpy()
    days = frame["day"].clip(upper=int(horizon)).to_numpy()
    status = frame["status"].where(frame["day"] <= int(horizon), 0).to_numpy()
    return lambda: FineGrayRegression().fit(covariates, time=days, event=status).coef_.tolist(), 9


def validate(patients: str, horizon: str) -> Job:
    learning, validation = (
        analysis.read_cohort(registry(size, int(horizon), seed), horizon=int(horizon))
        for size, seed in ((50_000, 1), (int(patients), 2))
    )
    model = analysis.fit(learning, FORMULA)
    return lambda: [analysis.calibrate(model, validation).slope, *analysis.score(model, validation)["auc"]], 3


def main(name: str, *arguments: str) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    if not (job := globals()[name](*arguments)):
        return
    work, repeats = job
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        values = work()
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": statistics.median(seconds), "values": values}))


if __name__ == "__main__":
    main(*sys.argv[1:])
