"""The paper's simulation study, and further checks on the same synthetic samples."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, require_choice, require_count
from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED, COMPETING, EVENT
from analysis.data.synthetic.scenario import CENSORING, FORMULA, Scenario
from analysis.measures import cautions
from analysis.measures.hazards.calibration import Calibration, calibration, row_of
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.hazards.recalibration import ESTIMATES, P_VALUES
from analysis.measures.predictions import Predictions
from analysis.model.fitting import FineGray
from analysis.studies.parallel import run_tasks
from analysis.studies.resampling import variance_inflation
from analysis.studies.validation import validation_cells
from analysis.weights.periods import Weights

VARIANTS = ("fitted", "true", "eighty", "pspline", "patched")
HARD_CORNER = Scenario(15, 0.2, "strong")
# The columns that name a scenario.
KEYS = ["k", "q", "censoring"]
# The paper counts the events in the periods after this one.
LATE_AFTER = 10

Row = dict[str, float | str]


class Simulation(NamedTuple):
    """A row for each scenario, replication and variant; and each scenario's first calibration groups."""

    replications: pd.DataFrame
    groups: pd.DataFrame


class _Setting(NamedTuple):
    patients: int
    seed: int
    variants: tuple[str, ...]


class _Task(NamedTuple):
    scenario: Scenario
    replication: int


class _Replication(NamedTuple):
    rows: list[Row]
    groups: pd.DataFrame | None


class _Checked(NamedTuple):
    """`warned` tells whether `calibrate` would have cautioned against empty or sparse periods."""

    calibration: Calibration
    warned: bool = False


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
    """Draw synthetic patients, fit the correct model to half of them, and check its calibration on the others.

    Parameters
    ----------
    scenarios : sequence of Scenario
    replications : int
        For each scenario.
    patients : int
        In the learning sample, and as many in the validation sample.
    variants : sequence of str
        The ways to analyse each sample. "fitted" is the paper's, with a discrete baseline. "true" checks the true
        hazards. "eighty" splits the same patients 80/20. "pspline" fits a smooth baseline. "patched" is "fitted"
        with the true hazards put into the periods that had no learning event.
    seed, n_jobs, scheduler
        As in `split_study`.

    Returns
    -------
    Simulation

    References
    ----------
    Berger and Schmid, arXiv 2001.11240, section 6.
    """
    for variant in variants:
        require_choice("variant", variant, VARIANTS)
    setting = _Setting(require_count("patients", patients, 100), require_count("seed", seed, 0), tuple(variants))
    require_count("replications", replications, 2)
    tasks = []
    for scenario in scenarios:
        for replication in range(1, replications + 1):
            tasks.append(_Task(scenario, replication))

    rows = []
    groups = []
    for result in run_tasks(_replicate, setting, tasks, "Replications", n_jobs, scheduler, progress=True):
        rows += result.rows
        if result.groups is not None:
            groups.append(result.groups)

    table = pd.DataFrame(rows)
    has_failed = table["failure"] != ""
    if has_failed.groupby(table["variant"]).all().any():
        raise InputError(f"No replication could be fitted. Raise patients. {table['failure'].max()}")
    # Only a fitted model has adjusted tests, but every study has their columns.
    absent = [name for name in (*ESTIMATES, *P_VALUES) if name not in table]
    table = table.reindex(columns=[*table.columns, *absent])
    if not groups:
        return Simulation(table, pd.DataFrame(columns=KEYS))
    return Simulation(table, pd.concat(groups, ignore_index=True))


def _replicate(setting: _Setting, task: _Task) -> _Replication:
    """Draw one sample, and analyse it in each variant."""
    scenario = task.scenario
    # Keyed by scenario, so that a result does not depend on which other scenarios run.
    scenario_key = [scenario.k, round(scenario.q * 1e6), list(CENSORING).index(scenario.censoring)]
    rng = np.random.default_rng([setting.seed, *scenario_key, task.replication])
    sample, true_hazards = scenario.draw(2 * setting.patients, rng)
    about_sample = asdict(scenario) | {"replication": task.replication} | _frequencies(sample, setting.patients)

    rows = []
    groups = None
    for variant in setting.variants:
        row: Row = about_sample | {"variant": variant, "failure": ""}
        try:
            checked = _check(variant, sample, true_hazards)
        except InputError as error:
            row["failure"] = str(error)
        else:
            row |= _measures(checked)
            if variant == "fitted" and task.replication == 1:
                groups = checked.calibration.groups.reset_index().assign(**asdict(scenario))
        rows.append(row)
    return _Replication(rows, groups)


def _frequencies(sample: Cohort, learning_patients: int) -> Row:
    """How observation ends, and the most events that any late period has in the learning sample."""
    # As drawn, since the cohort's own status stops at the horizon, and the paper counts the last period too.
    status = sample.data["status"].to_numpy(dtype=int)
    period = sample.data["period"].to_numpy(dtype=int)
    is_learning = np.arange(len(sample)) < learning_patients
    is_late_event = is_learning & (status == EVENT) & (period > LATE_AFTER)
    return {
        "most_late_events": np.bincount(period[is_late_event]).max(initial=0),
        "share_censored": np.mean(status == CENSORED),
        "share_event": np.mean(status == EVENT),
        "share_competing": np.mean(status == COMPETING),
    }


def _check(variant: str, sample: Cohort, true_hazards: np.ndarray) -> _Checked:
    learning_fraction = 0.8 if variant == "eighty" else 0.5
    size = round(len(sample) * learning_fraction)
    validation = sample.subset(slice(size, None))
    if variant == "true":
        return _check_hazards(true_hazards[size:], validation)

    baseline = "pspline" if variant == "pspline" else "discrete"
    model = FineGray(FORMULA, baseline)(sample.subset(slice(size)))
    if variant == "patched":
        patched = np.where(model.baseline_form.estimated, model.predict_hazard(validation), true_hazards[size:])
        return _check_hazards(patched, validation)

    cells, _ = validation_cells(Predictions.of(model, validation), "learning")
    event_periods = cells.weights.event_column + 1
    has_event_in_empty_period = np.isin(event_periods, model.empty_periods).any()
    warned = has_event_in_empty_period or cautions.sparse_periods(model)
    result = calibration(cells, inflation=variance_inflation(size, len(validation)))
    return _Checked(result, bool(warned))


def _check_hazards(hazards: np.ndarray, validation: Cohort) -> _Checked:
    cells = Cells(Predictions.of(hazards, validation), Weights(validation))
    return _Checked(calibration(cells))


def _measures(checked: _Checked) -> Row:
    groups = checked.calibration.groups
    meets_diagonal = groups["predicted"].between(groups["observed_lower"], groups["observed_upper"])
    return {
        "events_near_zero": checked.calibration.events_near_zero,
        "warned": float(checked.warned),
        "groups_covered": meets_diagonal.mean(),
        **row_of(checked.calibration),
    }
