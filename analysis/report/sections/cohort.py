"""Who is in a cohort, how its file was read, and what happened to the patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis import plots
from analysis.base.errors import listing
from analysis.data.cohort import Cohort
from analysis.model.formula.terms import formula_columns
from analysis.plots.labels import sentence
from analysis.report.numbers import count, fixed, percent, percent1, significant
from analysis.report.page import Page
from analysis.weights.censoring import departures

_UNFOLDED_ROWS = 25


def cohort(
    page: Page, everyone: Cohort, used: Cohort, formula: str | None, name: str = "cohort", censoring: str = ""
) -> None:
    """`used` are the patients of `everyone` who have every covariate. `censoring` names the estimator of G."""
    left_out = len(everyone) - len(used)
    censored, events, competing = used.counts()[:, :-1].sum(axis=1).tolist()
    later = int(used.counts()[:, -1].sum())
    outcomes = {"event": events, "competing": competing, "censored": censored, "beyond_horizon": later}
    page.summary[name] = {"patients": len(used), "excluded": left_out, **outcomes}
    synthetic = ", all synthetic" if page.synthetic else ""
    sentences = [
        f"{everyone.table.name} holds {count(len(everyone), 'patient')}{synthetic}.",
        f"Missing covariates excluded {left_out:,}, leaving {len(used):,}." if left_out else "None was excluded.",
        f"Up to {page.period} {used.horizon}, follow-up ended with {page.event} for {events:,} "
        f"({percent1(events / len(used))}), with {page.competing} for {competing:,} and by censoring for {censored:,}.",
    ]
    if later:
        sentences.append(f"The other {later:,} were followed for longer, and count as event-free throughout.")
    page.say(name, " ".join(sentences))
    width = f", in periods of length {used.interval:g}" if used.interval else ""
    source = f"Follow-up and its outcome come from the columns {listing(used.outcome_columns)}{width}."
    page.say(f"{name}_reading", " ".join([*everyone.notes, source]), "How it was read.")
    if departures(used):
        page.say(f"{name}_design", " ".join(design_words(page, used, censoring)), "The study's design.")
    page.warn(everyone.cautions(formula_columns(formula or "1")))
    if everyone.codes is not None:
        caption = "The event codes in the file and what each was taken as, before the horizon and exclusions."
        page.table(f"{name}_codes", everyone.codes, caption, everyone.codes.rename(columns=str.capitalize))
    if formula and (rows := list(_characteristics(used, formula))):
        _characteristics_table(page, name, pd.DataFrame(rows))


def design_words(page: Page, cohort: Cohort, censoring: str) -> list[str]:
    """Sentences that say how the patients were observed, and how the weights allow for that."""
    design, options, sentences = cohort.design, cohort.design.options, []
    if options.get("partial_periods") == "complete" or (design.time is not None and censoring == "life-table"):
        sentences.append("A patient who was censored inside a period counted as event-free through all of it.")
    elif design.time is not None:
        sentences.append("Censoring weights used the exact times, which allows for censoring inside a period.")
    if design.entry is not None:
        sentences.append(
            f"Entry was delayed for {count(int((design.entry > 0).sum()), 'patient')} (column {options['entry']!r}), "
            "who were at risk only from then on; entry was assumed to be independent of the outcome."
        )
    if design.weight is not None:
        sentences.append(
            f"Estimates used the case weights in column {options['weight']!r}; counts of patients and events "
            "are unweighted."
        )
    if columns := options.get("censoring_by"):
        given = ", ".join(map(page.label, columns))
        sentences.append(f"Censoring was allowed to depend on {given}, and assumed to be otherwise independent.")
    else:
        sentences.append("Censoring was assumed to be independent of covariates and outcome.")
    return sentences


def _characteristics(cohort: Cohort, formula: str) -> Iterator[dict[str, object]]:
    for column in formula_columns(formula):
        cells = cohort.table.column(column, as_codes=True).dropna()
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


def _characteristics_table(page: Page, name: str, frame: pd.DataFrame) -> None:
    lines = []
    for row in frame.to_dict("records"):
        label = page.label(row["column"]) + ("" if pd.isna(row.get("level")) else f": {row['level']}")
        if pd.isna(row.get("median")):
            lines.append((label, f"{row['patients']:,.0f} ({percent(row['share'])})"))
        else:
            values = [row[key] for key in ("median", "lower_quartile", "upper_quartile")]
            are_whole = all(float(value).is_integer() for value in values)
            middle, low, high = (fixed(value, 0) if are_whole else significant(value) for value in values)
            lines.append((label, f"{middle} ({low} to {high})"))
    shown = pd.DataFrame(lines, columns=["Covariate", "Patients (%), or median (quartiles)"])
    fold = "The covariates" if len(shown) > _UNFOLDED_ROWS or name != "cohort" else None
    page.table(f"{name}_covariates", frame, "The covariates of the patients analysed.", shown, fold)


def incidence(page: Page, curves: pd.DataFrame) -> None:
    """`curves` come from `aalen_johansen`."""
    last = curves.iloc[-1]
    reached = (
        f"By {page.period} {len(curves)} it reaches {percent1(last['event'])} for {page.event} and "
        f"{percent1(last['competing'])} for {page.competing}."
    )
    caption = f"Cumulative incidence by the Aalen-Johansen method. {reached} The two panels' scales differ."
    with page.drawing(
        "incidence", caption, f"Two step curves of cumulative incidence. {reached}", 2, height=2.7
    ) as axes:
        plots.incidence(curves, axes[0], of="event", labels=page.labels)
        plots.incidence(curves, axes[1], of="competing", labels=page.labels).set_ylabel("")
    some = curves.iloc[np.unique(np.linspace(0, len(curves) - 1, 12).round().astype(int))]
    shown = pd.DataFrame(
        {
            "Still followed": some["at_risk"],
            f"Incidence of {page.event}": some["event"].map(percent1),
            f"Incidence of {page.competing}": some["competing"].map(percent1),
        }
    ).rename_axis(sentence(page.period))
    page.table("incidence", curves, "Patients followed, and cumulative incidence.", shown, "Numbers at risk")
