"""How often the tests detect planted faults, by the number of validation events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED, COMPETING
from analysis.data.synthetic.scenario import FORMULA, Scenario
from analysis.measures.hazards import strata
from analysis.measures.hazards.calibration import calibration, row_of
from analysis.measures.hazards.person_periods import Cells
from analysis.measures.predictions import Predictions
from analysis.model.fitting import FineGray
from analysis.studies.parallel import run_tasks
from analysis.weights.periods import Weights

SCENARIO = Scenario(10, 0.4, "medium")
_REFERENCE_PATIENTS = 100_000
# Logits are stretched about this one, which is typical of the scenario.
_CENTRAL_LOGIT = -3


class Distortion(NamedTuple):
    """Factors on the true hazards. Only the first changes the expected number of events.

    `odds` multiplies all odds, and `spread` the spread of the logits. `tilt` multiplies the first period's odds, and
    changes evenly on the log scale to its reciprocal in the last period.
    """

    odds: float = 1
    spread: float = 1
    tilt: float = 1

    def reshaped_logits(self, true_hazards: np.ndarray) -> np.ndarray:
        """With the spread and the tilt applied, but not yet at their level."""
        stretched = self.spread * (special.logit(true_hazards) - _CENTRAL_LOGIT) + _CENTRAL_LOGIT
        first_to_last = np.linspace(1, -1, true_hazards.shape[1])
        return stretched + np.log(self.tilt) * first_to_last


_DISTORTIONS = {
    "no fault": Distortion(),
    "too high by 25%": Distortion(odds=1.25),
    "too high by 50%": Distortion(odds=1.5),
    "too extreme, true slope 0.8": Distortion(spread=1 / 0.8),
    "too extreme, true slope 0.6": Distortion(spread=1 / 0.6),
    "wrong baseline": Distortion(tilt=1 / 1.5),
}
AS_CENSORED = "competing events taken as censored"
FAULTS = (*_DISTORTIONS, AS_CENSORED)


class Faults:
    """Faulty versions of a scenario's true hazards, set up once on a large synthetic sample."""

    def __init__(self, scenario: Scenario = SCENARIO) -> None:
        self.scenario = scenario
        reference, true_hazards = scenario.draw(_REFERENCE_PATIENTS, seed=0)
        self.events_per_patient = reference.events / len(reference)

        miscoded = np.where(reference.status == COMPETING, CENSORED, reference.status)
        self.mistaken_model = FineGray(FORMULA, "discrete")(replace(reference, status=miscoded))

        weights, _ = Weights(reference).table()
        self.shifts = {}
        for fault, distortion in _DISTORTIONS.items():
            logits = distortion.reshaped_logits(true_hazards)
            self.shifts[fault] = np.log(distortion.odds) + _shift_to_true_level(logits, true_hazards, weights)

    def hazards(self, fault: str, cohort: Cohort, true_hazards: np.ndarray) -> np.ndarray:
        if fault == AS_CENSORED:
            return self.mistaken_model.predict_hazard(cohort)
        logits = _DISTORTIONS[fault].reshaped_logits(true_hazards)
        return special.expit(logits + self.shifts[fault])


def _shift_to_true_level(logits: np.ndarray, true_hazards: np.ndarray, weights: np.ndarray) -> float:
    """What to add to the logits so that they expect as many events as the true hazards do."""

    def surplus_events(shift: float) -> float:
        return float(np.sum(weights * (special.expit(logits + shift) - true_hazards)))

    return optimize.newton(surplus_events, x0=0.0, x1=0.5)


class _Setting(NamedTuple):
    faults: Faults
    seed: int


class _Task(NamedTuple):
    events: int
    replication: int


def _tests(hazards: np.ndarray, cohort: Cohort, weights: Weights) -> dict[str, float]:
    """The recalibration model with its tests, and the test of observed against expected events by period."""
    predictions = Predictions.of(hazards, cohort)
    result = calibration(Cells(predictions, weights), groups=1)
    bands = strata.time_bands(predictions, weights)
    _, (_, _, p_value) = strata.compare_strata(predictions, weights, bands)
    return row_of(result) | {"p_by_period": p_value}


def _replicate(setting: _Setting, task: _Task) -> list[dict[str, float | str]]:
    """Draw one validation sample, and test each fault on it."""
    faults = setting.faults
    rng = np.random.default_rng([setting.seed, task.events, task.replication])
    patients = round(task.events / faults.events_per_patient)
    cohort, true_hazards = faults.scenario.draw(patients, rng)
    weights = Weights(cohort)

    rows = []
    for fault in FAULTS:
        row: dict[str, float | str] = {"fault": fault, **task._asdict(), "failure": ""}
        try:
            row |= _tests(faults.hazards(fault, cohort, true_hazards), cohort, weights)
        except InputError as error:
            row["failure"] = str(error)
        rows.append(row)
    return rows


def power_study(
    replications: int,
    events: Sequence[int] = (25, 50, 100, 200, 400, 800),
    *,
    seed: int = 1,
    n_jobs: int = -1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Spoil the true hazards of synthetic patients in known ways, and test their calibration.

    Parameters
    ----------
    replications : int
    events : sequence of int
        The sizes of the validation samples, as their expected numbers of events.
    seed, n_jobs, scheduler
        As in `split_study`.

    Returns
    -------
    DataFrame
        The estimates and the p-values, with a row for each fault, size and replication.
    """
    tasks = []
    for size in events:
        for replication in range(1, require_count("replications", replications) + 1):
            tasks.append(_Task(size, replication))

    rows = []
    for replicated in run_tasks(_replicate, _Setting(Faults(), seed), tasks, "Power", n_jobs, scheduler, progress=True):
        rows += replicated
    return pd.DataFrame(rows)
