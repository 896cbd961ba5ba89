"""python -m benchmarks.workloads FUNCTION ARGUMENTS does one piece of work, in a process whose memory is its own.

A function that returns `Timed` has its median time and its results printed as JSON. The others write files, which is
done here because a large parent process would count towards its children's peak memory.
"""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import analysis
from analysis.command.parameter_file import read_parameters
from analysis.model.formula.terms import formula_columns
from benchmarks.registry import COVARIATES, FORMULA, registry, with_exact_times

_READING = ("time", "event", "event_of_interest", "horizon")


class Timed(NamedTuple):
    """What to time, once its inputs are ready, and how often."""

    work: Callable[[], list[float]]
    repeats: int


def _icu(parameters: str) -> tuple[analysis.Cohort, str]:
    """The cohort and the formula of a parameter file."""
    values = read_parameters(parameters)
    reading = {name: values[name] for name in _READING if name in values}
    return analysis.read_cohort(values["data"], **reading), values["formula"]


def _registry_cohort(patients: str | int, horizon: str, seed: int = 1) -> analysis.Cohort:
    return analysis.read_cohort(registry(int(patients), int(horizon), seed), horizon=int(horizon))


def _timed_fit(cohort: analysis.Cohort) -> Timed:
    def work() -> list[float]:
        return analysis.fit(cohort, FORMULA).coefficients["estimate"].tolist()

    return Timed(work, repeats=21 if len(cohort) <= 100_000 else 5)


def write_tables(parameters: str, folder: str) -> None:
    """For R: the parts of a split as person-period tables, and the patients."""
    cohort, formula = _icu(parameters)
    covariates = formula_columns(formula)
    learning, validation = analysis.split_cohort(cohort)
    uncensored = analysis.censoring_survival(learning)
    for name, part in (("learning", learning), ("validation", validation)):
        rows = analysis.person_periods(part, uncensored).query("weight > 0")
        rows[["period", "y", "weight", *covariates]].to_csv(Path(folder, f"{name}.csv"), index=False)

    # riskRegression agrees at ties only if censorings come after the events.
    period = cohort.period + 0.5 * (cohort.status == 0)
    patients = cohort.data[covariates].assign(period=period, status=cohort.status)
    patients.to_csv(Path(folder, "patients.csv"), index=False)


def write_registry(patients: str, horizon: str, file: str) -> None:
    registry(int(patients), int(horizon)).to_csv(file, index=False)


def write_with_gaps(parameters: str, file: str) -> None:
    """The ICU cohort's file, with a random fifth of the values of each of its two measurements missing."""
    cohort, formula = _icu(parameters)
    frame = cohort.data.copy()
    rng = np.random.default_rng(1)
    for name in _measurements(cohort, formula):
        frame[name] = frame[name].mask(rng.random(len(frame)) < 0.2)
    frame.to_csv(file, index=False)


def _measurements(cohort: analysis.Cohort, formula: str) -> list[str]:
    return [name for name in formula_columns(formula) if cohort.data[name].nunique() > 2]


def split(parameters: str, link: str, smoothing: str, smooth_terms: str = "0") -> Timed:
    """Fit and calibrate one split. The first `smooth_terms` measurements of the formula get s()."""
    cohort, formula = _icu(parameters)
    learning, validation = analysis.split_cohort(cohort)
    columns = formula_columns(formula)
    smoothed = _measurements(cohort, formula)[: int(smooth_terms)]
    formula = " + ".join(f"s({name})" if name in smoothed else name for name in columns)

    def work() -> list[float]:
        model = analysis.fit(learning, formula, link=link, smoothing=smoothing)
        return [*model.coefficients["estimate"], analysis.calibrate(model, validation).slope]

    return Timed(work, repeats=151 if link == "cloglog" else 21)


def assess_icu(parameters: str, resamples: str) -> Timed:
    cohort, formula = _icu(parameters)

    def work() -> list[float]:
        result = analysis.assess(cohort, formula, [7, 14, 30], int(resamples), n_jobs=1, progress=False)
        return result.apparent["auc"].tolist()

    return Timed(work, repeats=1)


def fit_icu(parameters: str, missing: str) -> Timed:
    cohort, formula = _icu(parameters)

    def work() -> list[float]:
        return analysis.fit(cohort, formula, missing=missing).coefficients["estimate"].tolist()

    return Timed(work, repeats=5 if missing == "multiple" else 51)


def fit(patients: str, horizon: str) -> Timed:
    return _timed_fit(_registry_cohort(patients, horizon))


def fit_exact(patients: str, horizon: str) -> Timed:
    frame = with_exact_times(registry(int(patients), int(horizon)))
    return _timed_fit(analysis.read_cohort(frame, horizon=int(horizon), interval=1, censoring_by=["hospital"]))


def fit_clustered(patients: str, horizon: str, clusters: str) -> Timed:
    frame = registry(int(patients), int(horizon))
    frame["site"] = np.random.default_rng(0).integers(int(clusters), size=len(frame))
    return _timed_fit(analysis.read_cohort(frame, horizon=int(horizon), cluster="site"))


def fit_comprisk(patients: str, horizon: str) -> Timed:
    from comprisk import FineGrayRegression

    frame = registry(int(patients), int(horizon))
    covariates = frame[COVARIATES].to_numpy()
    days = frame["day"].clip(upper=int(horizon)).to_numpy()
    status = frame["status"].where(frame["day"] <= int(horizon), 0).to_numpy()

    def work() -> list[float]:
        return FineGrayRegression().fit(covariates, time=days, event=status).coef_.tolist()

    return Timed(work, repeats=9)


def validate(patients: str, horizon: str) -> Timed:
    model = analysis.fit(_registry_cohort(50_000, horizon), FORMULA)
    validation = _registry_cohort(patients, horizon, seed=2)

    def work() -> list[float]:
        return [analysis.calibrate(model, validation).slope, *analysis.score(model, validation)["auc"]]

    return Timed(work, repeats=3)


def assess(patients: str, horizon: str) -> Timed:
    cohort = _registry_cohort(patients, horizon)

    def work() -> list[float]:
        return [analysis.assess(cohort, FORMULA, n_jobs=1, progress=False).resamples]

    return Timed(work, repeats=1)


def main(name: str, *arguments: str) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    timed = globals()[name](*arguments)
    if timed is None:
        return
    seconds = []
    for _ in range(timed.repeats):
        start = time.perf_counter()
        values = timed.work()
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"seconds": statistics.median(seconds), "values": values}))


if __name__ == "__main__":
    main(*sys.argv[1:])
