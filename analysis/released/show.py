"""`analysis.report.show` of release 0.1. Its sections took the run, which stands in for their page."""

from typing import Any

from analysis.released.verdict import external_verdict, split_verdict  # noqa: F401
from analysis.report import present
from analysis.report.present import *  # noqa: F403
from analysis.report.sections import methods as wording


def split_scores(run: Any, study: Any, times: Any) -> None:  # type: ignore[no-redef]
    present.split_scores(run, study)


def simulation_design(run: Any, study: Any) -> None:  # type: ignore[no-redef]
    present.simulation_design(run, study, run.settings.patients)


def split_methods(run: Any, model: Any, study: Any, times: Any) -> None:
    fitted = wording.model_words(run, model, run.settings.smoothing)
    splits = wording.split_words(run.settings, model, study)
    wording.paragraph(run, run.analysed, fitted, splits, wording.risk_words(run, times), censoring=model.censoring)


def external_methods(run: Any, model: Any, times: Any) -> None:  # type: ignore[no-redef]
    present.external_methods(run, run.settings, run.analysed, model, times)
