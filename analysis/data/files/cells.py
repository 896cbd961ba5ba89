"""What the cells of a column mean: missing values, numbers or categories."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from analysis.base.limits import MAX_CATEGORIES

# "None" and "-" are absent on purpose: both are common categories.
MISSING = (
    *("", ".", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n"),
    *("#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"),
)
_TRUTH = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_NUMBER_WITH_EXTRAS = r"[<>≤≥=~$€£ ]*[+-]?[\d.,]+ ?[%°$€£a-zA-Zµ/² ]{0,8}"
# Beyond 15 digits a float would merge different identifiers.
_LONG_IDENTIFIER = r"\d{16,}"
_MOST_WORDS = 5
# Spelled out, as the one form that both of pandas' regex engines read alike, and quickly.
_SPACES = "[\t-\r \x85\xa0\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+"
_PADDED = r"0\d+(\.\d+)?|\d+\.\d*[1-9]0+"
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
    cells = cells.map(str, na_action="ignore") if cells.dtype == object else cells
    return cells.astype("str").fillna("").str.strip()


def code_key(value: object) -> str:
    """Equal for spellings of one code: 1, 1.0, "1" and TRUE; "Male " and "male"."""
    text = label(value)
    folded = text.casefold()
    if re.fullmatch(r"[+-]?\d{1,15}(\.\d*|,0{1,2})?", text):
        return label(float(text.replace(",", ".")))
    # AA, Aa and aa differ by case alone and mean different things.
    return text if _GENOTYPE.fullmatch(folded) else _TRUTH.get(folded, folded)


def written_key(value: object) -> str:
    """As `code_key`, but the zeros of 038 and 250.10 count, as they do in diagnosis codes."""
    text = label(value)
    return text if re.fullmatch(_PADDED, text) else code_key(text)


def has_twins(values: Iterable[object]) -> bool:
    """Whether some of these codes differ by their zeros alone."""
    keys = {written_key(value) for value in values}
    return len({code_key(key) for key in keys}) < len(keys)


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '’]\d{{3}})+"
    return rf"[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"


@dataclass
class Typed:
    """Columns as numbers, categories or dates. A problem counts only once its column is used."""

    frame: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)
    merged: dict[str, str] = field(default_factory=dict)
    written: dict[str, pd.Series] = field(default_factory=dict)
    decimal_commas: bool = False


class _TextColumn:
    """A column of text, examined through its distinct values."""

    def __init__(self, cells: pd.Series) -> None:
        self.name, self.rows = str(cells.name), cells.index
        self.codes, distinct = pd.factorize(cells.astype("str").fillna(""))
        self.text = pd.Series(distinct, dtype="str").str.replace(_SPACES, " ", regex=True)
        self.text = self.text.str.strip()
        folded = self.text.str.lower()
        self.present = ~folded.isin(MISSING).to_numpy()
        self.counts = np.bincount(self.codes, minlength=len(distinct)) * self.present
        self.digits = self.text.str.replace("−", "-")
        truth = folded.isin(_TRUTH)
        if truth.any():
            self.digits = self.digits.mask(truth, folded[truth].map(_TRUTH))
        self.fits = {mark: self.matches(_number_pattern(mark)) for mark in ".,"}
        self.proves = {mark: self.fits[mark] & ~self.fits[_OTHER_MARK[mark]] for mark in ".,"}

    def matches(self, pattern: str) -> np.ndarray:
        return self.digits.str.fullmatch(pattern).to_numpy(dtype=bool)

    def share(self, which: np.ndarray) -> float:
        return self.counts[which].sum() / self.counts.sum() if self.counts.any() else 1.0

    def first(self, which: np.ndarray) -> str:
        position = int(np.argmax(which[self.codes]))
        return f"{self.text[self.codes[position]]!r} in row {self.rows[position]}"

    def is_numeric(self) -> bool:
        number = self.fits["."] | self.fits[","]
        # Many different numbers beside a few words are a measurement, however often it is "unknown".
        varied = np.count_nonzero(self.present & ~number) <= _MOST_WORDS < np.count_nonzero(number)
        return (varied or self.share(number) >= 0.5) and self.share(self.matches(_LONG_IDENTIFIER)) < 0.5

    def own_mark(self) -> str | None:
        point, comma = (self.counts[self.proves[mark]].sum() for mark in ".,")
        return None if point + comma == 0 else "." if point >= comma else ","

    def number_problem(self, mark: str | None, mark_is_given: bool) -> str | None:
        unreadable = self.present & ~self.fits[mark or "."]
        if unreadable.any():
            return (
                f"Column {self.name!r} holds numbers, but {self.first(unreadable)} is not a number with a "
                f"decimal {'comma' if mark == ',' else 'point'} ({self.counts[unreadable].sum():,} such "
                f"cells). Correct it, or declare it with the option missing_codes. If the column holds categories, "
                f"write C(`{self.name}`) in the formula."
            )
        doubtful = self.matches(_EITHER_WAY)
        if mark and doubtful.any():
            other = _OTHER_MARK[mark]
            grouping = self.digits.str.contains(other, regex=False).to_numpy(dtype=bool)
            # Only a cell such as 1,234.5 shows that the other mark groups thousands.
            doubtful = doubtful & grouping & ~(grouping & self.proves[mark]).any()
        if doubtful.any() and not mark_is_given:
            return (
                f"In column {self.name!r}, {self.first(doubtful)} is ambiguous: its separator may mark "
                "decimals or thousands. Name the decimal mark with the option decimal "
                "(--decimal . or --decimal ,)."
            )
        return None

    def numbers(self, mark: str) -> tuple[np.ndarray, pd.Series | None]:
        """The numbers, and their digits if they may be codes whose zeros count."""
        plain = self.digits.str.replace(f"[{_OTHER_MARK[mark]} '’+]", "", regex=True).str.replace(mark, ".")
        values = plain.where(self.present).astype("float64[pyarrow]")
        written = None
        if len(plain) <= 10 * MAX_CATEGORIES and plain.str.fullmatch(_PADDED).any():
            keys = pd.Categorical(plain.where(self.present).map(written_key, na_action="ignore"))
            written = pd.Series(keys[self.codes], self.rows)
        return values.to_numpy(dtype=float, na_value=np.nan)[self.codes], written

    def categories(self, order: list[str] | None) -> tuple[pd.Categorical, list[str]]:
        """The column as categories, and the spellings that were merged into a commoner one."""
        names = self.text.where(self.present)
        merged = []
        if self.present.sum() <= 10 * MAX_CATEGORIES:
            commonest: dict[str, str] = {}
            for position in np.lexsort((self.text.to_numpy(dtype=str), -self.counts)):
                if self.present[position]:
                    commonest.setdefault(written_key(self.text[position]), tidy(self.text[position]))
            chosen = names.map(lambda name: commonest[written_key(name)], na_action="ignore")
            pairs = zip(names.dropna().map(tidy), chosen.dropna(), strict=True)
            merged = sorted({f"{a!r} as {b!r}" for a, b in pairs if a != b})
            names = chosen
            rank = {written_key(name): position for position, name in enumerate(order or [])}
            levels = sorted(commonest.values(), key=lambda n: (rank.get(written_key(n), 0), n.casefold(), n))
            codes = pd.Index(levels, dtype="str").get_indexer(names.astype("str"))
        else:
            codes, levels = pd.factorize(names)
        return pd.Categorical.from_codes(codes[self.codes], levels), merged


def _typed_or_text(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Keep numbers and dates that the source already typed; turn all else into text."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.astype(object).map(label, na_action="ignore").astype("str")
    if pd.api.types.is_numeric_dtype(cells) and cells.dtype.kind != "c":
        if pd.api.types.is_integer_dtype(cells) and (cells.abs() > 2**53).any():
            return cells.astype("str")
        return pd.Series(cells.to_numpy(dtype=float, na_value=np.nan), cells.index, name=cells.name)
    if pd.api.types.is_datetime64_any_dtype(cells):
        return cells
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.astype("str")
    cells = cells.astype(object)
    cells = cells.mask(cells.map(lambda cell: isinstance(cell, str) and tidy(cell).lower() in MISSING))
    kind = pd.api.types.infer_dtype(cells)
    if kind == "timedelta":
        return pd.to_timedelta(cells) / pd.Timedelta(days=1)
    if kind in ("floating", "mixed-integer-float", "boolean", "decimal"):
        return cells.where(cells.notna(), np.nan).astype(float)
    return cells.map(
        lambda cell: label(cell).replace(".", decimal or ".") if isinstance(cell, Real) else str(cell),
        na_action="ignore",
    ).astype("str")


def type_columns(frame: pd.DataFrame, decimal: str | None = None, semicolons: bool = False) -> Typed:
    """Decide, column by column, between numbers and categories."""
    typed = Typed(frame)
    columns: dict[Hashable, object] = {}
    texts = []
    for name in frame.columns:
        columns[name] = cells = _typed_or_text(frame[name], decimal)
        if pd.api.types.is_string_dtype(cells):
            texts.append(_TextColumn(cells))
    numeric = {column.name for column in texts if column.is_numeric()}
    marks = {column.own_mark() for column in texts if column.name in numeric} - {None}
    file_mark = marks.pop() if len(marks) == 1 else "." if not marks and not semicolons else None
    for column in texts:
        name = column.name
        order = None
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            order = [label(level) for level in frame[name].cat.categories]
        elif name in numeric:
            mark = decimal or column.own_mark() or file_mark
            problem = column.number_problem(mark, mark_is_given=decimal is not None)
            if problem is None:
                columns[name], written = column.numbers(mark or ".")
                if written is not None:
                    typed.written[name] = written
                typed.decimal_commas |= mark == ","
                continue
            typed.problems[name] = problem
        elif column.present.sum() > 20:
            decorated = column.matches(_NUMBER_WITH_EXTRAS) & ~column.fits["."] & ~column.fits[","]
            if column.share(decorated) > 0.5:
                typed.problems[name] = (
                    f"Column {name!r} holds numbers with a unit or sign, such as {column.first(decorated)}. "
                    f"Keep the bare numbers, or write C(`{name}`) in the formula if they are categories."
                )
        columns[name], merged = column.categories(order)
        if merged:
            typed.merged[name] = f"In column {name!r}, spellings were merged: {'; '.join(merged)}."
    typed.frame = pd.DataFrame(columns, index=frame.index)
    return typed
