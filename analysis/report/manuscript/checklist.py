"""The TRIPOD+AI checklist: where the manuscript answers each item, and what only its authors can add.

The items' numbers are those of the statement, and the short descriptions are subcal's own.

References
----------
Collins GS, Moons KGM, Dhiman P, et al. TRIPOD+AI statement. BMJ 2024;385:e078378, as given in a transcription of its
checklist of 11 January 2024.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from analysis.report.blocks import Table

DEVELOPMENT = "development"
EVALUATION = "evaluation"
OPEN = "Open."


class Item(NamedTuple):
    """`topics` name the places that answer it, `rest` is what they leave to the authors, and `only` limits it to a
    study that develops a model, or to one that evaluates a model in other patients."""

    number: str
    subject: str
    topics: Sequence[str] = ()
    rest: str = ""
    only: str | None = None


_MODEL = ("equation", "model_file")
_PERFORMANCE = ("performance", "calibration", "decision_curves", "classification", "subgroups", "comparison")
ITEMS = (
    Item("1", "Title names the kind of study, the patients and the outcome"),
    Item("2", "Abstract", ["results"], "Write it. The results have its numbers."),
    Item("3a", "Clinical background, and existing models"),
    Item("3b", "Who the model is for, and who will use it"),
    Item("3c", "Known inequalities in health"),
    Item("4", "Aims"),
    Item("5a", "Sources of the data"),
    Item("5b", "Dates of recruitment and follow-up", ["methods"], "Add the dates. Only the horizon is given."),
    Item("6a", "Setting and centres", ["centres"], "Describe the setting and the places."),
    Item("6b", "Who was eligible"),
    Item("6c", "Treatments, and how they were handled"),
    Item("7", "Preparation and checks of the data", ["methods"], "Add what was done before this analysis."),
    Item("8a", "The outcome and its horizon", ["methods"], "Say how and when it was assessed, and why it was chosen."),
    Item("8b", "Who assessed the outcome"),
    Item("8c", "Blinding of the outcome's assessment"),
    Item("9a", "How the candidate predictors were chosen", only=DEVELOPMENT),
    Item("9b", "Definitions of the predictors", ["characteristics"], "Say how and when each was measured."),
    Item("9c", "Who assessed the predictors"),
    Item("10", "Reasons for the study's size", ["flow"], "Justify it. Only the counts are given."),
    Item("11", "Missing data", ["methods", "flow", "missing"]),
    Item("12a", "Which data served which purpose", ["methods"], only=DEVELOPMENT),
    Item("12b", "The form in which predictors entered", ["methods"], only=DEVELOPMENT),
    Item("12c", "Kind of model, tuning and internal validation", ["methods"], "Say why this kind.", DEVELOPMENT),
    Item("12d", "Methods for differences between clusters", ["cluster_methods"]),
    Item("12e", "Measures and plots of performance", ["methods"]),
    Item("12f", "Methods of updating", ["updating_methods"], only=EVALUATION),
    Item("12g", "How the predictions were computed", ["methods"], only=EVALUATION),
    Item("13", "Class imbalance", ["methods"]),
    Item("14", "Fairness", ["subgroups"], "Say which groups matter, and what was done for them."),
    Item("15", "The model's output, and any thresholds", ["methods"], "Give reasons for any threshold.", DEVELOPMENT),
    Item("16", "How development and evaluation data differ", ["cohorts"], "Compare settings and definitions."),
    Item("17", "Ethical approval and consent"),
    Item("18a", "Funding"),
    Item("18b", "Conflicts of interest"),
    Item("18c", "Protocol"),
    Item("18d", "Registration"),
    Item("18e", "Access to the data"),
    Item("18f", "Access to the code", ["methods"], "Say where readers can get the run's notebook and parameters."),
    Item("19", "Involvement of patients and the public"),
    Item("20a", "Flow of patients", ["flow", "incidence"], "Add those who never reached the data file."),
    Item("20b", "The patients' characteristics", ["characteristics", "learning_characteristics"]),
    Item("20c", "Comparison with the development data", ["cohorts"], only=EVALUATION),
    Item("21", "Patients and events in each analysis", ["results", "flow", "performance"]),
    Item("22", "The full model", _MODEL, "State any limits on its use.", DEVELOPMENT),
    Item("23a", "Performance with intervals, also in subgroups", _PERFORMANCE),
    Item("23b", "Differences in performance between clusters", ["centres"]),
    Item("24", "Results of updating", ["updating"], "Check an updated model in other patients.", EVALUATION),
    Item("25", "Interpretation"),
    Item("26", "Limitations"),
    Item("27a", "Poor or missing inputs when the model is used", ["methods"], "Advise its users.", DEVELOPMENT),
    Item("27b", "What users must do, and know", only=DEVELOPMENT),
    Item("27c", "Further research"),
)


def checklist(places: Mapping[str, Sequence[str]], purposes: Sequence[str]) -> Table:
    """`places` tells where the manuscript treats each topic, and `purposes` what the study did."""
    rows = [[item.number, item.subject, *_answer(item, places, purposes)] for item in ITEMS]
    caption = (
        "Items of TRIPOD+AI (Collins et al., BMJ 2024;385:e078378), in short descriptions that do not replace the "
        "statement's own. An open item is one that this analysis cannot answer. Development items concern a study that "
        "builds a model, and evaluation items one that tests a finished model in other patients."
    )
    return Table("checklist", ["Item", "Subject", "Where it is answered", "Left to the authors"], rows, caption)


def _answer(item: Item, places: Mapping[str, Sequence[str]], purposes: Sequence[str]) -> tuple[str, str]:
    if item.only is not None and item.only not in purposes:
        return f"Not applicable ({item.only} only)", ""
    found: list[str] = []
    for topic in item.topics:
        found += places.get(topic, [])
    if not found:
        return "", OPEN
    return ", ".join(dict.fromkeys(found)), item.rest
