"""Single cells: which mean missing, and which spellings are one code."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

# "None" and "-" are absent on purpose: both are common categories.
MISSING = (
    *("", ".", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n"),
    *("#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"),
)
TRUTH_VALUES = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
# A number with zeros that add nothing to its value, such as 038 or 250.10.
PADDED_NUMBER = r"0\d+(\.\d+)?|\d+\.\d*[1-9]0+"
_GENOTYPE = re.compile(r"(([a-z])\2)+")


def tidy(text: object) -> str:
    """Text with one spelling for accents and spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").split())


def label(value: object) -> str:
    """A cell as a person would write it: 1.0 as 1."""
    if not isinstance(value, str) and isinstance(value, Real | np.bool_):
        number = float(value)
        return str(int(value)) if number.is_integer() else repr(number)  # type: ignore[arg-type]
    return tidy(value)


def as_text(cells: pd.Series) -> pd.Series:
    """Any cells as trimmed text, and missing ones as empty text."""
    if cells.dtype == object:
        cells = cells.map(str, na_action="ignore")
    return cells.astype("str").fillna("").str.strip()


def code_key(value: object) -> str:
    """Equal for spellings of one code: 1, 1.0, "1" and TRUE; "Male " and "male"."""
    text = label(value)
    folded = text.casefold()
    if re.fullmatch(r"[+-]?\d{1,15}(\.\d*|,0{1,2})?", text):
        return label(float(text.replace(",", ".")))
    # AA, Aa and aa differ by case alone and mean different things.
    if _GENOTYPE.fullmatch(folded):
        return text
    return TRUTH_VALUES.get(folded, folded)


def written_key(value: object) -> str:
    """As `code_key`, but the zeros of 038 and 250.10 count, as they do in diagnosis codes."""
    text = label(value)
    return text if re.fullmatch(PADDED_NUMBER, text) else code_key(text)


def has_twins(values: Iterable[object]) -> bool:
    """Whether some of these codes differ by their zeros alone."""
    keys = {written_key(value) for value in values}
    return len({code_key(key) for key in keys}) < len(keys)
