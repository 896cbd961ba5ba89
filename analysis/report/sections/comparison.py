"""Several formulas on the same splits."""

import pandas as pd

from analysis.plots.labels import ESTIMATE_NAMES, MEASURE_NAMES
from analysis.report.numbers import count, fixed, percent, spans
from analysis.report.page import Page
from analysis.studies.comparison import Comparison


def _measure_name(page: Page, measure: str) -> str:
    name, _, time = measure.rpartition("_")
    return ESTIMATE_NAMES.get(measure) or f"{MEASURE_NAMES[name]}, {page.period} {time}"


def comparison(page: Page, result: Comparison) -> None:
    page.record.table("comparison_splits", result.splits, in_json=False)
    studies = dict(list(result.splits.groupby("formula", sort=False)))
    main = next(iter(studies))
    page.say(
        "comparison",
        f"Each other formula ran on the same splits as the main one, of the {count(result.patients, 'patient')} "
        "who have the covariates of all. The intervals allow roughly for the overlap of splits.",
        "Other formulas.",
    )
    for number, formula in enumerate(list(studies)[1:], start=1):
        table = result.differences.loc[formula]
        pair = [studies[key].droplevel("formula")[table.index] for key in (main, formula)]
        both = pair[0].notna() & pair[1].notna()
        table = table.assign(formula=formula, main=pair[0][both].mean(), other=pair[1][both].mean())
        shown = pd.DataFrame(
            {
                "Main": table["main"].map(_four),
                "Other": table["other"].map(_four),
                "Other − main (95% interval)": spans(table, "difference", _four),
                "Splits with other higher": table["share_higher"].map(percent),
                "Pairs": table["pairs"],
            }
        ).rename(lambda measure: _measure_name(page, measure))
        clear = shown.index[(table["lower"] > 0) | (table["upper"] < 0)]
        finding = f"Its interval excludes 0 for: {'; '.join(clear)}." if len(clear) else "No interval excludes 0."
        page.say(f"comparison_{number}", finding, f"{formula}:")
        caption = "Means over the splits in which both formulas have the measure."
        page.table(f"comparison_{number}", table, caption, shown.rename_axis("Measure"), "The paired differences")


def _four(value: float) -> str:
    return fixed(value, 4)
