"""Bias and coverage under missing covariates, and the error rates of noticing them, on synthetic cohorts.

python -m scripts.measure_missing [--cohorts 200]
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

import analysis
from analysis.data.cohort import Cohort
from analysis.weights.missingness import outcome_dependent_missingness

HORIZON = 20
FORMULA = "lab + age + log(marker) + smoker + stage"
EFFECTS = {"lab": 0.7, "age": 0.3, "log(marker)": 0.4, "smoker": 0.5, "stage[T.II]": 0.3, "stage[T.III]": 0.6}
COLUMNS = ["lab", "age", "marker", "smoker", "stage"]

Chance = Callable[[pd.DataFrame], np.ndarray]


def by_outcome(frame: pd.DataFrame) -> np.ndarray:
    return np.where(frame["status"] == 1, 0.5, 0.2)


def by_age(frame: pd.DataFrame) -> np.ndarray:
    return special.expit(frame["age"].to_numpy() - 1)


def at_random(frame: pd.DataFrame) -> np.ndarray:
    return np.full(len(frame), 0.3)


# The columns with gaps, and each patient's chance of one.
SCENARIOS: dict[str, tuple[list[str], Chance]] = {
    "lab, by outcome": (["lab"], by_outcome),
    "four columns, by outcome": (["lab", "marker", "smoker", "stage"], lambda frame: by_outcome(frame) / 2),
    "lab, by age": (["lab"], by_age),
    "lab, completely at random": (["lab"], at_random),
}


def draw(patients: int, rng: np.random.Generator) -> pd.DataFrame:
    """Complete patients from a Fine-Gray model, with correlated covariates, competing events and censoring."""
    latent = np.sqrt(0.2) * rng.normal(size=(patients, 1)) + np.sqrt(0.8) * rng.normal(size=(patients, 5))
    stage = np.digitize(latent[:, 4], [0, 1])
    frame = pd.DataFrame(
        {
            "lab": latent[:, 0],
            "age": latent[:, 1],
            "marker": np.exp(latent[:, 2]),
            "smoker": 1.0 * (latent[:, 3] > 0.5),
            "stage": np.array(["I", "II", "III"])[stage],
        }
    )
    columns = np.column_stack([latent[:, :3], frame["smoker"], stage == 1, stage == 2])
    rate = 0.007 * np.exp(columns @ list(EFFECTS.values()))
    event_time = np.ceil(rng.exponential(1 / rate))
    # Those without the event by the horizon may have a competing one, which leaves the subdistribution as it is.
    competing_time = np.where(event_time > HORIZON, rng.geometric(0.03, patients), np.inf)
    censoring_time = rng.geometric(0.02, patients)
    times = np.array([event_time, competing_time, censoring_time])
    return frame.assign(day=times.min(axis=0), status=np.array([1, 2, 0])[times.argmin(axis=0)])


def with_gaps(frame: pd.DataFrame, scenario: str, rng: np.random.Generator) -> pd.DataFrame:
    columns, chance = SCENARIOS[scenario]
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < chance(frame)) for name in columns})


def read(frame: pd.DataFrame) -> Cohort:
    return analysis.read_cohort(frame, "day", "status", horizon=HORIZON)


def coefficients(scenario: str, missing: str, cohorts: int, patients: int = 2000) -> dict[str, float]:
    """The lab value's coefficient, the worst bias and coverage of all six, and observed/expected in new patients."""
    new = read(draw(50_000, np.random.default_rng(0)))
    observed = analysis.aalen_johansen(new)["event"][HORIZON]
    truth = pd.Series(EFFECTS)
    estimates = []
    covered = []
    ratios = []
    for seed in range(1, cohorts + 1):
        rng = np.random.default_rng(seed)
        model = analysis.fit(read(with_gaps(draw(patients, rng), scenario, rng)), FORMULA, missing=missing)
        table = model.coefficients.loc[truth.index]
        estimates.append(table["estimate"])
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
        ratios.append(observed / model.predict_incidence(new, [HORIZON]).mean())
    mean = pd.DataFrame(estimates).mean()
    coverage = pd.DataFrame(covered).mean()
    return {
        "lab": mean["lab"],
        "lab covered": coverage["lab"],
        "largest bias": (mean - truth).abs().max(),
        "lowest coverage": coverage.min(),
        "observed/expected": float(np.mean(ratios)),
    }


def noticed(scenario: str, cohorts: int, patients: int) -> float:
    """The share of cohorts whose gaps are found to depend on the outcome."""
    found = 0
    for seed in range(1, cohorts + 1):
        rng = np.random.default_rng(seed)
        cohort = read(with_gaps(draw(patients, rng), scenario, rng))
        found += outcome_dependent_missingness(cohort, COLUMNS) is not None
    return found / cohorts


def external_validation(cohorts: int, patients: int = 2000) -> pd.DataFrame:
    """A nearly true model's scores in cohorts with gaps: their mean, and how often they cover the truth."""
    rng = np.random.default_rng(0)
    model = analysis.fit(read(draw(100_000, rng)), FORMULA)
    measures = ["observed_expected", "risk_slope", "auc"]
    truth = analysis.score(model, read(draw(200_000, rng)), [HORIZON]).iloc[0]
    rows = []
    for seed in range(1, cohorts + 1):
        rng = np.random.default_rng(seed)
        cohort = read(with_gaps(draw(patients, rng), "lab, by outcome", rng))
        for missing, judged in {"drop": cohort, "multiple": analysis.impute(cohort, model, 10)}.items():
            scores = analysis.score(model, judged, [HORIZON]).iloc[0]
            for name in measures:
                covers = scores[f"{name}_lower"] <= truth[name] <= scores[f"{name}_upper"]
                rows.append((missing, name, truth[name], scores[name], covers))
    table = pd.DataFrame(rows, columns=["missing", "measure", "truth", "mean", "covered"])
    return table.groupby(["missing", "measure"]).mean()


def corrected_auc(cohorts: int, patients: int = 600, resamples: int = 20) -> pd.Series:
    """The mean AUC before and after the correction for optimism, and in new, complete patients."""
    noise = [f"noise{number}" for number in range(8)]
    formula = " + ".join([FORMULA, *noise])

    def with_noise(count: int, rng: np.random.Generator) -> pd.DataFrame:
        return draw(count, rng).assign(**{name: rng.normal(size=count) for name in noise})

    new = read(with_noise(20_000, np.random.default_rng(0)))
    rows = []
    for seed in range(1, cohorts + 1):
        rng = np.random.default_rng(seed)
        cohort = read(with_gaps(with_noise(patients, rng), "lab, by outcome", rng))
        result = analysis.assess(cohort, formula, [HORIZON], resamples, n_jobs=1, progress=False, missing="multiple")
        assert result.model is not None
        in_new = analysis.score(result.model, new, [HORIZON])
        rows.append([table["auc"][HORIZON] for table in (result.apparent, result.scores, in_new)])
    return pd.DataFrame(rows, columns=["apparent", "corrected", "new patients"]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    cohorts = parser.parse_args().cohorts
    warnings.simplefilter("ignore", analysis.SubcalWarning)

    fits = {}
    alarms = {}
    for scenario in SCENARIOS:
        for missing in ("drop", "impute", "multiple"):
            fits[scenario, missing] = coefficients(scenario, missing, cohorts)
        alarms[scenario] = {patients: noticed(scenario, 2 * cohorts, patients) for patients in (300, 2000)}
    print(pd.DataFrame(fits).T.round(3).to_string(), end="\n\n")
    print("Gaps found to depend on the outcome, by the number of patients")
    print(pd.DataFrame(alarms).T.round(3).to_string(), end="\n\n")
    print(external_validation(cohorts // 2).round(3).to_string(), end="\n\n")
    print(corrected_auc(cohorts // 10).round(3).to_string())


if __name__ == "__main__":
    main()
