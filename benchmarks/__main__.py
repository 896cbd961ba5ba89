"""python -m benchmarks [dataS.rda] prints the tables of docs/benchmark.md. It fails if results disagree."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from analysis.base.resources import DATA
from analysis.command.parameter_file import format_parameters, read_parameters
from benchmarks.measure import Measured, best_in_turns, job, measure, subcal
from benchmarks.registry import EFFECTS, FORMULA

HERE = Path(__file__).parent
disagreements: list[str] = []


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def outcome(target: str, is_met: bool) -> str:
    return f"{target}: {'met' if is_met else 'MISSED'}"


def agreement(work: str, ours: object, theirs: object, tolerance: float) -> str:
    gap = np.abs(np.asarray(ours) - np.asarray(theirs)).max()
    if not gap <= tolerance:
        disagreements.append(f"{work} ({gap:.2g} against a tolerance of {tolerance})")
    return f"{gap:.1g}"


def against(work: str, peer: str, ours: Measured, theirs: Measured, target: int | None, gap: str) -> None:
    ratio = theirs.seconds / ours.seconds
    row(work, ours, peer, theirs, f"{ratio:,.1f}", outcome(str(target), ratio >= target) if target else "none", gap)


def has_r(package: str) -> bool:
    probe = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def peers(parameters: Path, folder: Path) -> float | None:
    """Returns gam's time for a split, if R is there."""
    header("Work", "subcal", "Peer", "Peer's time", "Ratio", "Target", "Largest difference")
    job("write_tables", parameters, folder)
    gam_seconds = None
    for peer, link, target in (("bam", "cloglog", 100), ("gam", "cloglog", None), ("bam", "logit", 5)):
        work, split = f"One ICU split, {link}", partial(job, "split", parameters, link)
        if not has_r("mgcv"):
            row(work, split("ubre"), f"mgcv `{peer}` skipped: not installed", *[""] * 4)
            continue
        in_r = partial(measure, "Rscript", HERE / "mgcv.R", folder, peer, link)
        ours, theirs = best_in_turns(partial(split, "ubre"), in_r)
        # bam's discrete method can only smooth by a form of REML, and rounds the covariates.
        alike = split("reml") if peer == "bam" else ours
        gap = agreement(f"{work}, {peer}", alike.values, theirs.values, 0.05 if peer == "bam" else 0.005)
        against(work, f"mgcv `{peer}`", ours, theirs, target, gap)
        gam_seconds = theirs.seconds if peer == "gam" else gam_seconds
    work, resamples = "One ICU resample, scored at three times", 200

    def one_resample() -> Measured:
        whole = job("assess_icu", parameters, resamples)
        return whole._replace(seconds=whole.seconds / resamples)

    if has_r("riskRegression"):
        ours, theirs = best_in_turns(one_resample, partial(measure, "Rscript", HERE / "riskregression.R", folder))
        against(work, "riskRegression", ours, theirs, 25, agreement(work, ours.values, theirs.values, 0.01))
    else:
        row(work, one_resample(), "riskRegression skipped: not installed", *[""] * 4)
    work, fit = "Fit, 100,000 × 60", partial(job, "fit", 100_000, 60)
    if importlib.util.find_spec("comprisk"):
        ours, theirs = best_in_turns(fit, partial(job, "comprisk", 100_000, 60))
        against(work, "comprisk", ours, theirs, 3, agreement(work, ours.values, theirs.values, 0.01))
    else:
        row(work, fit(), "comprisk skipped: not installed", *[""] * 4)
    return gam_seconds


def limits(parameters: Path, folder: Path, gam_seconds: float | None) -> None:
    header("Work", "subcal", "Target")
    fitted = job("fit", 1_000_000, 365)
    agreement("The million's coefficients and the truth", fitted.values, EFFECTS, 0.03)
    for work, ours, seconds in (
        ("Fit, 1,000,000 × 365", fitted, 10),
        ("Calibration and scores, 200,000 × 365", job("validate", 200_000, 365), 30),
    ):
        row(work, ours, outcome(f"{seconds} s and 2 GB", ours.seconds < seconds and ours.megabytes < 2000))
    exact = job("fit_exact", 1_000_000, 365)
    agreement("The million's coefficients with exact times and the truth", exact.values, EFFECTS, 0.03)
    is_met = exact.seconds < 3 * fitted.seconds and exact.megabytes < 2000
    row("Fit, 1,000,000 × 365, exact times and five strata", exact, outcome("3 times the plain fit and 2 GB", is_met))
    row("One ICU split with two `s()` terms", job("split", parameters, "cloglog", "ubre", 2), "none")
    for cores in ("all cores", "one core"):
        command = ("report", "--params", parameters, "--out", folder / "icu")
        (ours,) = best_in_turns(partial(subcal, *command, one_core=cores == "one core"))
        target = "mgcv skipped: not installed"
        if gam_seconds:
            is_met = ours.seconds < 3 * gam_seconds and ours.megabytes < 1000
            target = outcome(f"three `gam` splits ({3 * gam_seconds:.3g} s) and 1 GB", is_met)
        row(f"The whole ICU report, {cores}", ours, target)
    row("`subcal --help`", f"{subcal('--help').seconds:.2g} s", "none")


def report(folder: Path, patients: int, horizon: int) -> Measured:
    job("write_registry", patients, horizon, folder / "registry.csv")
    options = ["--time", "day", "--event", "status", "--horizon", horizon, "--formula", FORMULA, "--splits", 10]
    ours = subcal("report", folder / "registry.csv", *options, "--out", folder / "registry")
    return ours._replace(values=[(folder / "registry/report.html").stat().st_size / 1e6])


def scaling(folder: Path) -> None:
    header("Work", "100,000 × 36", "10 times the patients", "10 times the periods")
    for work, run in (
        ("Fit", partial(job, "fit")),
        ("Calibration and scores", partial(job, "validate")),
        ("`subcal report`, 10 splits", partial(report, folder)),
    ):
        base, *larger = runs = [run(*size) for size in ((100_000, 36), (1_000_000, 36), (100_000, 360))]
        growth = [(each.seconds / base.seconds, each.megabytes / base.megabytes) for each in larger]
        row(work, base, *(f"time × {time:.1f}, memory × {memory:.1f}" for time, memory in growth))
    row("Its HTML", *(f"{each.values[0]:.2f} MB" for each in runs))
    header("`assess`", "Time and memory", "Resamples drawn", "Time against the row above")
    before: Measured | None = None
    for patients in (2_000, 20_000, 200_000):
        ours = job("assess", patients, 36)
        factor = ours.seconds / before.seconds if before else None
        row(f"{patients:,} × 36", ours, ours.values[0], outcome(f"× {factor:.1f}; 11", factor <= 11) if factor else "")
        before = ours


def main(sir3: str | None = None) -> None:
    print("The ICU cohort is " + ("SIR-3." if sir3 else "synthetic; name dataS.rda for SIR-3."))
    values = read_parameters(DATA / ("sir3.yaml" if sir3 else "synthetic_icu.yaml"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parameters = folder / "icu.yaml"
        parameters.write_text(format_parameters(values | ({"data": str(Path(sir3).resolve())} if sir3 else {})))
        limits(parameters, folder, peers(parameters, folder))
        scaling(folder)
    if disagreements:
        sys.exit(f"Results disagree: {'; '.join(disagreements)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
