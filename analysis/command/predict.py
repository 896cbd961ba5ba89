"""`subcal predict`: each patient's risk, from a saved model or an equation, as a CSV file."""

import filecmp
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.base.disk import user_path, write_text
from analysis.base.errors import InputError, SubcalWarning, warn_all
from analysis.command.parameters import Values
from analysis.command.settings import parse_given
from analysis.data.clock import Time
from analysis.data.cohort import Cohort
from analysis.data.files.cells import label
from analysis.data.files.rows import last_row_cautions
from analysis.data.files.table import read_table
from analysis.data.outcomes import CENSORED
from analysis.model.cause_specific.fitted import CauseSpecificModel
from analysis.model.fitted import Model
from analysis.model.predictor import capabilities
from analysis.model.published.equation import Equation, read_equation
from analysis.model.published.recalibrated import without_update
from analysis.model.shift import other_units
from analysis.model.storage import Saved, load_model
from analysis.report.folder import staged
from analysis.report.ledger import place_to_keep
from analysis.report.record import csv_text

_RISK_COLUMNS = ["risk", "risk_lower", "risk_upper"]


def predict_command(flags: Values) -> str:
    """Write the file, print any caution, and return a sentence on what was written."""
    settings = parse_given("predict", flags)
    out = _checked_out(settings["out"], inputs=[flags["model"], flags["data"]])
    with warnings.catch_warnings(record=True, action="always", category=SubcalWarning) as caught:
        predictor = _load(flags["model"])
        patients = _read_patients(flags["data"], predictor, settings)
        table = _risk_table(predictor, patients, settings)
    for caution in dict.fromkeys(str(warning.message) for warning in caught or []):
        print(f"Caution: {caution}", file=sys.stderr)

    _write(out, csv_text(table))
    kind = "synthetic patients" if patients.table.synthetic else "patients"
    summary = f"Wrote {out}, with the risks of {len(patients):,} {kind}."
    if table["risk_lower"].isna().all():
        summary += f" The limits are empty, because {Path(flags['model']).name} gives no standard errors."
    return summary


def _checked_out(path: str, inputs: list[str]) -> Path:
    out = user_path(path)
    if out.resolve() in [user_path(file).resolve() for file in inputs]:
        raise InputError(f"The risks would overwrite their input {out.name}. Choose another --out.")
    if out.is_dir() or out.suffix.lower() != ".csv":
        raise InputError(f"--out names the file to write, which must end in .csv, not {path!r}.")
    return out


def _load(path: str) -> Saved | Equation:
    endings = [ending.lower() for ending in Path(path).suffixes]
    if ".yaml" in endings or ".yml" in endings:
        return read_equation(path)
    if ".csv" in endings:
        raise InputError(f"{Path(path).name} is not a model. Name the model first: subcal predict MODEL DATA.")
    return load_model(path)


def _read_patients(path: str, predictor: Saved | Equation, settings: Values) -> Cohort:
    """The patients as a cohort in the predictor's periods. Their outcomes are not known, so all count as censored."""
    columns = capabilities(predictor).columns or []
    table = read_table(
        path,
        columns,
        sheet=settings["sheet"],
        encoding=settings["encoding"],
        decimal=settings["decimal"],
        missing_codes=_for_each_column(settings["missing_codes"] or [], columns),
    )
    count = len(table.frame)
    if count == 0:
        raise InputError(f"There are no patients in {table.name}. It needs a row for each.")
    warn_all([*table.cautions(columns), *last_row_cautions(table.frame)])
    for name in columns:
        table.check(name, as_codes=True)
    model = without_update(predictor)
    if isinstance(model, Model | CauseSpecificModel):
        warn_all(other_units(model.learning.moments, table))
    for note in table.notes:
        print(note)
    return Cohort(
        table,
        period=np.ones(count, dtype=np.intp),
        status=np.full(count, CENSORED, dtype=np.int8),
        horizon=predictor.horizon,
        interval=predictor.clock.interval,
        time_unit=predictor.clock.time_unit,
    )


def _for_each_column(missing_codes: list[str], columns: list[str]) -> list[str]:
    """Each code with its column, as in age=999. A general code would spare the columns that the table is read for."""
    codes = []
    for code in missing_codes:
        codes += [code] if "=" in code else [f"{column}={code}" for column in columns]
    return codes


def _risk_table(predictor: Saved | Equation, patients: Cohort, settings: Values) -> pd.DataFrame:
    """A row for each patient and time. Nothing of the patients is in it but their row numbers and, if asked, ids."""
    times = settings["times"] or [_last_time(predictor)]
    periods = predictor.clock.periods(times)
    who = pd.DataFrame({"row": patients.data.index})
    if settings["id"]:
        ids = patients.table.categories(settings["id"], as_written=True)
        is_taken = settings["id"] in ("row", "time", *_RISK_COLUMNS)
        who["id" if is_taken else settings["id"]] = ids.map(label, na_action="ignore").to_numpy()

    table = who.merge(pd.DataFrame({"time": times}), how="cross")
    table[_RISK_COLUMNS] = _risks(predictor, patients, periods, settings["cause"])
    return table


def _last_time(predictor: Saved | Equation) -> Time:
    clock = predictor.clock
    return clock.label(predictor.horizon) if clock.time_unit else predictor.horizon


def _risks(predictor: Saved | Equation, patients: Cohort, periods: list[int], cause: str | None) -> np.ndarray:
    """The risk and its two limits, with a row for each patient and period."""
    if isinstance(predictor, CauseSpecificModel):
        return predictor.predict_risk(patients, periods, cause)[_RISK_COLUMNS].to_numpy()
    if cause is not None:
        raise InputError("--cause needs a cause-specific model, as it was fitted. This one has a single event's risk.")
    if isinstance(predictor, Model):
        return predictor.predict_risk(patients, periods)[_RISK_COLUMNS].to_numpy()
    risks = predictor.predict_incidence(patients, periods).ravel()
    no_limit = np.full(len(risks), np.nan)
    return np.column_stack([risks, no_limit, no_limit])


def _write(out: Path, text: str) -> None:
    """A file that has this name and other contents is kept under a new one."""
    with staged(out.parent) as stage:
        new = stage / out.name
        write_text(new, text)
        try:
            if out.exists() and not filecmp.cmp(new, out, shallow=False):
                kept = out.replace(place_to_keep(out))
                print(f"The earlier {out.name} is kept as {kept}.", file=sys.stderr)
            new.replace(out)
        except OSError as error:
            raise InputError(f"Cannot replace {out}: {error.strerror}. Close it and rerun.") from None
