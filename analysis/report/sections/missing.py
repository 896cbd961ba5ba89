"""Which covariates are missing, for whom, and what was done about it."""

import numpy as np
import pandas as pd

from analysis.data.cohort import Cohort
from analysis.data.outcomes import COMPETING, EVENT
from analysis.model.formula.terms import formula_columns
from analysis.report.numbers import fixed, percent, percent1, significant
from analysis.report.page import Page

# Dropping matters from this share of the patients or of the events.
_NOTABLE_LOSS = 0.05
_MOST_LEVELS = 10
# The means of fewer patients would give their values away.
_FEWEST_AVERAGED = 5


def missing(
    page: Page, everyone: Cohort, used: Cohort, formula: str | None, is_fitted_here: bool = True, name: str = "missing"
) -> None:
    """Shows nothing if no covariate is missing. `used` is `everyone` where the gaps are imputed."""
    covariates = everyone.data[formula_columns(formula or "1")]
    gaps = covariates.isna()
    lacks = gaps.any(axis=1).to_numpy()
    if not lacks.any():
        return
    is_imputed = len(used) == len(everyone)
    of_events = lacks[everyone.status == EVENT].mean()
    page.summary[name] = {"patients": int(lacks.sum()), "imputed": is_imputed}
    sentences = [
        f"{lacks.sum():,} of {len(lacks):,} patients ({percent(lacks.mean())}), with {percent(of_events)} of the "
        f"events, lack a covariate and were {'kept' if is_imputed else 'left out'}."
    ]
    if is_imputed:
        sentences.append(
            "Each gap was filled once, from the patient's other covariates and never from the outcome, as it would "
            "be at the bedside. That assumes that those covariates explain why a value is missing. The coefficients' "
            "intervals treat filled values as measured, so they can be too narrow: to report an effect, use "
            "multiple imputation."
        )
    elif max(lacks.mean(), of_events) >= _NOTABLE_LOSS:
        sentences.append("The results may not hold for such patients.")
        if is_fitted_here:
            sentences.append('To keep them, set missing="impute" (--missing impute).')
    page.say(name, " ".join(sentences), "Missing covariates.")

    counts = pd.DataFrame({"missing": gaps.sum(), "share": gaps.mean()}).rename_axis("column")[gaps.any()]
    shown = pd.DataFrame(
        {
            "Covariate": counts.index.map(page.label),
            "Missing": counts["missing"],
            "Share": counts["share"].map(percent1),
        }
    )
    with page.folded("What is missing, and for whom"):
        page.table(name, counts, "Missing values by covariate.", shown.reset_index(drop=True))
        if min(lacks.sum(), (~lacks).sum()) >= _FEWEST_AVERAGED:
            titles = ["Complete", "Imputed"] if is_imputed else ["Kept", "Left out"]
            _compare(page, f"{name}_comparison", _described(page, everyone, covariates), lacks, titles)


def _described(page: Page, everyone: Cohort, covariates: pd.DataFrame) -> pd.DataFrame:
    """Outcomes and covariates as numbers, with a 0/1 column for each common category."""
    endings = {page.event: EVENT, page.competing: COMPETING}
    columns = {f"Ended with {name}": 1.0 * (everyone.status == status) for name, status in endings.items()}
    for name, cells in covariates.items():
        if cells.dtype.kind == "f":
            columns[page.label(str(name))] = cells.to_numpy()
        else:
            for level in cells.value_counts().index[:_MOST_LEVELS]:
                columns[f"{page.label(str(name))}: {level}"] = np.where(cells.isna(), np.nan, cells == level)
    return pd.DataFrame(columns)


def _compare(page: Page, key: str, values: pd.DataFrame, lacks: np.ndarray, titles: list[str]) -> None:
    incomplete = values[lacks].mean().where(values[lacks].count() >= _FEWEST_AVERAGED)
    table = pd.DataFrame({"complete": values[~lacks].mean(), "incomplete": incomplete}).rename_axis("of")
    table["difference_in_sd"] = (table["incomplete"] - table["complete"]) / values.std()
    rows = [
        (name, *map(percent1 if values[name].dropna().isin([0, 1]).all() else significant, means), fixed(difference))
        for name, *means, difference in table.itertuples()
    ]
    caption = (
        f"Means and shares of the known values, where at least {_FEWEST_AVERAGED} are known. A difference above 0.2 "
        "standard deviations is worth a look."
    )
    page.table(key, table, caption, pd.DataFrame(rows, columns=["", *titles, "Difference in SD"]))
