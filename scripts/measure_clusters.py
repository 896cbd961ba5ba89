"""python -m scripts.measure_clusters [COHORTS] [N_JOBS] prints the table of docs/method.md on clusters.

All cohorts are synthetic. Each patient follows Fine and Gray's model exactly, and a Gaussian copula ties the patients
of a site together. So the true coefficients and risks are known, and hold for a patient of a new site.
"""

import sys
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import analysis
from analysis.studies.parallel import run_tasks

YEARS = 5
# A site is a teaching hospital or not, and has one volume. Severity differs both between and within sites.
EFFECTS = {"teaching": 0.5, "volume": 0.2, "severity": 0.6}
FORMULA = " + ".join(EFFECTS)
THRESHOLD = 0.25
# Ignoring the clusters fails so plainly that a part of the cohorts shows it.
_COMPARED_EVERY = 4


class Study(NamedTuple):
    """`spread` is the standard deviation of the log of the sites' sizes, and `correlation` that of the copula."""

    sites: int
    spread: float = 0.0
    correlation: float = 0.06
    patients_a_site: int = 100


STUDIES = [
    *(Study(sites) for sites in (15, 20, 40)),
    *(Study(sites, spread=1.0) for sites in (15, 20, 40)),
]


def cumulative_hazard(years: np.ndarray) -> np.ndarray:
    return 0.05 * years**0.8


def draw_sites(study: Study, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, study.sites])
    relative_size = np.exp(study.spread * special.ndtri((np.arange(study.sites) + 0.5) / study.sites))
    sizes = np.ceil(study.patients_a_site * relative_size / relative_size.mean() - 1e-9).astype(int)
    site = np.repeat(np.arange(study.sites), sizes)

    def correlated_normal(correlation: float) -> np.ndarray:
        shared = rng.standard_normal(study.sites)[site]
        return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.standard_normal(len(site))

    is_teaching = rng.permutation(np.arange(study.sites) + rng.integers(2)) % 2
    frame = pd.DataFrame({"site": site, "teaching": is_teaching[site].astype(float)})
    frame["volume"] = correlated_normal(1)
    frame["severity"] = correlated_normal(0.1)

    hazard_at_onset = -special.log_ndtr(correlated_normal(study.correlation)) / _hazard_ratio(frame)
    onset = (hazard_at_onset / cumulative_hazard(np.ones(1))) ** (1 / 0.8)
    has_event = onset <= YEARS
    event_time = np.where(has_event, onset, rng.exponential(8, len(site)))
    follow_up = rng.exponential(8, len(site))
    frame["years"] = np.minimum(event_time, follow_up)
    frame["status"] = np.where(has_event, 1, 2) * (event_time <= follow_up)
    frame.attrs["synthetic"] = True
    return frame


def _hazard_ratio(frame: pd.DataFrame) -> np.ndarray:
    return np.exp(frame[list(EFFECTS)].to_numpy() @ list(EFFECTS.values()))


def true_hazards(frame: pd.DataFrame) -> np.ndarray:
    """Patients x years."""
    increments = np.diff(cumulative_hazard(np.arange(YEARS + 1)))
    return -np.expm1(-np.outer(_hazard_ratio(frame), increments))


def read(frame: pd.DataFrame, cluster: str | None = "site") -> analysis.Cohort:
    return analysis.read_cohort(frame, "years", "status", horizon=YEARS, interval=1, cluster=cluster)


@cache
def true_scores() -> dict[str, float]:
    """From the true risks of a million patients in as many sites, without any outcome."""
    frame = draw_sites(Study(1_000_000, patients_a_site=1), 0)
    risk = np.sort(1 - np.prod(1 - true_hazards(frame), axis=1))
    controls_below = np.cumsum(1 - risk) / np.sum(1 - risk)
    return {
        "auc": risk @ controls_below / risk.sum(),
        "brier": np.mean(risk * (1 - risk)),
        "sensitivity": risk[risk >= THRESHOLD].sum() / risk.sum(),
    }


def _covers(row: pd.Series, truth: float, prefix: str = "") -> bool:
    return bool(row[f"{prefix}lower"] < truth < row[f"{prefix}upper"])


def coverage(frame: pd.DataFrame, cluster: str | None = "site") -> dict[str, bool]:
    """Whether the intervals of the sites' coefficients, of observed/expected and of the risk slope hold the truth."""
    cohort = read(frame, cluster)
    coefficients = analysis.fit(cohort, FORMULA, "discrete").coefficients
    scores = analysis.score(true_hazards(frame), cohort, [YEARS]).iloc[0]
    covered = {name: _covers(coefficients.loc[name], EFFECTS[name]) for name in ("teaching", "volume")}
    truths = {"observed_expected": 1, "risk_slope": 1, "auc": true_scores()["auc"], "brier": true_scores()["brier"]}
    return covered | {name: _covers(scores, truth, f"{name}_") for name, truth in truths.items()}


def one_cohort(study: Study, seed: int) -> dict[str, float]:
    """Which intervals cover and which tests reject, with the clusters allowed for and, for two of them, ignored."""
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    frame = draw_sites(study, seed)
    cohort = read(frame)
    truth = true_hazards(frame)
    row: dict[str, float] = {f"covers {name}": covers for name, covers in coverage(frame).items()}
    if seed % _COMPARED_EVERY == 0:
        ignored = coverage(frame, cluster=None)
        row |= {f"ignored, covers {name}": ignored[name] for name in ("teaching", "observed_expected")}

    accuracy = analysis.classify(truth, cohort, YEARS, THRESHOLD).iloc[0]
    row["covers sensitivity"] = _covers(accuracy, true_scores()["sensitivity"], "sensitivity_")
    calibration = analysis.calibrate_hazards(truth, cohort, groups=5)
    risks = analysis.calibrate_risk(truth, cohort, YEARS, groups=5)
    for name, table in {"hazard groups": calibration.groups, "risk groups": risks.groups, "curve": risks.curve}.items():
        row[f"covers {name}"] = table["predicted"].between(table["observed_lower"], table["observed_upper"]).mean()

    row |= {f"rejects {test}": p_value < 0.05 for test, p_value in calibration.tests["p_value"].items()}
    diagnosis = analysis.diagnose(truth, cohort, ["teaching", "volume"])
    row |= {f"rejects {check} {of}": p < 0.05 for (check, of), p in diagnosis.tests["p_value"].items()}
    too_high = 1 - (1 - truth) ** 1.5
    row["power"] = analysis.calibrate_hazards(too_high, cohort, groups=1).tests["p_value"]["in_the_large"] < 0.05
    return row


def main(cohorts: str = "1000", n_jobs: str = "-1") -> None:
    for study in STUDIES:
        rows = run_tasks(one_cohort, study, range(1, int(cohorts) + 1), str(study), int(n_jobs), None, False)
        rates = pd.DataFrame(rows).astype(float).mean()
        print(f"{study}: " + "; ".join(f"{name} {rate:.1%}" for name, rate in rates.items()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
