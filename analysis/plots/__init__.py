"""Every figure of the reports: a result in, matplotlib axes out.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. None changes rcParams. Where a figure
names columns, events or periods, `labels` is a `Labels`, or a mapping from columns to their labels.
"""

from analysis.plots.classification import roc
from analysis.plots.comparison import compared_calibration, compared_decisions
from analysis.plots.findings import finding, instability
from analysis.plots.forests import centres
from analysis.plots.hazards import calibration, diagnosis
from analysis.plots.labels import Labels
from analysis.plots.model import baseline, coefficients, smooth_effect, varying_effect
from analysis.plots.resampling import split_p_values, split_scores, splits
from analysis.plots.risks import decision_curve, incidence, risk_calibration, scores
from analysis.plots.simulation import (
    level,
    power,
    simulation_calibration,
    simulation_estimates,
    simulation_outcomes,
    simulation_p_values,
)

__all__ = [
    "Labels",
    "baseline",
    "calibration",
    "centres",
    "coefficients",
    "compared_calibration",
    "compared_decisions",
    "decision_curve",
    "diagnosis",
    "finding",
    "incidence",
    "instability",
    "level",
    "power",
    "risk_calibration",
    "roc",
    "scores",
    "simulation_calibration",
    "simulation_estimates",
    "simulation_outcomes",
    "simulation_p_values",
    "smooth_effect",
    "split_p_values",
    "split_scores",
    "splits",
    "varying_effect",
]
