"""Calibration of discrete-time subdistribution hazard models, after Berger & Schmid (arXiv 2001.11240).

The names below are the public interface (docs/api.md). Of the submodules, only what the notebooks import is.
"""

from importlib import import_module
from typing import Any

from analysis import released

released.install()

# Imported on first use, so that `subcal --help` need not wait for numpy and pandas.
_HOMES = {
    "InputError": "base.errors",
    "SubcalWarning": "base.errors",
    "read_cohort": "data.reading",
    "read_predictions": "data.predictions",
    "synthetic_icu": "data.synthetic.icu",
    "Scenario": "data.synthetic.scenario",
    "aalen_johansen": "weights.incidence",
    "censoring_survival": "weights.censoring",
    "person_periods": "weights.censoring",
    "fit": "model.fitting",
    "load_model": "model.storage",
    "calibrate": "measures.hazards.calibration",
    "calibrate_hazards": "measures.hazards.calibration",
    "recalibrate": "measures.hazards.calibration",
    "score": "measures.risks.scores",
    "calibrate_risk": "measures.risks.scores",
    "decision_curve": "measures.risks.scores",
    "diagnose": "studies.diagnosis",
    "split_cohort": "studies.splits",
    "split_study": "studies.splits",
    "compare": "studies.comparison",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("paper", "plots"):
        return import_module(f"analysis.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return getattr(import_module(f"analysis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
