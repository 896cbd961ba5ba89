"""What `subcal validate` reads: the validation cohort, and the sources of its predictions."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

from analysis.base.errors import InputError, listing
from analysis.command.parameters import files_of
from analysis.command.run import Run
from analysis.data.cohort import Cohort
from analysis.data.predictions import read_each_model
from analysis.model.cause_specific.fitted import OwnModel, regression_of
from analysis.model.fitted import Model
from analysis.model.predictor import as_predictor, capabilities
from analysis.model.published.equation import read_equation
from analysis.model.published.recalibrated import without_update
from analysis.model.published.update import read_recalibration
from analysis.model.storage import Saved, load_model
from analysis.report.sections.origin import PredictionSource

_FITTED_NAME = "Fitted model"


def read_sources(run: Run) -> tuple[Cohort, list[PredictionSource]]:
    """The validation cohort, and each model, equation and table that the run's parameters name, in that order."""
    settings = run.settings
    models = [(Path(file), load_model(file)) for file in files_of(run.parameters, "model")]
    equations = [(Path(file), read_equation(file)) for file in files_of(run.parameters, "equation")]
    for _, equation in equations:
        run.further_times += equation.time_names

    sources = []
    if settings.learning:
        learning, cohort = run.read_both()
        fitted = run.fit(learning)
        censoring = capabilities(fitted).censoring
        file = Path(settings.learning)
        sources.append(PredictionSource(_FITTED_NAME, file, fitted, cohort.horizon, censoring, learning=learning))
    elif models:
        cohort = run.read_for(_regression(models[0][1]))
    else:
        cohort = run.read()

    for file, model in models:
        regression = _regression(model)
        run.page.synthetic |= regression.learning.synthetic
        censoring = regression.censoring
        sources.append(PredictionSource(file.stem, file, model, cohort.horizon, censoring))
    for file, equation in equations:
        timed = equation.on_clock(cohort.clock)
        sources.append(PredictionSource(file.stem, file, timed, cohort.horizon, settings.censoring, equation=timed))
    for table in files_of(run.parameters, "predictions"):
        sources += _tables(run, Path(table), cohort)

    if settings.recalibration:
        sources = [_recalibrated(sources, settings.recalibration, cohort)]
    return cohort, _named(sources, settings.source_names)


def _regression(saved: Saved) -> Model:
    """The part of any saved model that knows its periods and its learning sample."""
    return regression_of(cast(OwnModel, without_update(saved)))


def _tables(run: Run, file: Path, cohort: Cohort) -> Iterator[PredictionSource]:
    settings = run.settings
    is_cohorts_file = file.resolve() == Path(settings.data).resolve()
    readings = read_each_model(
        file,
        cohort,
        settings.prediction_kind,
        settings.id,
        sheet=settings.sheet if is_cohorts_file else None,
        encoding=settings.encoding,
        decimal=settings.decimal,
        times=settings.prediction_times,
        columns=settings.prediction_columns,
    )
    for name, reading in readings.items():
        predictor = as_predictor(reading.values, cohort)
        yield PredictionSource(
            name or file.stem, file, predictor, cohort.horizon, settings.censoring, note=reading.note
        )


def _recalibrated(sources: list[PredictionSource], file: str, cohort: Cohort) -> PredictionSource:
    if len(sources) > 1:
        raise InputError(
            f"A recalibration belongs to one source of predictions, and this run has {len(sources)}. To compare an "
            "updated source with others, save it first: read_recalibration(file).apply(source).save(new_file)."
        )
    source = sources[0]
    update = read_recalibration(file).for_predictions(cohort.clock, None)
    return replace(source, predictor=update.apply(source.predictor), update=update)


def _named(sources: list[PredictionSource], given: list[str] | None) -> list[PredictionSource]:
    """With the `given` names, or else with their own, which are numbered where two files have the same."""
    names = [source.name for source in sources]
    if given:
        if len(set(given)) != len(given) or len(given) != len(sources):
            raise InputError(f"source_names needs a name of its own for each source, in this order: {listing(names)}.")
        names = given
    elif len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, start=1)]
    return [replace(source, name=name) for source, name in zip(sources, names, strict=True)]
