"""Calibration of discrete-time subdistribution hazard models, after Berger & Schmid (arXiv 2001.11240).

The names below are the public interface (docs/api.md). Of the submodules, only what the notebooks import is.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that `subcal --help` need not wait for numpy and pandas.
_HOMES = {
    "InputError": "errors",
    "SubcalWarning": "errors",
    "read_cohort": "data.cohort",
    "read_predictions": "data.predictions",
    "synthetic_icu": "data.icu",
    "Scenario": "data.scenario",
    "aalen_johansen": "model.incidence",
    "censoring_survival": "model.censoring",
    "person_periods": "model.censoring",
    "fit": "model.fitting",
    "load_model": "model.storage",
    "calibrate": "validation.calibration",
    "calibrate_hazards": "validation.calibration",
    "recalibrate": "validation.calibration",
    "score": "validation.scores",
    "calibrate_risk": "validation.scores",
    "decision_curve": "validation.scores",
    "diagnose": "validation.diagnosis",
    "split_cohort": "validation.splits",
    "split_study": "validation.splits",
    "compare": "validation.comparison",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return getattr(import_module(f"analysis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
