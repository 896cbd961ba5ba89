"""Calibration of discrete-time subdistribution hazard models, after Berger & Schmid (arXiv 2001.11240).

The names below are the public interface (docs/api.md). Of the submodules, only what the notebooks import is.
"""

import ast
from importlib import import_module, resources
from typing import TYPE_CHECKING, Any

from analysis import released

released.install()

# Editors read these imports. Python runs each on first use, so that `subcal --help` need not wait for pandas.
if TYPE_CHECKING:
    from analysis import paper as paper
    from analysis import plots as plots
    from analysis.base.errors import InputError as InputError
    from analysis.base.errors import SubcalWarning as SubcalWarning
    from analysis.data.cohort import Cohort as Cohort
    from analysis.data.predictions import read_predictions as read_predictions
    from analysis.data.reading import read_cohort as read_cohort
    from analysis.data.risks import Risks as Risks
    from analysis.data.synthetic.icu import synthetic_icu as synthetic_icu
    from analysis.data.synthetic.scenario import Scenario as Scenario
    from analysis.measures.hazards.calibration import Calibration as Calibration
    from analysis.measures.hazards.calibration import recalibrate as recalibrate
    from analysis.measures.risks.risk_calibration import RiskCalibration as RiskCalibration
    from analysis.model.fitted import Model as Model
    from analysis.model.fitting import complete_cases as complete_cases
    from analysis.model.fitting import fit as fit
    from analysis.model.published.equation import Equation as Equation
    from analysis.model.published.equation import read_equation as read_equation
    from analysis.model.published.update import read_recalibration as read_recalibration
    from analysis.model.storage import load_model as load_model
    from analysis.studies.assessment import Assessment as Assessment
    from analysis.studies.assessment import assess as assess
    from analysis.studies.centres import CentreStudy as CentreStudy
    from analysis.studies.centres import centre_study as centre_study
    from analysis.studies.comparison import Comparison as Comparison
    from analysis.studies.comparison import compare as compare
    from analysis.studies.diagnosis import Diagnosis as Diagnosis
    from analysis.studies.diagnosis import diagnose as diagnose
    from analysis.studies.splits import split_cohort as split_cohort
    from analysis.studies.splits import split_study as split_study
    from analysis.studies.updating import recalibrate_risk as recalibrate_risk
    from analysis.studies.validation import calibrate as calibrate
    from analysis.studies.validation import calibrate_hazards as calibrate_hazards
    from analysis.studies.validation import calibrate_risk as calibrate_risk
    from analysis.studies.validation import decision_curve as decision_curve
    from analysis.studies.validation import score as score
    from analysis.studies.validation import score_course as score_course
    from analysis.weights.censoring import censoring_survival as censoring_survival
    from analysis.weights.incidence import aalen_johansen as aalen_johansen
    from analysis.weights.periods import person_periods as person_periods

_HOMES = {
    alias.name: node.module
    for node in ast.walk(ast.parse(resources.files(__name__).joinpath("__init__.py").read_text(encoding="utf-8")))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
    if alias.asname
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(str(_HOMES[name])), name)


def __dir__() -> list[str]:
    return __all__
