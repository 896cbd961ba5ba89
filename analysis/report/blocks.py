"""What a report consists of: an ordered list of paragraphs, cautions, tables, figures and folds.

Sections add blocks through a `Page`. The notebook's display, the HTML page, results.json and the Word file are all
written from them. Blocks hold plain text, and each format escapes it for itself.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import pandas as pd

# A number, perhaps with an interval or a share after it. A cell may also have no value, or be empty.
_NUMBER = re.compile(r"[−+<>]?[\d∞][\d.,e+−]*%?( [(±].*)?|–|")


@dataclass(frozen=True)
class Paragraph:
    """Text after a bold `lead`. Its `style` is "plain", or that of a box."""

    name: str
    text: str
    lead: str = ""
    style: str = "plain"

    @property
    def full_text(self) -> str:
        return f"{self.lead} {self.text}".strip()


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True, eq=False)
class Data:
    """Numbers in full precision. They are saved, and a reader sees them only through a table or a picture."""

    name: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Table:
    """A table as it is read: every cell is text."""

    name: str
    header: list[str]
    rows: list[list[str]]
    caption: str

    def holds_numbers(self, column: int) -> bool:
        """The first column names the rows, so it is text whatever it holds."""
        return column > 0 and all(_NUMBER.fullmatch(row[column]) for row in self.rows)


@dataclass(frozen=True)
class Picture:
    """A finished figure, `width` inches wide. `alt` describes it to those who cannot see it."""

    name: str
    caption: str
    alt: str
    width: float
    png: bytes = field(repr=False)
    pdf: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until the reader opens it."""

    title: str
    blocks: list["Block"] = field(default_factory=list)


Block = Paragraph | Caution | Data | Table | Picture | Fold
_Named = TypeVar("_Named", Paragraph, Data, Table, Picture)


class Blocks:
    """The blocks of one report, in the order in which they were added."""

    def __init__(self) -> None:
        self._outermost: list[Block] = []
        self._open_folds: list[Fold] = []

    def __iter__(self) -> Iterator[Block]:
        """Every block. A fold is followed by its contents."""
        return _walk(self._outermost)

    @property
    def in_fold(self) -> bool:
        return bool(self._open_folds)

    def add(self, block: Block) -> None:
        """Add a block to the fold that is open, if any. A caution is never folded away."""
        if self.in_fold and not isinstance(block, Caution):
            self._open_folds[-1].blocks.append(block)
        else:
            self._outermost.append(block)

    @contextmanager
    def inside(self, fold: Fold) -> Iterator[None]:
        """Add a fold, and keep it open for further blocks."""
        self.add(fold)
        self._open_folds.append(fold)
        try:
            yield
        finally:
            self._open_folds.pop()

    def named(self, kind: type[_Named]) -> dict[str, _Named]:
        """The blocks of a kind, by name. Where a notebook's cell was run again, the latest block counts."""
        return {block.name: block for block in self if isinstance(block, kind)}

    def cautions(self) -> list[str]:
        """Each caution once."""
        return list(dict.fromkeys(block.text for block in self if isinstance(block, Caution)))

    def results(self) -> dict[str, object]:
        """What results.json holds of the blocks."""
        return {
            "text": {name: block.full_text for name, block in self.named(Paragraph).items()},
            "warnings": self.cautions(),
            "tables": {name: block.frame.to_dict("records") for name, block in self.named(Data).items()},
        }


def _walk(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Fold):
            yield from _walk(block.blocks)
