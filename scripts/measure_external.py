"""python -m scripts.measure_external: imputation, step functions and centres on synthetic cohorts of known truth."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import analysis
from analysis.data.hazards import hazards_from_incidence, incidence_from_hazards

HORIZON = 20
FORMULA = "x0 + x1 + x2 + x3 + ward"


def draw(
    patients: int, rng: np.random.Generator, shift: np.ndarray | float = 0, spread: np.ndarray | float = 1
) -> tuple[pd.DataFrame, np.ndarray]:
    """Patients, of whom a fifth have the event, and the hazards that would be true without `shift` and `spread`."""
    x = np.sqrt(0.7) * rng.standard_normal((4, patients)) + np.sqrt(0.3) * rng.standard_normal(patients)
    surgical = rng.random(patients) < special.expit(x[2] - 0.4)
    predictor = np.array([0.5, -0.4, 0.3, 0]) @ x + 0.6 * surgical
    baseline = 0.013 * np.exp(-0.06 * (np.arange(1, HORIZON + 1) - 5))

    # The event comes when the cumulative baseline reaches an exponential draw. Everyone else has a competing event.
    threshold = rng.exponential(np.exp(-shift - spread * predictor))
    event_day = 1 + np.searchsorted(baseline.cumsum(), threshold)
    has_event = event_day <= HORIZON
    day = np.where(has_event, event_day, rng.geometric(0.15, patients))
    censoring_day = rng.geometric(0.03, patients)
    status = np.where(has_event, 1, 2)
    status[censoring_day < day] = 0

    frame = pd.DataFrame(x.T, columns=["x0", "x1", "x2", "x3"]).assign(
        ward=np.where(surgical, "surgical", "medical"), day=np.minimum(day, censoring_day), status=status
    )
    return frame, -np.expm1(-np.outer(np.exp(predictor), baseline))


def read(frame: pd.DataFrame, **options: Any) -> analysis.Cohort:
    return analysis.read_cohort(frame, horizon=HORIZON, **options)


def with_gaps(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """x0, x1 and ward each go missing for about a quarter, more often where x2 is high or x3 low."""
    causes = {"x0": frame["x2"], "x1": -frame["x3"], "ward": frame["x2"] - frame["x3"]}
    frame = frame.copy()
    for name, cause in causes.items():
        is_missing = rng.random(len(frame)) < special.expit(cause - 1.3)
        frame[name] = frame[name].mask(is_missing)
    return frame


def imputation(seed: int, patients: int = 2000, new: int = 20_000) -> dict[str, float]:
    """Calibration in new patients with the same gaps, and whether two intervals cover their coefficients."""
    rng = np.random.default_rng(seed)
    learning = with_gaps(draw(patients, rng)[0], rng)
    later = with_gaps(draw(new, rng)[0], rng)
    model = analysis.fit(read(learning), FORMULA, missing="impute")
    lacks = later.isna().any(axis=1)
    row = {"incomplete": lacks.mean()}
    for name, chosen in {"all": later, "complete": later[~lacks], "incomplete": later[lacks]}.items():
        scores = analysis.score(model, read(chosen), [HORIZON]).iloc[0]
        row |= {f"level, {name}": scores["observed_expected"], f"slope, {name}": scores["risk_slope"]}
    for term, truth in {"x0": 0.5, "ward[T.surgical]": 0.6}.items():
        fitted = model.coefficients.loc[term]
        row |= {term: fitted["estimate"], f"{term} covered": fitted["lower"] < truth < fitted["upper"]}
    return row


def as_steps(hazards: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The hazards of the same risks at the periods `jumps`, flat in between."""
    periods = np.arange(1, HORIZON + 1)
    risks_at_jumps = np.where(np.isin(periods, jumps), incidence_from_hazards(hazards), 0)
    return hazards_from_incidence(np.maximum.accumulate(risks_at_jumps, axis=1))


def steps(seed: int, patients: int = 4000) -> dict[str, float]:
    """True risks that are known in a random half of the periods."""
    rng = np.random.default_rng(seed)
    frame, hazards = draw(patients, rng)
    jumps = 1 + rng.permutation(HORIZON)[: HORIZON // 2]
    result = analysis.calibrate_hazards(as_steps(hazards, jumps), read(frame))
    return {"slope": result.slope, "rejected": result.tests["p_value"].iloc[0] < 0.05}


def centres(seed: int, count: int, size: int, fault: str = "none", refit: bool = False) -> bool:
    """Whether calibration is found to differ. Centres have half to one and a half times `size` patients."""
    rng = np.random.default_rng(seed)
    centre = np.repeat(np.arange(count), rng.integers(size // 2, 3 * size // 2, count))
    faults: dict[str, dict[str, np.ndarray]] = {
        "none": {},
        "levels vary": {"shift": rng.normal(0, 0.3, count)[centre]},
        "one level doubled": {"shift": np.log(2) * (centre == 0)},
        "one slope 0": {"spread": 1.0 * (centre != 0), "shift": 0.45 * (centre == 0)},
    }
    frame, hazards = draw(len(centre), rng, **faults[fault])
    cohort = read(frame.assign(centre=centre), centre="centre")
    return analysis.centre_study(cohort, FORMULA if refit else hazards, [HORIZON], 1, progress=False).differs


def main(runs: int = 150) -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    for study in (imputation, steps):
        results = pd.DataFrame([study(seed) for seed in range(runs)]).astype(float)
        print(results.agg(["mean", "std"]).T.round(3), flush=True)

    cases = [
        (20, 300, "none", False),
        (50, 40, "none", False),
        (3, 2000, "none", False),
        (3, 2000, "none", True),
        (20, 300, "levels vary", False),
        (20, 300, "one level doubled", False),
        (20, 300, "one slope 0", False),
    ]
    for count, size, fault, refit in cases:
        differs = np.mean([centres(seed, count, size, fault, refit) for seed in range(runs)])
        print(
            f"{count} centres of {size}, fault: {fault}, refitted: {refit}. Found to differ: {differs:.0%}", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
