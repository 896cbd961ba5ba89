"""Whole synthetic studies drawn at random, each with every patient's true risk.

A study has six correlated covariates, a Fine-Gray or a cause-specific truth, and none, one, two or six departures
from straight lines. The model to judge is a formula, or was fitted in a population with other effects.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import analysis

MEASUREMENTS = ["age", "score", "lab", "marker"]
COLUMNS = [*MEASUREMENTS, "treated", "stage"]
_STAGE_SCORES = np.array([-1.2, 0.1, 1.3])
Effect = Callable[[pd.DataFrame], np.ndarray]

# Each takes a standard normal score and a place between -1 and 1.
_BENDS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "U-shape": lambda score, place: np.minimum((score - place / 2) ** 2, 9),
    "V-shape": lambda score, place: np.abs(score - place / 2),
    "threshold": lambda score, place: np.maximum(score - place, 0),
    "plateau": lambda score, place: np.tanh(2 * (score - place)),
    "step": lambda score, place: 1.0 * (score > place),
    "wave": lambda score, place: np.sin(1.7 * score + 2 * place),
}


class Population(NamedTuple):
    """The law of the patients. Effects act on `scores`, the covariates' underlying standardised values."""

    correlation: np.ndarray
    skews: np.ndarray
    share_treated: float
    effects: np.ndarray
    departures: list[Effect]
    fading: np.ndarray
    competing_effects: np.ndarray | None
    competing_rate: float
    incidence: float
    shape: float
    horizon: int
    loss_rate: float

    def covariates(self, patients: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The columns as a user has them, and their scores."""
        latent = rng.multivariate_normal(np.zeros(len(COLUMNS)), self.correlation, patients)
        scores = pd.DataFrame(latent, columns=COLUMNS)
        treated = 1.0 * (special.ndtr(scores["treated"]) < self.share_treated)
        stage = np.searchsorted([-0.4, 0.7], scores["stage"])
        frame = pd.DataFrame(
            {
                "age": np.round(62 + 11 * scores["age"]),
                "score": 100 * special.ndtr(scores["score"] / 2),
                "lab": np.exp(self.skews[0] * scores["lab"]),
                "marker": 20 * np.exp(self.skews[1] * scores["marker"]),
                "treated": treated,
                "stage": np.array(["I", "II", "III"])[stage],
            }
        )
        scores["age"] = (frame["age"] - 62) / 11
        scores["score"] = (frame["score"] - 50) / 17.9
        scores["treated"] = 2 * (treated - self.share_treated)
        scores["stage"] = _STAGE_SCORES[stage]
        return frame, scores

    def incidences(self, scores: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The true cumulative incidences of the event and of the competing event, patients x periods."""
        elapsed = np.arange(self.horizon + 1) / self.horizon
        baseline = np.diff(elapsed**self.shape)
        predictor = scores.to_numpy() @ self.effects
        for departure in self.departures:
            predictor = predictor + departure(scores)
        over_time = np.outer(scores.to_numpy() @ self.fading, 1 - 2 * elapsed[1:])
        relative_rates = np.exp(predictor[:, None] + over_time) * baseline

        def both(log_level: float, rows: slice) -> tuple[np.ndarray, np.ndarray]:
            rates = np.exp(log_level) * relative_rates[rows]
            if self.competing_effects is None:
                event = -np.expm1(-rates.cumsum(axis=1))
                return event, np.outer(1 - event[:, -1], -np.expm1(-self.competing_rate * elapsed[1:]))
            competing_risk = np.exp(scores.to_numpy()[rows] @ self.competing_effects)
            all_rates = rates + competing_risk[:, None] * self.competing_rate / self.horizon
            endings = np.exp(all_rates - all_rates.cumsum(axis=1)) * -np.expm1(-all_rates)
            share_of_event = rates / all_rates
            return (endings * share_of_event).cumsum(axis=1), (endings * (1 - share_of_event)).cumsum(axis=1)

        def excess(log_level: float) -> float:
            return both(log_level, slice(1000))[0][:, -1].mean() - self.incidence

        return both(optimize.brentq(excess, -8, 3, xtol=0.01), slice(None))

    def draw(self, patients: int, rng: np.random.Generator) -> tuple[analysis.Cohort, np.ndarray]:
        """A cohort, and its true risks (patients x periods)."""
        frame, scores = self.covariates(patients, rng)
        event, competing = self.incidences(scores)
        chance = rng.random((patients, 1))
        event_period = 1 + np.sum(event < chance, axis=1)
        competing_period = 1 + np.sum(competing < 1 - chance, axis=1)
        period = np.minimum(event_period, competing_period)
        status = np.where(event_period <= self.horizon, 1, 2)
        follow_up = rng.geometric(self.loss_rate / self.horizon, patients)
        frame["day"] = np.minimum(period, follow_up)
        frame["status"] = np.where(period <= np.minimum(follow_up, self.horizon), status, 0)
        frame.attrs["synthetic"] = True
        return analysis.read_cohort(frame, horizon=self.horizon), event


class RandomStudy(NamedTuple):
    """`source` is the `formula`, or a model fitted elsewhere. `truth` is each patient's risk by `time`."""

    cohort: analysis.Cohort
    formula: str
    source: "str | analysis.Model"
    time: int
    truth: np.ndarray


def _departure(rng: np.random.Generator, size: float) -> Effect:
    """A bend or an interaction, whose standard deviation is about `size`."""
    size *= rng.choice([-1, 1])
    if rng.random() < 0.35:
        first, second = rng.choice(COLUMNS, 2, replace=False)
        return lambda scores: size * np.clip(scores[first] * scores[second], -5, 5).to_numpy()
    column = rng.choice(MEASUREMENTS)
    bend = _BENDS[rng.choice(list(_BENDS))]
    place = rng.uniform(-1, 1)
    typical = bend(special.ndtri(np.linspace(0.001, 0.999, 999)), place)
    return lambda scores: size * (bend(scores[column].to_numpy(), place) - typical.mean()) / typical.std()


def _population(rng: np.random.Generator) -> Population:
    loadings = rng.uniform(-0.7, 0.7, len(COLUMNS))
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    count = rng.choice([0, 1, 2, 6], p=[0.4, 0.25, 0.2, 0.15])
    largest = 0.2 if count == 6 else 0.45
    fading = np.zeros(len(COLUMNS))
    if rng.random() < 0.15:
        fading[rng.integers(len(COLUMNS))] = rng.uniform(-0.5, 0.5)
    is_cause_specific = rng.random() < 0.4
    return Population(
        correlation=correlation,
        skews=rng.uniform([0.6, 0.2], [1.2, 0.6]),
        share_treated=rng.uniform(0.15, 0.5),
        effects=rng.normal(0, rng.uniform(0.15, 0.35), len(COLUMNS)),
        departures=[_departure(rng, rng.uniform(0.04, largest)) for _ in range(count)],
        fading=fading,
        competing_effects=rng.normal(0, 0.25, len(COLUMNS)) if is_cause_specific else None,
        competing_rate=rng.uniform(0.2, 1.5),
        incidence=rng.uniform(0.1, 0.35),
        shape=rng.uniform(0.7, 1.4),
        horizon=int(rng.integers(8, 25)),
        loss_rate=rng.uniform(0.05, 0.7),
    )


def _formula(rng: np.random.Generator) -> str:
    style = rng.choice(["raw", "logged", "smooth"], p=[0.25, 0.5, 0.25])
    terms = {
        "raw": "age + score + lab + marker",
        "logged": "age + score + log(lab) + log(marker)",
        "smooth": "s(age) + score + s(lab) + s(marker)",
    }
    return f"{terms[style]} + treated + stage"


def random_study(patients: int, seed: int) -> RandomStudy:
    rng = np.random.default_rng([seed, patients])
    population = _population(rng)
    cohort, risks = population.draw(patients, rng)
    time = population.horizon if rng.random() < 0.7 else round(0.7 * population.horizon)
    formula = _formula(rng)
    if rng.random() < 0.65:
        return RandomStudy(cohort, formula, formula, time, risks[:, time - 1])
    drift = rng.choice([0, 0.03, 0.08, 0.15])
    elsewhere = population._replace(
        effects=population.effects + rng.normal(0, drift, len(COLUMNS)),
        incidence=population.incidence * np.exp(rng.normal(0, drift)),
    )
    model = analysis.fit(elsewhere.draw(10_000, rng)[0], formula)
    return RandomStudy(cohort, formula, model, time, risks[:, time - 1])
