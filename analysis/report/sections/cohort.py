"""Who is in a cohort, how its file was read, and what happened to the patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.command.run import Run
from analysis.data.cohort import Cohort
from analysis.model.formula.terms import formula_columns
from analysis.plots import panels as plots
from analysis.report.numbers import count, fixed, percent, percent1, significant

_UNFOLDED_ROWS = 25


def cohort(run: Run, everyone: Cohort, used: Cohort, formula: str | None, name: str = "cohort") -> None:
    """`used` are the patients of `everyone` who have every covariate."""
    left_out = len(everyone) - len(used)
    censored, events, competing = used.counts()[:, :-1].sum(axis=1).tolist()
    later = int(used.counts()[:, -1].sum())
    outcomes = {"event": events, "competing": competing, "censored": censored, "beyond_horizon": later}
    run.summary[name] = {"patients": len(used), "excluded": left_out, **outcomes}
    exclusion = f"Missing covariates excluded {left_out:,}, leaving {len(used):,}."
    run.say(
        name,
        f"{everyone.table.name} holds {count(len(everyone), 'patient')}{', all synthetic' * run.synthetic}. "
        f"{exclusion if left_out else 'None was excluded.'} Up to {run.period} {used.horizon}, follow-up "
        f"ended with {run.event} for {events:,} ({percent1(events / len(used))}), with {run.competing} for "
        f"{competing:,} and by censoring for {censored:,}."
        + f" The other {later:,} were followed for longer, and count as event-free throughout."
        * bool(later),
    )
    settings = run.settings
    source = f"the column {settings.time!r}"
    if settings.start:
        source = f"the time from {settings.start!r} to {settings.end!r}"
    width = f", in periods of length {used.interval:g}" if used.interval else ""
    run.say(f"{name}_reading", " ".join([*everyone.notes, f"Follow-up is {source}{width}."]), "How it was read.")
    run.warn(everyone.warnings)
    if everyone.codes is not None:
        caption = "The event codes in the file and what each was taken as, before the horizon and exclusions."
        run.table(f"{name}_codes", everyone.codes, caption, everyone.codes.rename(columns=str.capitalize))
    if formula and (rows := list(_characteristics(used, formula))):
        _characteristics_table(run, name, pd.DataFrame(rows))


def _characteristics(cohort: Cohort, formula: str) -> Iterator[dict[str, object]]:
    for column in formula_columns(formula):
        cells = cohort.table.column(column, as_codes=True)
        if cells.dtype.kind != "f":
            for level, patients in cells.value_counts(sort=False).items():
                if patients:
                    yield {
                        "column": column,
                        "level": level,
                        "patients": patients,
                        "share": patients / len(cells),
                    }
        elif cells.isin([0, 1]).all():
            yield {"column": column, "patients": cells.sum(), "share": cells.mean()}
        else:
            quartiles = zip(
                ("lower_quartile", "median", "upper_quartile"), cells.quantile([0.25, 0.5, 0.75]), strict=True
            )
            yield {"column": column, **dict(quartiles)}


def _characteristics_table(run: Run, name: str, frame: pd.DataFrame) -> None:
    lines = []
    for row in frame.to_dict("records"):
        label = run.label(row["column"]) + ("" if pd.isna(row.get("level")) else f": {row['level']}")
        if pd.isna(row.get("median")):
            lines.append((label, f"{row['patients']:,.0f} ({percent(row['share'])})"))
        else:
            values = [row[key] for key in ("median", "lower_quartile", "upper_quartile")]
            are_whole = all(float(value).is_integer() for value in values)
            middle, low, high = (fixed(value, 0) if are_whole else significant(value) for value in values)
            lines.append((label, f"{middle} ({low} to {high})"))
    shown = pd.DataFrame(lines, columns=["Covariate", "Patients (%), or median (quartiles)"])
    fold = "The covariates" if len(shown) > _UNFOLDED_ROWS or name != "cohort" else None
    run.table(f"{name}_covariates", frame, "The covariates of the patients analysed.", shown, fold)


def incidence(run: Run, curves: pd.DataFrame) -> None:
    """`curves` come from `aalen_johansen`."""
    figure, axes = plots.panels(2, height=2.7)
    for panel, column, title in zip(axes, ("event", "competing"), (run.event, run.competing), strict=True):
        plots.steps(panel, curves[column], color=plots.BLUE)
        panel.set(title=plots.short(plots.sentence(title)), xlabel=plots.sentence(run.period), ylim=(0, None))
        plots.as_percent(panel.yaxis)
    axes[0].set_ylabel("Cumulative incidence")
    last = curves.iloc[-1]
    reached = (
        f"By {run.period} {len(curves)} it reaches {percent1(last['event'])} for {run.event} and "
        f"{percent1(last['competing'])} for {run.competing}."
    )
    caption = f"Cumulative incidence by the Aalen-Johansen method. {reached} The two panels' scales differ."
    run.figure("incidence", figure, caption, f"Two step curves of cumulative incidence. {reached}")
    some = curves.iloc[np.unique(np.linspace(0, len(curves) - 1, 12).round().astype(int))]
    shown = pd.DataFrame(
        {
            "Still followed": some["at_risk"],
            f"Incidence of {run.event}": some["event"].map(percent1),
            f"Incidence of {run.competing}": some["competing"].map(percent1),
        }
    ).rename_axis(plots.sentence(run.period))
    run.table("incidence", curves, "Patients followed, and cumulative incidence.", shown, "Numbers at risk")
