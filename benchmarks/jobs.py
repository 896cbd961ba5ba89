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
from benchmarks.registry import COVARIATES, FORMULA, registry

Job = tuple[Callable[[], list[float]], int]


def icu_split(parameters: str) -> tuple[Any, Any, str]:
    values = read_parameters(parameters)
    reading = {name: values[name] for name in ("time", "event", "event_of_interest", "horizon") if name in values}
    return *analysis.split_cohort(analysis.read_cohort(values["data"], **reading)), values["formula"]


def write_tables(parameters: str, folder: str) -> None:
    """The split as person-period tables, for R."""
    learning, validation, formula = icu_split(parameters)
    for name, cohort in (("learning", learning), ("validation", validation)):
        rows = analysis.person_periods(cohort, analysis.censoring_survival(learning)).query("weight > 0")
        rows[["period", "y", "weight", *formula_columns(formula)]].to_csv(Path(folder, f"{name}.csv"), index=False)


def write_registry(patients: str, horizon: str, file: str) -> None:
    registry(int(patients), int(horizon)).to_csv(file, index=False)


def split(parameters: str, link: str, smoothing: str) -> Job:
    learning, validation, formula = icu_split(parameters)

    def work() -> list[float]:
        model = analysis.fit(learning, formula, link=link, smoothing=smoothing)
        return [*model.coefficients["estimate"], analysis.calibrate(model, validation).slope]

    return work, 151 if link == "cloglog" else 21


def fit(patients: str, horizon: str) -> Job:
    cohort = analysis.read_cohort(registry(int(patients), int(horizon)), horizon=int(horizon))
    return lambda: analysis.fit(cohort, FORMULA).coefficients["estimate"].tolist(), 21 if len(cohort) <= 100_000 else 5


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
