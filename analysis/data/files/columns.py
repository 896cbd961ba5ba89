"""What a column holds: numbers, categories or dates."""

import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from analysis.base.limits import MAX_CATEGORIES
from analysis.data.files.cells import MISSING, PADDED_NUMBER, TRUTH_VALUES, label, tidy, written_key
from analysis.data.files.doubts import Doubt, lookalike_categories, merged_spellings

_OTHER_MARK = {".": ",", ",": "."}
# 1,234 is a thousand and more, or one and a bit.
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_NUMBER_WITH_EXTRAS = r"[<>≤≥=~$€£ ]*[+-]?[\d.,]+ ?[%°$€£a-zA-Zµ/² ]{0,8}"
# Beyond 15 digits a float would merge different identifiers.
_LONG_IDENTIFIER = r"\d{16,}"
_SIGNS = str.maketrans("−－＋．，", "--+.,")
_MOST_WORDS = 5
# With more distinct values than this, a column holds no codes, and its spellings are left alone.
_MOST_CODES = 10 * MAX_CATEGORIES
# Spelled out, as the one form that both of pandas' regex engines read alike, and quickly.
_SPACES = "[\t-\r \x85\xa0\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]+"


@dataclass
class Typed:
    """Columns as numbers, categories or dates. `Table` explains the other fields, which go by column."""

    frame: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, list[Doubt]] = field(default_factory=dict)
    durations: list[str] = field(default_factory=list)
    written: dict[str, pd.Series] = field(default_factory=dict)
    decimal_commas: bool = False


def _number_pattern(mark: str) -> str:
    """A number with this decimal mark, whose thousands may be grouped."""
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '’]\d{{3}})+"
    return rf"[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"


def _with_ascii_digits(text: str) -> str:
    """The digits of any script, such as the full-width ones of East Asian keyboards, as 0 to 9."""
    digits = "".join(str(unicodedata.decimal(character, character)) for character in text)
    return digits.translate(_SIGNS)


class _TextColumn:
    """A column of text, examined through its distinct values.

    `codes` gives each row's distinct value. Every other array has an entry for each distinct value.
    """

    def __init__(self, cells: pd.Series) -> None:
        self.name = str(cells.name)
        self.rows = cells.index
        self.codes, distinct = pd.factorize(cells.astype("str").fillna(""))
        self.text = pd.Series(distinct, dtype="str").str.replace(_SPACES, " ", regex=True).str.strip()
        folded = self.text.str.lower()
        self.is_present = ~folded.isin(MISSING).to_numpy()
        self.counts = np.bincount(self.codes, minlength=len(distinct)) * self.is_present

        self.digits = self.text
        is_ascii = self.text.str.isascii()
        if not is_ascii.all():
            self.digits = self.text.where(is_ascii, self.text[~is_ascii].map(_with_ascii_digits))
        is_truth_value = folded.isin(TRUTH_VALUES)
        if is_truth_value.any():
            self.digits = self.digits.mask(is_truth_value, folded[is_truth_value].map(TRUTH_VALUES))
        self.fits = {mark: self.matches(_number_pattern(mark)) for mark in ".,"}
        self.is_number = self.fits["."] | self.fits[","]

    def matches(self, pattern: str) -> np.ndarray:
        return self.digits.str.fullmatch(pattern).to_numpy(dtype=bool)

    def proves(self, mark: str) -> np.ndarray:
        """Which values are numbers with this decimal mark, and with no other."""
        return self.fits[mark] & ~self.fits[_OTHER_MARK[mark]]

    def share(self, which: np.ndarray) -> float:
        """The share of the filled cells that hold these values."""
        return self.counts[which].sum() / self.counts.sum() if self.counts.any() else 1.0

    def first(self, which: np.ndarray) -> str:
        """The first cell that holds one of these values, for a message."""
        position = int(np.argmax(which[self.codes]))
        return f"{self.text[self.codes[position]]!r} in row {self.rows[position]}"

    def is_numeric(self) -> bool:
        # Many different numbers beside a few words are a measurement, however often it is "unknown".
        words = np.count_nonzero(self.is_present & ~self.is_number)
        is_varied = words <= _MOST_WORDS < np.count_nonzero(self.is_number)
        if not is_varied and self.share(self.is_number) < 0.5:
            return False
        return self.share(self.matches(_LONG_IDENTIFIER)) < 0.5

    def own_mark(self) -> str | None:
        """The decimal mark that most cells prove, if any cell proves one."""
        points = self.counts[self.proves(".")].sum()
        commas = self.counts[self.proves(",")].sum()
        if points + commas == 0:
            return None
        return "." if points >= commas else ","

    def _ambiguous(self, mark: str | None) -> np.ndarray:
        """Which values have a separator that may mark decimals or thousands."""
        doubtful = self.matches(_EITHER_WAY)
        if not mark or not doubtful.any():
            return doubtful
        has_other_mark = self.digits.str.contains(_OTHER_MARK[mark], regex=False).to_numpy(dtype=bool)
        # Only a cell such as 1,234.5 shows that the other mark groups thousands.
        grouping_is_shown = (has_other_mark & self.proves(mark)).any()
        return doubtful & has_other_mark & ~grouping_is_shown

    def number_problem(self, mark: str | None, mark_is_given: bool) -> str | None:
        """Why this numeric column cannot be read as numbers, if it cannot."""
        unreadable = self.is_present & ~self.fits[mark or "."]
        if unreadable.any():
            return (
                f"Column {self.name!r} holds numbers, but {self.first(unreadable)} is not a number with a "
                f"decimal {'comma' if mark == ',' else 'point'} ({self.counts[unreadable].sum():,} such "
                f"cells). Correct it, or declare it with the option missing_codes. If the column holds categories, "
                f"write C(`{self.name}`) in the formula."
            )
        ambiguous = self._ambiguous(mark)
        if ambiguous.any() and not mark_is_given:
            return (
                f"In column {self.name!r}, {self.first(ambiguous)} is ambiguous: its separator may mark "
                "decimals or thousands. Name the decimal mark with the option decimal "
                "(--decimal . or --decimal ,)."
            )
        return None

    def unit_problem(self) -> str | None:
        """Why this column of text should not be taken as categories: it holds values such as "12 mg"."""
        if self.is_present.sum() <= 20:
            return None
        decorated = self.matches(_NUMBER_WITH_EXTRAS) & ~self.is_number
        if self.share(decorated) <= 0.5:
            return None
        return (
            f"Column {self.name!r} holds numbers with a unit or sign, such as {self.first(decorated)}. "
            f"Keep the bare numbers, or write C(`{self.name}`) in the formula if they are categories."
        )

    def numbers(self, mark: str) -> tuple[np.ndarray, pd.Series | None]:
        """The numbers, and their digits if they may be codes whose zeros count."""
        ungrouped = self.digits.str.replace(f"[{_OTHER_MARK[mark]} '’+]", "", regex=True)
        plain = ungrouped.str.replace(mark, ".").where(self.is_present)
        values = plain.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan)
        written = None
        if len(plain) <= _MOST_CODES and plain.str.fullmatch(PADDED_NUMBER).any():
            keys = pd.Categorical(plain.map(written_key, na_action="ignore"))
            written = pd.Series(keys[self.codes], self.rows)
        return values[self.codes], written

    def _commonest_spellings(self) -> dict[str, str]:
        """For each code, the way in which it is most often written."""
        commonest: dict[str, str] = {}
        by_frequency = np.lexsort((self.text.to_numpy(dtype=str), -self.counts))
        for position in by_frequency[self.is_present[by_frequency]]:
            spelling = self.text[position]
            commonest.setdefault(written_key(spelling), tidy(spelling))
        return commonest

    def categories(self, order: list[str]) -> tuple[pd.Categorical, list[Doubt]]:
        """The column as categories, with rarer spellings merged into the commonest, and what is doubtful in it.

        The levels are in the source's own `order`, or else in that of the alphabet.
        """
        spellings = self.text.where(self.is_present)
        if self.is_present.sum() > _MOST_CODES:
            level_codes, levels = pd.factorize(spellings)
            return pd.Categorical.from_codes(level_codes[self.codes], levels), []

        commonest = self._commonest_spellings()
        chosen = spellings.map(lambda spelling: commonest[written_key(spelling)], na_action="ignore")
        tidy_spellings = spellings.map(tidy, na_action="ignore")
        pairs = zip(tidy_spellings.dropna(), chosen.dropna(), strict=True)
        merges = sorted({f"{written!r} as {taken!r}" for written, taken in pairs if written != taken})
        was_merged = (tidy_spellings != chosen).to_numpy() & self.is_present

        rank = {written_key(level): position for position, level in enumerate(order)}
        levels = sorted(commonest.values(), key=lambda name: (rank.get(written_key(name), 0), name.casefold(), name))
        level_codes = pd.Index(levels, dtype="str").get_indexer(chosen.astype("str"))
        cells = pd.Series(pd.Categorical.from_codes(level_codes[self.codes], levels), self.rows, name=self.name)
        return cells.array, merged_spellings(cells, was_merged[self.codes], merges) + lookalike_categories(cells)


def _is_missing_text(cell: object) -> bool:
    return isinstance(cell, str) and tidy(cell).lower() in MISSING


def _from_objects(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Cells of any Python types, as a spreadsheet gives them: as numbers if all of them are, and else as text."""

    def as_written(cell: object) -> str:
        return label(cell).replace(".", decimal or ".") if isinstance(cell, Real) else str(cell)

    cells = cells.mask(cells.map(_is_missing_text))
    kind = pd.api.types.infer_dtype(cells)
    if kind == "timedelta":
        return pd.to_timedelta(cells)
    if kind in ("floating", "mixed-integer-float", "boolean", "decimal"):
        return cells.where(cells.notna(), np.nan).astype(float)
    return cells.map(as_written, na_action="ignore").astype("str")


def _typed_or_text(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Keep numbers, dates and durations that the source already typed; turn all else into text."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.astype(object).map(label, na_action="ignore").astype("str")
    if pd.api.types.is_numeric_dtype(cells) and cells.dtype.kind != "c":
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        # From 2^53 on, a float would merge different identifiers.
        if pd.api.types.is_integer_dtype(cells) and (np.abs(numbers) >= 2**53).any():
            return cells.astype("str")
        return pd.Series(numbers, cells.index, name=cells.name)
    if pd.api.types.is_datetime64_any_dtype(cells) or pd.api.types.is_timedelta64_dtype(cells):
        return cells
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.astype("str")
    return _from_objects(cells.astype(object), decimal)


def _file_mark(numeric: list[_TextColumn], semicolons: bool) -> str | None:
    """The decimal mark for a column that shows none itself, if the rest of the file settles it."""
    marks = {column.own_mark() for column in numeric} - {None}
    if len(marks) == 1:
        return marks.pop()
    # Semicolons are what spreadsheets write where the comma marks decimals.
    if marks or semicolons:
        return None
    return "."


def type_columns(frame: pd.DataFrame, decimal: str | None = None, semicolons: bool = False) -> Typed:
    """Decide, column by column, between numbers and categories."""
    typed = Typed(frame)
    columns: dict[Hashable, object] = {}
    texts = []
    for name in frame.columns:
        cells = _typed_or_text(frame[name], decimal)
        if cells.dtype.kind == "m":
            cells = cells / pd.Timedelta(days=1)
            typed.durations.append(name)
        columns[name] = cells
        if pd.api.types.is_string_dtype(cells):
            texts.append(_TextColumn(cells))
    numeric = [column for column in texts if column.is_numeric()]
    file_mark = _file_mark(numeric, semicolons)

    for column in texts:
        name = column.name
        order = []
        problem = None
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            order = [label(level) for level in frame[name].cat.categories]
        elif column in numeric:
            mark = decimal or column.own_mark() or file_mark
            problem = column.number_problem(mark, mark_is_given=decimal is not None)
            if problem is None:
                columns[name], written = column.numbers(mark or ".")
                if written is not None:
                    typed.written[name] = written
                typed.decimal_commas |= mark == ","
                continue
        else:
            problem = column.unit_problem()
        if problem:
            typed.problems[name] = problem
        columns[name], typed.doubts[name] = column.categories(order)
    typed.frame = pd.DataFrame(columns, index=frame.index)
    return typed
