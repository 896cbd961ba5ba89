"""What readers see in place of the names in the data and in the results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

ESTIMATE_NAMES = {"intercept": "Intercept a", "slope": "Slope b", "offset_intercept": "Intercept, given b = 1"}
IDEALS = {"intercept": 0, "slope": 1, "offset_intercept": 0}
TEST_NAMES = {"overall": "(i) Overall", "in_the_large": "(ii) In the large", "refinement": "(iii) Refinement"}
EFFECT_NAMES = {"cloglog": "Subdistribution hazard ratio", "logit": "Odds ratio", "probit": "Coefficient"}
MEASURE_NAMES = {
    "observed_expected": "Observed/expected",
    "risk_slope": "Risk slope",
    "risk_intercept": "Risk intercept",
    "ici": "ICI",
    "e50": "E50",
    "e90": "E90",
    "auc": "AUC",
    "concordance": "Concordance",
    "brier": "Brier score",
    "ipa": "Scaled Brier (IPA)",
    "net_benefit": "Net benefit",
}


def sentence(label: str) -> str:
    """With a capital, unless the first word has some of its own (mRS, pH)."""
    first_word = label.partition(" ")[0]
    return label[:1].upper() + label[1:] if first_word.islower() else label


def limit_names(frame: pd.DataFrame, name: str) -> list[str]:
    """The columns with the interval of the column `name`: name_lower and name_upper, or else lower and upper."""
    prefix = f"{name}_" if f"{name}_lower" in frame else ""
    return [f"{prefix}lower", f"{prefix}upper"]


@dataclass(frozen=True)
class Labels:
    """What a figure calls things. Every label is shown as plain text.

    Parameters
    ----------
    columns : mapping, optional
        A label for each column or coefficient, such as ``{"saps_ii": "SAPS II"}``.
    event, competing, period : str, optional
        Such as "pneumonia", "death or discharge" and "day".
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    event: str = "the event of interest"
    competing: str = "a competing event"
    period: str = "period"

    @classmethod
    def of(cls, labels: "LabelsLike") -> "Labels":
        return labels if isinstance(labels, Labels) else cls(labels or {})

    def term(self, name: str) -> str:
        """A coefficient's or a column's label: sex[T.male] becomes "sex: male"."""
        if name in self.columns:
            return self.columns[name]
        category = re.fullmatch(r"([^:\[]+)\[T\.([^\]]*)\]", name)
        if category:
            return f"{self.term(category[1])}: {category[2]}"
        wrapped = re.fullmatch(r"(?:C|factor|varying)\(`?(.+?)`?\)", name)
        return self.term(wrapped[1]) if wrapped else name

    def time(self, period: int) -> str:
        """The end of a period, in words that can follow "by", "at" or "up to"."""
        return f"{self.period} {period}"

    def by_time(self, time: int) -> str:
        return f"By {self.time(time)}"

    def elapsed(self, periods: ArrayLike) -> np.ndarray:
        """Where the ends of these periods lie on an axis of time."""
        return np.asarray(periods)

    @property
    def time_title(self) -> str:
        """The title of an axis or a column of times."""
        return sentence(self.period)


LabelsLike = Labels | Mapping[str, str] | None
