"""Which covariates are missing, for whom, and what was done about it."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.model.formula.terms import formula_columns
from analysis.model.missing.imputing import ImputedCohort
from analysis.report.numbers import fixed, percent, percent1, significant
from analysis.report.page import Page

# Dropping matters from this share of the patients or of the events.
_NOTABLE_LOSS = 0.05
_MOST_LEVELS = 10
# The means of fewer patients would give their values away.
_FEWEST_AVERAGED = 5


def missing(
    page: Page,
    everyone: Cohort,
    used: Cohort,
    formula: str | None,
    is_fitted_here: bool = True,
    name: str = "missing",
    *,
    imputations: int | None = None,
) -> None:
    """Shows nothing if no covariate is missing.

    `used` is `everyone` where the gaps are imputed. `imputations` is the number of copies that a fit drew for itself.
    """
    covariates = everyone.data[formula_columns(formula or "1")]
    gaps = covariates.isna()
    is_incomplete = gaps.any(axis=1).to_numpy()
    if not is_incomplete.any():
        return
    is_imputed = len(used) == len(everyone)
    copies = len(everyone.imputations) or imputations
    page.summary[name] = {"patients": int(is_incomplete.sum()), "imputed": is_imputed, "imputations": copies}

    share = is_incomplete.mean()
    share_of_events = is_incomplete[everyone.status == EVENT].mean()
    sentences = [
        f"{is_incomplete.sum():,} of {len(everyone):,} patients ({percent(share)}), with {percent(share_of_events)} "
        f"of the events, lack a covariate and were {'kept' if is_imputed else 'left out'}."
    ]
    if is_imputed:
        sentences.append(_how_imputed(everyone, copies))
    elif max(share, share_of_events) >= _NOTABLE_LOSS:
        sentences.append("The results may not hold for such patients.")
    page.say(name, " ".join(sentences), "Missing covariates.")
    if not is_imputed and max(share, share_of_events) >= _NOTABLE_LOSS:
        page.say(f"{name}_advice", _advice(is_fitted_here))

    with page.folded("What is missing, and for whom"):
        _counts(page, name, gaps)
        if min(is_incomplete.sum(), (~is_incomplete).sum()) >= _FEWEST_AVERAGED:
            titles = ["Complete", "Imputed"] if is_imputed else ["Kept", "Left out"]
            _compare(page, f"{name}_comparison", _described(page, everyone, covariates), is_incomplete, titles)


def multiple_imputation_words(cohort: Cohort, copies: int) -> str:
    """Sentences for a methods paragraph."""
    pooling = "Each copy was analysed, and the results were pooled by Rubin's rules."
    if cohort.imputations and not isinstance(cohort, ImputedCohort):
        return f"Missing covariates had been imputed {copies} times with other software. {pooling}"
    return (
        f"Missing covariates were imputed {copies} times by chained equations, from the other covariates, the type of "
        "event and the cumulative subdistribution hazard at the patient's time (after Bonneville et al., 2024). This "
        f"assumes that values are missing at random, given those. {pooling}"
    )


def _how_imputed(cohort: Cohort, copies: int | None) -> str:
    if copies:
        return f"{multiple_imputation_words(cohort, copies)} The results hold for patients with complete covariates."
    return (
        "Each gap was filled once, from the patient's other covariates and never from the outcome, as it would be at "
        "the bedside. That assumes that those covariates explain why a value is missing. The coefficients' intervals "
        "treat filled values as measured, so they can be too narrow. To report an effect, use multiple imputation."
    )


def _advice(is_fitted_here: bool) -> str:
    advice = 'To keep them, set missing="multiple" (--missing multiple).'
    if is_fitted_here:
        advice += ' If values will also be missing where the model is used, set missing="impute".'
    return advice


def _counts(page: Page, name: str, gaps: pd.DataFrame) -> None:
    counts = pd.DataFrame({"missing": gaps.sum(), "share": gaps.mean()})
    counts = counts[gaps.any()].rename_axis("column")
    shown = pd.DataFrame(
        {
            "Covariate": counts.index.map(page.label),
            "Missing": counts["missing"],
            "Share": counts["share"].map(percent1),
        }
    )
    page.table(name, counts, "Missing values by covariate.", shown.reset_index(drop=True))


def _described(page: Page, everyone: Cohort, covariates: pd.DataFrame) -> pd.DataFrame:
    """Outcomes and covariates as numbers, with a 0/1 column for each common category."""
    columns = {
        f"Ended with {page.event}": 1.0 * (everyone.status == EVENT),
        f"Ended with {page.competing}": 1.0 * (everyone.status == COMPETING),
    }
    for name, cells in covariates.items():
        label = page.label(str(name))
        if cells.dtype.kind == "f":
            columns[label] = cells.to_numpy()
            continue
        for level in cells.value_counts().index[:_MOST_LEVELS]:
            columns[f"{label}: {level}"] = np.where(cells.isna(), np.nan, cells == level)
    return pd.DataFrame(columns)


def _compare(page: Page, key: str, values: pd.DataFrame, is_incomplete: np.ndarray, titles: list[str]) -> None:
    of_incomplete = values[is_incomplete]
    means = {
        "complete": values[~is_incomplete].mean(),
        "incomplete": of_incomplete.mean().where(of_incomplete.count() >= _FEWEST_AVERAGED),
    }
    table = pd.DataFrame(means).rename_axis("of")
    table["difference_in_sd"] = (table["incomplete"] - table["complete"]) / values.std()

    rows = []
    for name, complete, incomplete, difference in table.itertuples():
        is_share = values[name].dropna().isin([0, 1]).all()
        style = percent1 if is_share else significant
        rows.append((name, style(complete), style(incomplete), fixed(difference)))
    caption = (
        f"Means and shares of the known values, where at least {_FEWEST_AVERAGED} are known. A difference above 0.2 "
        "standard deviations (SD) is worth a look."
    )
    page.table(key, table, caption, pd.DataFrame(rows, columns=["", *titles, "Difference in SD"]))
