"""The paper's simulation study, and further checks on the same synthetic samples."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count
from analysis.data.cohort import Cohort
from analysis.data.synthetic.scenario import CENSORING, FORMULA, Scenario
from analysis.measures import cautions
from analysis.measures.hazards.calibration import Calibration, calibration, row_of
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.hazards.recalibration import ESTIMATES, P_VALUES
from analysis.measures.predictions import Predictions
from analysis.model.fitting import FineGray
from analysis.studies.parallel import run_tasks
from analysis.studies.resampling import inflation
from analysis.studies.validation import model_cells
from analysis.weights.periods import Weights

# fitted: the paper's analysis. true: the true hazards. eighty: the same patients split 80/20.
# pspline: a smooth baseline. patched: as fitted, but with the true hazards in the empty periods.
VARIANTS = ("fitted", "true", "eighty", "pspline", "patched")
HARD_CORNER = Scenario(15, 0.2, "strong")
KEYS = ["k", "q", "censoring"]
LATE_AFTER = 10


class Simulation(NamedTuple):
    """A row for each scenario, replication and variant; and each scenario's first calibration groups."""

    replications: pd.DataFrame
    groups: pd.DataFrame


def _check(variant: str, sample: Cohort, truth: np.ndarray) -> tuple[Calibration, bool]:
    """The calibration, and whether it warned of empty or sparse periods."""
    cut = round(len(sample) * (0.8 if variant == "eighty" else 0.5))
    validation, truth = sample.subset(slice(cut, None)), truth[cut:]
    if variant != "true":
        model = FineGray(FORMULA, "pspline" if variant == "pspline" else "discrete")(sample.subset(slice(cut)))
        if variant != "patched":
            cells = model_cells(model, validation, "learning")[0]
            warned = np.isin(cells.weights.event_column + 1, model.empty_periods).any() or cautions.sparse_periods(
                model
            )
            return calibration(cells, inflation=inflation(cut, len(validation))), bool(warned)
        truth = np.where(model.baseline_form.estimated, model.predict_hazard(validation), truth)
    return calibration(Cells(Predictions.of(truth, validation), Weights(validation))), False


def _replicate(design: tuple[int, int, Sequence[str]], task: tuple[Scenario, int]) -> tuple[list[Any], Any]:
    (patients, seed, variants), (scenario, replication) = design, task
    # Keyed by scenario, so a result does not depend on which other scenarios run.
    key = [seed, scenario.k, round(scenario.q * 1e6), list(CENSORING).index(scenario.censoring), replication]
    sample, truth = scenario.draw(2 * patients, np.random.default_rng(key))
    status, period = (sample.data[name].to_numpy(dtype=int) for name in ("status", "period"))
    late = np.bincount(period[:patients][status[:patients] == 1], minlength=scenario.k + 1)[LATE_AFTER + 1 :]
    shares = np.bincount(status, minlength=3) / len(sample)
    common = asdict(scenario) | {"replication": replication, "most_late_events": late.max(initial=0)}
    common |= dict(zip(("share_censored", "share_event", "share_competing"), shares, strict=True))
    rows, groups = [], None
    for variant in variants:
        row = common | {"variant": variant, "failure": ""}
        try:
            result, warned = _check(variant, sample, truth)
        except InputError as error:
            rows.append(row | {"failure": str(error)})
            continue
        table = result.groups
        covered = table["predicted"].between(table["observed_lower"], table["observed_upper"]).mean()
        row |= {
            "events_near_zero": result.events_near_zero,
            "warned": float(warned),
            "groups_covered": covered,
        }
        rows.append(row | row_of(result))
        if variant == "fitted" and replication == 1:
            groups = table.reset_index().assign(**asdict(scenario))
    return rows, groups


def simulation_study(
    scenarios: Sequence[Scenario],
    replications: int = 100,
    patients: int = 2500,
    variants: Sequence[str] = ("fitted", "true", "eighty"),
    *,
    seed: int = 1,
    n_jobs: int = -1,
    scheduler: str | None = None,
) -> Simulation:
    """Draw `patients` to learn and as many to validate, fit a correct model, and check its calibration."""
    for variant in variants:
        require_choice("variant", variant, VARIANTS)
    design = (require_count("patients", patients, 100), require_count("seed", seed, 0), tuple(variants))
    numbers = range(1, require_count("replications", replications, 2) + 1)
    tasks = [(scenario, number) for scenario in scenarios for number in numbers]
    results = run_tasks(_replicate, design, tasks, "Replications", n_jobs, scheduler, progress=True)
    table = pd.DataFrame([row for rows, _ in results for row in rows])
    if (table["failure"] != "").groupby(table["variant"]).all().any():
        raise InputError(f"No replication could be fitted. Raise patients. {table['failure'].max()}")
    table = table.reindex(columns=list(dict.fromkeys([*table.columns, *ESTIMATES, *P_VALUES])))
    groups = [groups for _, groups in results if groups is not None]
    return Simulation(table, pd.concat(groups, ignore_index=True) if groups else pd.DataFrame(columns=KEYS))
