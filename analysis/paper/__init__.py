"""The paper's simulation, power and claims, and the sample on which a report repeats its pygam fit."""

from analysis.model.engines import affordable_sample
from analysis.paper.claims import check_claims
from analysis.paper.power import power_study
from analysis.paper.simulation import HARD_CORNER, Simulation, simulation_study

__all__ = ["HARD_CORNER", "Simulation", "affordable_sample", "check_claims", "power_study", "simulation_study"]
