"""A synthetic intensive care cohort, drawn from the model in data/README.md."""

import numpy as np
import pandas as pd
from scipy.special import expit

from analysis.base.errors import require_count
from analysis.data.outcomes import CENSORED, COMPETING, EVENT

DAYS = 60
EFFECTS = {
    "age": 0.004,
    "female": -0.2,
    "saps_ii": 0.012,
    "intubated": 0.7,
    "pneumonia_on_admission": -0.8,
    "airway_infection": 0.1,
    "urinary_infection": 0.1,
    "other_infection": 0.3,
    "prior_hospital_stay": -0.3,
    "elective_surgery": 0.8,
    "emergency_surgery": 0.3,
    "cardiopulmonary": 0.2,
    "neurological": 0.3,
    "metabolic_or_renal": -0.2,
}


def _covariates(patients: int, sicker: float, rng: np.random.Generator) -> pd.DataFrame:
    def binary(log_odds: float | np.ndarray) -> np.ndarray:
        return (rng.random(patients) < expit(log_odds)).astype(int)

    older = rng.standard_normal(patients)
    severity = sicker + 0.3 * older + 0.95 * rng.standard_normal(patients)
    elective = binary(-0.3 - 0.5 * severity)
    infected = 0.4 * severity - 0.6 * elective
    return pd.DataFrame(
        {
            "age": np.clip(np.round(58 + 16 * older), 18, 98).astype(int),
            "female": binary(-0.35),
            "saps_ii": np.clip(np.round(34 * np.exp(0.42 * severity)), 5, 120).astype(int),
            "intubated": binary(-0.1 + 0.9 * severity),
            "pneumonia_on_admission": binary(-1.3 + infected),
            "airway_infection": binary(-2.5 + infected),
            "urinary_infection": binary(-2.0 + infected + 0.3 * older),
            "other_infection": binary(-1.5 + infected),
            "prior_hospital_stay": binary(0.3 + 0.9 * elective),
            "elective_surgery": elective,
            "emergency_surgery": binary(0.3 * severity) * (1 - elective),
            "cardiopulmonary": binary(-0.55 + 0.5 * older),
            "neurological": binary(-1.1 - 0.2 * older),
            "metabolic_or_renal": binary(-1.6 + 0.3 * severity),
        }
    )


def _day_of_pneumonia(covariates: pd.DataFrame, rate_ratio: float, rng: np.random.Generator) -> np.ndarray:
    """From a proportional subdistribution hazards model whose baseline peaks on day 5. DAYS + 1 means never."""
    days = np.arange(1, DAYS + 1)
    peak = np.exp(-(np.log(days / 5) ** 2) / (2 * 0.6**2))
    shape = peak + 0.008 * (days > 2)
    cumulative_baseline = 0.022 * rate_ratio * np.cumsum(shape) / shape.sum()
    hazard_ratio = np.exp(covariates[list(EFFECTS)].to_numpy() @ list(EFFECTS.values()))
    return 1 + np.searchsorted(cumulative_baseline, rng.exponential(size=len(covariates)) / hazard_ratio)


def _length_of_stay(covariates: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Days to death or discharge without pneumonia, which are lognormal."""
    mean_log_stay = 1.75 + 0.008 * (covariates["saps_ii"] - 35) + 0.3 * covariates["intubated"]
    log_stay = mean_log_stay.to_numpy() + 0.85 * rng.standard_normal(len(covariates))
    return 1 + np.ceil(np.exp(log_stay)).astype(int)


def synthetic_icu(
    patients: int = 1876,
    seed: int = 169,
    *,
    sicker: float = 0,
    rate_ratio: float = 1,
    dropout: float = 0.0012,
) -> pd.DataFrame:
    """Synthetic patients with `day` and `status`: 0 censored, 1 pneumonia, 2 death or discharge.

    For another hospital, `sicker` shifts severity (in standard deviations), `rate_ratio` multiplies the rate of
    pneumonia, and `dropout` is the daily chance of being censored.
    """
    rng = np.random.default_rng(require_count("seed", seed, least=0))
    frame = _covariates(require_count("patients", patients), sicker, rng)
    onset = _day_of_pneumonia(frame, rate_ratio, rng)
    stay = _length_of_stay(frame, rng)
    last_day_followed = rng.geometric(dropout, patients)

    has_pneumonia = onset <= DAYS
    day = np.where(has_pneumonia, onset, stay)
    status = np.select([day > last_day_followed, has_pneumonia], [CENSORED, EVENT], COMPETING)
    frame.insert(0, "status", status)
    frame.insert(0, "day", np.minimum(day, last_day_followed))
    frame.attrs["synthetic"] = True
    return frame
