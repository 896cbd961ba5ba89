"""What `subcal validate` reads: the validation cohort, and the source of its predictions."""

from dataclasses import replace
from pathlib import Path

from analysis.command.run import Run
from analysis.data.cohort import Cohort
from analysis.data.predictions import read_with_note
from analysis.model.fitting import fit
from analysis.model.predictor import as_predictor
from analysis.model.published.equation import read_equation
from analysis.model.published.update import read_recalibration
from analysis.model.storage import load_model
from analysis.report.sections.origin import PredictionSource


def read_source(run: Run) -> tuple[Cohort, PredictionSource]:
    """The validation cohort, and the model, equation or table that the run's parameters name."""
    settings = run.settings
    if settings.learning:
        learning, cohort = run.read_both()
        model = fit(learning, settings.formula, **run.fit_options)
        name = Path(settings.learning).name
        return cohort, PredictionSource(name, model, cohort.horizon, model.censoring, learning=learning)
    if settings.model:
        model = load_model(settings.model)
        cohort = run.read_for(model)
        return cohort, PredictionSource(Path(settings.model).name, model, cohort.horizon, model.censoring)

    update = read_recalibration(settings.recalibration) if settings.recalibration else None
    if settings.equation:
        equation = read_equation(settings.equation)
        cohort = run.read(horizon=settings.horizon or equation.horizon)
        name = Path(settings.equation).name
        source = PredictionSource(name, equation, cohort.horizon, settings.censoring, equation=equation)
        if update:
            source = replace(source, predictor=equation.updated(update), update=update)
        return cohort, source

    cohort = run.read()
    values, note = read_with_note(
        settings.predictions,
        cohort,
        settings.prediction_kind,
        settings.id,
        settings.prediction_times,
        encoding=settings.encoding,
        decimal=settings.decimal,
    )
    predictor = as_predictor(update.apply(values) if update else values, cohort)
    name = Path(settings.predictions).name
    return cohort, PredictionSource(name, predictor, cohort.horizon, settings.censoring, note=note, update=update)
