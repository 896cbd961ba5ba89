"""Which of a report's blocks a paper needs, and where they go. A block that a run did not make is passed over."""

from collections.abc import Sequence
from typing import NamedTuple

from analysis.report.blocks import Picture, Table
from analysis.report.sections.risk import ABBREVIATIONS


class Exhibit(NamedTuple):
    """A table or a figure.

    Attributes
    ----------
    name : str
        The block's. A * stands for any text, and {assessed} for the prefix of results that rest on all patients.
    topic : str
        What its file is called, and how the checklist knows it.
    title : str
        Words that can follow "Table 2 shows".
    note : str
        What the block's caption leaves to the text around it in the report.
    """

    kind: type[Table] | type[Picture]
    name: str
    topic: str
    title: str
    is_supplement: bool = False
    note: str = ""


class Section(NamedTuple):
    """A part of the results. `paragraphs` are names of blocks, as for an exhibit."""

    heading: str
    paragraphs: Sequence[str]
    exhibits: Sequence[Exhibit]
    # Whether the paragraphs only make sense beside an exhibit.
    needs_exhibit: bool = False


PATIENTS = Section(
    "Patients",
    [],
    [
        Exhibit(Table, "cohort_characteristics", "characteristics", "the patients' characteristics by outcome"),
        Exhibit(Table, "cohort_flow", "flow", "the flow of patients"),
        Exhibit(Picture, "incidence", "incidence", "the cumulative incidence of each outcome"),
        Exhibit(Table, "cohort_comparison", "cohorts", "the development and validation cohorts side by side"),
        Exhibit(Table, "missing", "missing", "the missing values", is_supplement=True),
        Exhibit(
            Table,
            "learning_characteristics",
            "learning_characteristics",
            "the characteristics of the development cohort",
            is_supplement=True,
        ),
        Exhibit(Picture, "cohorts", "cohorts", "the incidence and censoring in both cohorts", is_supplement=True),
        Exhibit(Table, "learning_flow", "flow", "the flow of patients in the development cohort", is_supplement=True),
    ],
)
MODEL = Section(
    "The model",
    [],
    [
        Exhibit(Table, "coefficients", "coefficients", "the model's coefficients"),
        Exhibit(Table, "term_tests", "term_tests", "one test for each term"),
        Exhibit(Picture, "smooth_effects", "smooth_effects", "the non-linear effects"),
        Exhibit(Picture, "varying_effects", "varying_effects", "the effects that change over time"),
    ],
)
EQUATION = Section(
    "Calculating a patient's risk",
    ["model_equation", "worked_example"],
    [
        Exhibit(Table, "model_equation", "equation", "the model's equation"),
        Exhibit(Table, "equation", "equation", "the published equation"),
        Exhibit(Table, "earlier_update", "earlier_update", "the earlier recalibration that was applied"),
        Exhibit(Table, "worked_example", "worked_example", "the worked example", is_supplement=True),
    ],
    needs_exhibit=True,
)
PERFORMANCE = Section(
    "Performance",
    ["calibration_verdict", "individual_verdict", "columns", "finding_[0-9]*"],
    [
        Exhibit(Table, "{assessed}scores", "performance", "the measures of performance", note=ABBREVIATIONS),
        Exhibit(Picture, "{assessed}risk_calibration", "calibration", "the calibration of the predicted risks"),
        Exhibit(Picture, "{assessed}decision_curve", "decision_curves", "the net benefit of acting on the risks"),
        Exhibit(Picture, "finding_evidence", "findings", "the evidence for each finding"),
        Exhibit(Table, "classification", "classification", "the classification at the chosen thresholds"),
        Exhibit(Picture, "roc", "roc", "the ROC curves"),
        Exhibit(Table, "subgroup_scores", "subgroups", "the performance in subgroups", is_supplement=True),
        Exhibit(Picture, "instability", "instability", "the instability of the risks", is_supplement=True),
        Exhibit(Table, "apparent_scores", "apparent", "the apparent performance", is_supplement=True),
    ],
)
CENTRES = Section(
    "Differences between centres",
    ["centres"],
    [
        Exhibit(Table, "centres_pooled", "centres", "the performance, pooled over the centres"),
        Exhibit(Picture, "centres", "centres", "the performance in each centre"),
    ],
)
COMPARISON = Section(
    "Comparison of the models",
    ["sources", "comparison", "comparison_[0-9]*"],
    [
        Exhibit(Table, "compared_scores", "comparison", "the performance of each model"),
        Exhibit(Table, "source_differences", "differences", "the paired differences between the models"),
        Exhibit(Picture, "compared_calibration", "comparison", "the calibration of each model"),
        Exhibit(Picture, "compared_decisions", "compared_decision_curves", "the net benefit of each model"),
    ],
)
UPDATING = Section("Updating", [], [Exhibit(Table, "recalibrated_risks*", "updating", "the update of the risks")])
SPLITS = Section(
    "Calibration of the hazards",
    ["paper"],
    [Exhibit(Table, "split_estimates", "splits", "the recalibration model over the splits", is_supplement=True)],
)
# Only for an external validation. In the calibration report, these names belong to one split.
HAZARDS = Section(
    "Calibration of the hazards",
    [],
    [
        Exhibit(Table, "recalibration", "hazards", "the hazards' recalibration model", is_supplement=True),
        Exhibit(Table, "tests", "hazard_tests", "the tests of the hazards' calibration", is_supplement=True),
        Exhibit(Picture, "calibration", "hazards", "observed against predicted hazards", is_supplement=True),
    ],
)
INTERNAL = (PATIENTS, MODEL, EQUATION, PERFORMANCE, CENTRES, COMPARISON, SPLITS)
EXTERNAL = (PATIENTS, MODEL, EQUATION, PERFORMANCE, CENTRES, COMPARISON, HAZARDS, UPDATING)
