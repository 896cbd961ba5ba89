"""The covariates as another library's estimator takes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.base.errors import InputError, warn_all
from analysis.data.cohort import Cohort
from analysis.data.files.table import Table, read_table
from analysis.model.formula.design import Design
from analysis.model.formula.terms import complete_rows


def sum_of(columns: Sequence[str]) -> str:
    """The columns as a formula."""
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in columns)


@dataclass(frozen=True, eq=False)
class Features:
    """The `columns` as they are or, with a `design`, with a 0/1 column for each category but the first."""

    columns: list[str]
    design: Design | None = None

    def of(self, table: Table) -> pd.DataFrame:
        if self.design is None:
            return pd.DataFrame({name: table.column(name) for name in self.columns}).reset_index(drop=True)
        return pd.DataFrame(self.design.matrix(table).T, columns=[column.name for column in self.design.columns])

    def predict(
        self, patients: Cohort | pd.DataFrame, risks_of: Callable[[pd.DataFrame], np.ndarray], times: int
    ) -> np.ndarray:
        """Patients x times: `risks_of` the features of those who have every column, and NaN for the others."""
        if not isinstance(patients, Cohort | pd.DataFrame):
            raise InputError(f"Predictions need a cohort or a DataFrame, not a {type(patients).__name__}.")
        table = patients.table if isinstance(patients, Cohort) else read_table(patients, keep_empty_rows=True)
        is_complete = complete_rows(sum_of(self.columns), table)
        if not is_complete.all():
            warn_all([f"Patients with a missing covariate, and so no prediction: {np.count_nonzero(~is_complete):,}."])

        risks = np.full((len(is_complete), times), np.nan)
        if is_complete.any():
            risks[is_complete] = risks_of(self.of(replace(table, frame=table.frame[is_complete])))
        return risks
