"""How often the tests detect planted faults, by the number of validation events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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
# Factor on the odds, factor on the spread of the logits, and factor on the first period's odds, which
# falls to its reciprocal in the last. The last two leave the expected number of events right.
_DISTORTIONS = {
    "no fault": (1, 1, 1),
    "too high by 25%": (1.25, 1, 1),
    "too high by 50%": (1.5, 1, 1),
    "too extreme, true slope 0.8": (1, 1 / 0.8, 1),
    "too extreme, true slope 0.6": (1, 1 / 0.6, 1),
    "wrong baseline": (1, 1, 1 / 1.5),
}
AS_CENSORED = "competing events taken as censored"
FAULTS = (*_DISTORTIONS, AS_CENSORED)
_REFERENCE_PATIENTS = 100_000


class Faults:
    """Faulty versions of a scenario's true hazards, set up once on a large synthetic sample."""

    def __init__(self, scenario: Scenario = SCENARIO) -> None:
        self.scenario = scenario
        reference, truth = scenario.draw(_REFERENCE_PATIENTS, seed=0)
        self.events_per_patient = reference.events / len(reference)
        mistaken = replace(reference, status=np.where(reference.status == COMPETING, CENSORED, reference.status))
        self.mistaken_model = FineGray(FORMULA, "discrete")(mistaken)
        weights = Weights(reference).table()[0]

        def surplus(shift: float, logits: np.ndarray) -> float:
            return float(np.sum(weights * (special.expit(logits + shift) - truth)))

        self.shifts = {
            fault: np.log(level) + optimize.newton(surplus, 0.0, args=(self._bend(fault, truth),), x1=0.5)
            for fault, (level, _, _) in _DISTORTIONS.items()
        }

    @staticmethod
    def _bend(fault: str, truth: np.ndarray) -> np.ndarray:
        _, spread, tilt = _DISTORTIONS[fault]
        return spread * (special.logit(truth) + 3) - 3 + np.log(tilt) * np.linspace(1, -1, truth.shape[1])

    def hazards(self, fault: str, cohort: Cohort, truth: np.ndarray) -> np.ndarray:
        if fault == AS_CENSORED:
            return self.mistaken_model.predict_hazard(cohort)
        return special.expit(self._bend(fault, truth) + self.shifts[fault])


def _replicate(design: tuple[Faults, int], task: tuple[int, int]) -> list[dict[str, Any]]:
    (faults, seed), (events, replication) = design, task
    rng = np.random.default_rng([seed, events, replication])
    cohort, truth = faults.scenario.draw(round(events / faults.events_per_patient), rng)
    weights, rows = Weights(cohort), []
    for fault in FAULTS:
        row: dict[str, Any] = {"fault": fault, "events": events, "replication": replication, "failure": ""}
        predictions = Predictions.of(faults.hazards(fault, cohort, truth), cohort)
        try:
            row |= row_of(calibration(Cells(predictions, weights), groups=1))
            stretches = strata.stretches(predictions, weights)
            _, (_, _, row["p_by_period"]) = strata.compare_strata(predictions, weights, stretches)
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
    """A row for each fault, expected number of validation events and replication."""
    tasks = [(size, number) for size in events for number in range(1, require_count("replications", replications) + 1)]
    results = run_tasks(_replicate, (Faults(), seed), tasks, "Power", n_jobs, scheduler, progress=True)
    return pd.DataFrame([row for rows in results for row in rows])
