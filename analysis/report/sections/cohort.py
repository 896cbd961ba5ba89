"""Who is in a cohort, how its file was read, and what happened to the patients."""

import numpy as np
import pandas as pd

from analysis import plots
from analysis.base.errors import listing
from analysis.data.cohort import Cohort
from analysis.data.outcomes import CENSORED
from analysis.model.formula.terms import formula_columns, formula_factors
from analysis.plots.labels import Labels, LabelsLike, sentence
from analysis.report.numbers import count, percent1
from analysis.report.page import Page
from analysis.report.sections.characteristics import QUARTILES, as_shown, characteristics, outcome_title
from analysis.weights.censoring import departures

_UNFOLDED_ROWS = 25
_MOST_TIMES_SHOWN = 12


def cohort(
    page: Page, everyone: Cohort, used: Cohort, formula: str | None, name: str = "cohort", censoring: str = ""
) -> None:
    """`used` are the patients of `everyone` who have every covariate. `censoring` names the estimator of G."""
    counts = _counts(everyone, used)
    page.summary[name] = counts
    page.say(name, _in_words(page, everyone, used))
    page.say(f"{name}_reading", " ".join([*everyone.notes, _source_words(used)]), "How it was read.")
    if departures(used) or used.cluster:
        page.say(f"{name}_design", " ".join(design_words(page, used, censoring)), "The study's design.")
    columns = formula_columns(formula or "1")
    page.warn(everyone.cautions(columns))
    if everyone.codes is not None:
        caption = "The event codes in the file and what each was taken as, before the horizon and exclusions."
        page.table(f"{name}_codes", everyone.codes, caption, everyone.codes.rename(columns=str.capitalize))

    flow = pd.DataFrame({"step": list(counts), "patients": list(counts.values())})
    caption = "The flow of patients. Percentages are of those analysed."
    page.table(f"{name}_flow", flow, caption, flow_table(everyone, used, page.labels), fold="The flow of patients")
    if formula and columns:
        _characteristics(page, everyone, used, formula, name)


def _counts(everyone: Cohort, used: Cohort) -> dict[str, int]:
    by_status_and_period = used.counts()
    censored, events, competing = by_status_and_period[:, :-1].sum(axis=1).tolist()
    return {
        "patients": len(used),
        "excluded": len(everyone) - len(used),
        "event": events,
        "competing": competing,
        "censored": censored,
        "beyond_horizon": int(by_status_and_period[:, -1].sum()),
    }


def _in_words(page: Page, everyone: Cohort, used: Cohort) -> str:
    counts = _counts(everyone, used)
    synthetic = ", all synthetic" if page.synthetic else ""
    sentences = [f"{everyone.table.name} holds {count(len(everyone), 'patient')}{synthetic}."]
    if counts["excluded"]:
        sentences.append(f"Missing covariates excluded {counts['excluded']:,}, leaving {len(used):,}.")
    else:
        sentences.append("None was excluded.")
    sentences.append(
        f"Up to {page.time(used.horizon)}, follow-up ended with {page.event} for {counts['event']:,} "
        f"({percent1(counts['event'] / len(used))}), with {page.competing} for {counts['competing']:,} and by "
        f"censoring for {counts['censored']:,}."
    )
    if counts["beyond_horizon"]:
        sentences.append(
            f"The other {counts['beyond_horizon']:,} were followed for longer, and count as event-free throughout."
        )
    return " ".join(sentences)


def _source_words(cohort: Cohort) -> str:
    source = f"Follow-up and its outcome come from the columns {listing(cohort.outcome_columns)}"
    if cohort.time_unit:
        return f"{source}. Times are in {cohort.time_unit}, and were grouped into periods of {cohort.clock.label(1)}."
    return f"{source}, in periods of length {cohort.interval:g}." if cohort.interval else f"{source}."


def flow_table(everyone: Cohort, used: Cohort, labels: LabelsLike = None) -> pd.DataFrame:
    """From all patients to those analysed, and how their follow-up ended, as text."""
    names = Labels.of(labels, used)
    counts = _counts(everyone, used)
    horizon = names.time(used.horizon)
    endings = {
        f"{outcome_title(names.event)} by {horizon}": counts["event"],
        f"{outcome_title(names.competing)} by {horizon}": counts["competing"],
        f"Censored by {horizon}": counts["censored"],
        f"Followed beyond {horizon} without an event": counts["beyond_horizon"],
    }
    lines = [
        ("In the cohort", f"{len(everyone):,}"),
        ("Excluded for a missing predictor", f"{counts['excluded']:,}"),
        ("Analysed", f"{len(used):,}"),
    ]
    for ending, patients in endings.items():
        lines.append((ending, f"{patients:,} ({percent1(patients / max(len(used), 1))})"))
    return pd.DataFrame(lines, columns=["Step", "Patients"])


def design_words(page: Page, cohort: Cohort, censoring: str) -> list[str]:
    """Sentences that say how the patients were observed, and how the weights allow for that."""
    design = cohort.design
    sentences = []
    has_exact_times = design.time is not None
    if design.options.get("partial_periods") == "complete" or (has_exact_times and censoring == "life-table"):
        sentences.append("A patient who was censored inside a period counted as event-free through all of it.")
    elif has_exact_times:
        sentences.append("Censoring weights used the exact times, which allows for censoring inside a period.")
    if design.entry is not None:
        sentences.append(
            f"Entry was delayed for {count(int((design.entry > 0).sum()), 'patient')}, who were at risk only from "
            "then on; entry was assumed to be independent of the outcome."
        )
    if design.weight is not None:
        sentences.append("Estimates used sampling weights; counts of patients and events are unweighted.")
    if design.cluster is not None:
        clusters = count(len(np.unique(design.cluster)), "cluster")
        sentences.append(
            f"The patients formed {clusters} ({page.label(str(cohort.cluster))}), and only different clusters were "
            "assumed to be independent."
        )
    censoring_by = design.options.get("censoring_by")
    if censoring_by:
        given = ", ".join(map(page.label, censoring_by))
        sentences.append(f"Censoring was allowed to depend on {given}, and assumed to be otherwise independent.")
    else:
        sentences.append("Censoring was assumed to be independent of covariates and outcome.")
    return sentences


def _characteristics(page: Page, everyone: Cohort, used: Cohort, formula: str, name: str) -> None:
    """Table 1 is of all patients, so that it can count the gaps. Those analysed also get a file of their own."""
    columns = formula_columns(formula)
    categories = [
        factor.tree for factor in formula_factors(formula) if factor.basis == "C" and isinstance(factor.tree, str)
    ]
    described = characteristics(everyone, columns, categories)
    shown = as_shown(described, everyone, page.labels)
    caption = (
        f"The patients' characteristics, by how follow-up had ended at {page.time(everyone.horizon)}. Values are "
        "patients (%) or the median (quartiles)."
    )
    if np.any(everyone.status == CENSORED):
        caption += " Those with neither event were censored or followed for longer."
    if (described["kind"] == "missing").any():
        caption += " Medians and the percentages of categories are of the known values."
    if len(used) < len(everyone):
        caption += f" The table includes the {len(everyone) - len(used):,} who were excluded for a missing predictor."
    fold = "The patients' characteristics" if len(shown) > _UNFOLDED_ROWS or name != "cohort" else None
    page.table(f"{name}_characteristics", described, caption, shown, fold)
    page.record.table(f"{name}_covariates", _covariates(used, columns))


def _covariates(cohort: Cohort, columns: list[str]) -> pd.DataFrame:
    """Counts of categories and of 0/1 columns, and the quartiles of all other numbers, without regard to outcome."""
    rows: list[dict[str, object]] = []
    for column in columns:
        cells = cohort.table.column(column, as_codes=True).dropna()
        if cells.dtype.kind != "f":
            counts = cells.value_counts(sort=False)
            for level, patients in counts[counts > 0].items():
                rows.append({"column": column, "level": level, "patients": patients, "share": patients / len(cells)})
        elif cells.isin([0, 1]).all():
            rows.append({"column": column, "patients": cells.sum(), "share": cells.mean()})
        else:
            quartiles = dict(zip(QUARTILES, cells.quantile(list(QUARTILES.values())), strict=True))
            rows.append({"column": column, **quartiles})
    return pd.DataFrame(rows)


def _shown_periods(page: Page, horizon: int) -> list[int]:
    """At most a dozen periods, at round times if the unit is known, and always the last."""
    periods = page.labels.clock.round_periods(horizon)
    step = -(-len(periods) // _MOST_TIMES_SHOWN)
    return sorted({*periods[step - 1 :: step], horizon})


def incidence(page: Page, curves: pd.DataFrame) -> None:
    """`curves` come from `aalen_johansen`."""
    last = curves.iloc[-1]
    reached = (
        f"{page.by_time(len(curves))} it reaches {percent1(last['event'])} for {page.event} and "
        f"{percent1(last['competing'])} for {page.competing}."
    )
    caption = f"Cumulative incidence by the Aalen-Johansen method. {reached} The two panels' scales differ."
    description = f"Two step curves of cumulative incidence. {reached}"
    with page.drawing("incidence", caption, description, 2, height=2.7) as axes:
        plots.incidence(curves, axes[0], of="event", labels=page.labels)
        plots.incidence(curves, axes[1], of="competing", labels=page.labels).set_ylabel("")
    some = curves.loc[_shown_periods(page, len(curves))]
    shown = pd.DataFrame(
        {
            "Time": [sentence(page.time(period)) for period in some.index],
            "Still followed": some["at_risk"].to_numpy(),
            f"Incidence of {page.event}": some["event"].map(percent1).to_numpy(),
            f"Incidence of {page.competing}": some["competing"].map(percent1).to_numpy(),
        }
    )
    caption = "Cumulative incidence, and the patients who were still followed in the period that ends at each time."
    page.table("incidence", curves, caption, shown, "Numbers at risk")
