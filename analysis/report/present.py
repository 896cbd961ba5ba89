"""The sections of the reports. Each takes a page and results that a notebook computed, and shows them."""

from analysis.report.sections.calibration import calibration, calibration_plot
from analysis.report.sections.cause_specific import own_model as model
from analysis.report.sections.centres import centres
from analysis.report.sections.claims import claims, simulation_verdict
from analysis.report.sections.classification import classification
from analysis.report.sections.cohort import cohort, incidence
from analysis.report.sections.comparison import comparison, comparison_verdict, side_by_side
from analysis.report.sections.diagnosis import diagnosis
from analysis.report.sections.error_rates import hard_corner, level, power
from analysis.report.sections.external import cohort_comparison, external_methods, recalibrated_models
from analysis.report.sections.findings import checks
from analysis.report.sections.manuscript import manuscript
from analysis.report.sections.methods import methods
from analysis.report.sections.missing import missing
from analysis.report.sections.model import engine_agreement
from analysis.report.sections.model_equation import model_equation
from analysis.report.sections.origin import origin, updates
from analysis.report.sections.performance import performance
from analysis.report.sections.published import earlier_update, equation, few_horizons, recalibrated_risks
from analysis.report.sections.risk import decision_curves, risk_calibration, score_course, scores
from analysis.report.sections.simulation import (
    simulation_calibration,
    simulation_design,
    simulation_estimates,
    simulation_p_values,
)
from analysis.report.sections.splits import paper_summary, split_details, split_scores, splits
from analysis.report.sections.verdict import verdict
