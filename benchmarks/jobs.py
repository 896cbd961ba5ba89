"""The benchmark's jobs. Each prints rows of one table, and can be chosen by its name."""

import importlib.util
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.measure import Measured, measure, subcal, workload
from benchmarks.registry import EFFECTS, FORMULA

HERE = Path(__file__).parent


def _has_r(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    return subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode == 0


def _split_beside_mgcv(bench: Bench, peer: str, link: str) -> None:
    work = f"One ICU split, {link}"
    parameters = bench.icu_parameters()
    in_subcal = partial(workload, "split", parameters, link, "ubre")
    if not _has_r("mgcv"):
        bench.alone(work, in_subcal(), "R's mgcv is not installed")
        return

    workload("write_tables", parameters, bench.folder)
    in_r = partial(measure, "Rscript", HERE / "mgcv.R", bench.folder, peer, link)
    ours, theirs = bench.in_turns(in_subcal, in_r)
    if peer == "bam":
        # bam's discrete method can only smooth by a form of REML, and rounds the covariates.
        by_reml = workload("split", parameters, link, "reml")
        note = bench.agreement(f"{work}, bam", by_reml.values, theirs.values, 0.05)
    else:
        note = bench.agreement(f"{work}, gam", ours.values, theirs.values, 0.005)
    bench.beside_peer(work, ours, f"mgcv `{peer}`", theirs, note)


def bam(bench: Bench) -> None:
    """One ICU split through fit and calibrate, beside mgcv's bam."""
    _split_beside_mgcv(bench, "bam", "cloglog")


def other_splits(bench: Bench) -> None:
    """The same beside mgcv's gam, with the logit link, and with two smooth terms."""
    _split_beside_mgcv(bench, "gam", "cloglog")
    _split_beside_mgcv(bench, "bam", "logit")
    bench.alone("One ICU split with two `s()` terms", workload("split", bench.icu_parameters(), "cloglog", "ubre", 2))


def riskregression(bench: Bench) -> None:
    """One bootstrap resample of the ICU cohort, beside riskRegression."""
    work = "One ICU resample, scored at three times"
    parameters = bench.icu_parameters()
    resamples = 5 if bench.small else 200

    def in_subcal() -> Measured:
        whole = workload("assess_icu", parameters, resamples)
        return whole._replace(seconds=whole.seconds / resamples)

    if not _has_r("riskRegression"):
        bench.alone(work, in_subcal(), "R's riskRegression is not installed")
        return
    workload("write_tables", parameters, bench.folder)
    ours, theirs = bench.in_turns(in_subcal, partial(measure, "Rscript", HERE / "riskregression.R", bench.folder))
    bench.beside_peer(work, ours, "riskRegression", theirs, bench.agreement(work, ours.values, theirs.values, 0.01))


def comprisk(bench: Bench) -> None:
    """A fit to 100,000 patients, beside comprisk."""
    patients = bench.patients(100_000)
    work = f"Fit, {patients:,} × 60"
    in_subcal = partial(workload, "fit", patients, 60)
    if not importlib.util.find_spec("comprisk"):
        bench.alone(work, in_subcal(), "comprisk is not installed")
        return
    ours, theirs = bench.in_turns(in_subcal, partial(workload, "fit_comprisk", patients, 60))
    bench.beside_peer(work, ours, "comprisk", theirs, bench.agreement(work, ours.values, theirs.values, 0.01))


def _beside_truth(bench: Bench, work: str, fitted: Measured) -> str:
    # A hundredth of the patients has ten times the error.
    tolerance = 0.3 if bench.small else 0.03
    return "from the true coefficients, " + bench.agreement(work, fitted.values, EFFECTS.tolist(), tolerance)


def large(bench: Bench) -> None:
    """Fits to a million patients and scores of 200,000, over 365 periods."""
    patients = bench.patients(1_000_000)
    work = f"Fit, {patients:,} × 365"
    plain = workload("fit", patients, 365)
    bench.alone(work, plain, _beside_truth(bench, work, plain))

    work += ", exact times and five strata"
    exact = workload("fit_exact", patients, 365)
    bench.beside_reference(work, exact, "the plain fit", plain, _beside_truth(bench, work, exact))

    patients = bench.patients(200_000)
    bench.alone(f"Calibration and scores, {patients:,} × 365", workload("validate", patients, 365))


def clusters(bench: Bench) -> None:
    """A fit to a million patients in a few large clusters and in many small ones, beside the plain fit."""
    patients = bench.patients(1_000_000)
    plain = workload("fit", patients, 365)
    for count in (50, patients // 4):
        work = f"Fit, {patients:,} × 365, in {count:,} clusters"
        clustered = workload("fit_clustered", patients, 365, count)
        note = bench.agreement(work, clustered.values, plain.values, 0.001)
        bench.beside_reference(work, clustered, "the plain fit", plain, note)


def imputation(bench: Bench) -> None:
    """20 imputations of a fifth of two ICU columns, beside leaving those patients out: one fit, and the report."""
    with_gaps = bench.folder / "gaps.csv"
    workload("write_with_gaps", bench.icu_parameters(), with_gaps)
    fit = partial(workload, "fit_icu", bench.icu_parameters(with_gaps))
    imputed, plain = bench.in_turns(partial(fit, "multiple"), partial(fit, "drop"), rounds=2)
    bench.beside_reference("ICU fit with 20 imputations", imputed, "the complete cases", plain)

    whole = partial(_icu_report, bench, data=with_gaps)
    imputed, plain = bench.in_turns(partial(whole, "--missing", "multiple"), whole, rounds=2)
    bench.beside_reference("The whole ICU report with 20 imputations", imputed, "the complete cases", plain)


def _icu_report(bench: Bench, *options: object, data: Path | None = None, one_core: bool = False) -> Measured:
    out = bench.folder / "icu"
    shutil.rmtree(out, ignore_errors=True)
    return subcal("report", *options, "--params", bench.icu_parameters(data), "--out", out, one_core=one_core)


def report(bench: Bench) -> None:
    """The whole ICU report on all cores, beside the release that --release names."""
    work = "The whole ICU report, all cores"
    in_this = partial(_icu_report, bench)
    if bench.release is None:
        (ours,) = bench.in_turns(in_this)
        bench.alone(work, ours)
        return

    def in_release() -> Measured:
        out = bench.folder / "released"
        shutil.rmtree(out, ignore_errors=True)
        command = (bench.release, "report", "--params", bench.icu_parameters(), "--out", out)
        # Away from this checkout, whose package the release might import.
        return measure(*command, one_core=False, cwd=bench.folder)

    ours, theirs = bench.in_turns(in_this, in_release)
    bench.beside_reference(work, ours, "the earlier release", theirs)


def command(bench: Bench) -> None:
    """The whole ICU report on one core, and the command's help."""
    (on_one_core,) = bench.in_turns(partial(_icu_report, bench, one_core=True))
    bench.alone("The whole ICU report, one core", on_one_core)
    bench.alone("`subcal --help`", subcal("--help"))


def _growth(bench: Bench, work: str, run: Callable[[int, int], Measured]) -> None:
    """From 100,000 patients and 36 periods to ten times the patients, and to ten times the periods."""
    patients = bench.patients(100_000)
    base = run(patients, 36)
    for more_patients, horizon in ((10 * patients, 36), (patients, 360)):
        larger = run(more_patients, horizon)
        bench.beside_reference(f"{work}, {more_patients:,} × {horizon}", larger, f"{patients:,} × 36", base)


def score_growth(bench: Bench) -> None:
    """How calibration and scores grow with the patients and the periods."""
    _growth(bench, "Calibration and scores", partial(workload, "validate"))


def other_growth(bench: Bench) -> None:
    """How the fit, the report and assess grow."""
    _growth(bench, "Fit", partial(workload, "fit"))
    page_sizes = []

    def registry_report(patients: int, horizon: int) -> Measured:
        file = bench.folder / "registry.csv"
        out = bench.folder / "registry"
        workload("write_registry", patients, horizon, file)
        options = ["--time", "day", "--event", "status", "--horizon", horizon, "--formula", FORMULA, "--splits", 10]
        measured = subcal("report", file, *options, "--out", out)
        page_sizes.append(f"{(out / 'report.html').stat().st_size / 1e6:.2f} MB")
        return measured

    _growth(bench, "`subcal report` with 10 splits", registry_report)
    bench.alone("Its HTML at those three sizes", ", ".join(page_sizes))

    smaller = workload("assess", bench.patients(2_000), 36)
    for patients in (bench.patients(20_000), bench.patients(200_000)):
        larger = workload("assess", patients, 36)
        note = f"{larger.values[0]} resamples against {smaller.values[0]}"
        bench.beside_reference(f"`assess`, {patients:,} × 36", larger, "a tenth of the patients", smaller, note)
        smaller = larger


_MAIN = (bam, riskregression, comprisk, report, imputation, clusters, score_growth)
_FURTHER = (other_splits, large, command, other_growth)
JOBS = {job.__name__: job for job in (*_MAIN, *_FURTHER)}
SETS = {"main": [job.__name__ for job in _MAIN], "all": list(JOBS)}
