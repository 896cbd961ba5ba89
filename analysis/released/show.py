"""`analysis.report.show` of release 0.1. Its sections took the run in place of its page."""

import pandas as pd

from analysis.model.fitted import Model
from analysis.paper.simulation import Simulation
from analysis.released.run import Run
from analysis.released.verdict import external_verdict, split_verdict  # noqa: F401
from analysis.report import present
from analysis.report.present import *  # noqa: F403
from analysis.report.sections import methods as wording


def split_scores(run: Run, study: pd.DataFrame, times: list[int]) -> None:  # type: ignore[no-redef]
    present.split_scores(run.page, study)


def simulation_design(run: Run, study: Simulation) -> None:  # type: ignore[no-redef]
    present.simulation_design(run.page, study, run.settings.patients)


def split_methods(run: Run, model: Model, study: pd.DataFrame, times: list[int]) -> None:
    fitted = wording.model_words(run.page, model, run.settings.smoothing)
    splits = wording.split_words(run.settings, model, study)
    wording.paragraph(
        run.page, run.analysed, fitted, splits, wording.risk_words(run.page, times), censoring=model.censoring
    )


def external_methods(run: Run, model: Model | None, times: list[int]) -> None:  # type: ignore[no-redef]
    present.external_methods(run.page, run.settings, run.analysed, model, times)
