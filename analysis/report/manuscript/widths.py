"""How wide a table's columns are to be, and which of them fit across a page.

Word would otherwise make all columns equal. Widths here are counted in digits of the table's type.
"""

import re
from collections.abc import Sequence

# A column's title, and then its cells.
Column = Sequence[str]

LINE = 104
_PADDING = 2.2
_BOLD = 1.12
_INTERVAL = re.compile(r"\(\S+ to \S+\)")
_UNBROKEN = re.compile(rf"{_INTERVAL.pattern}|\S+")


def _width(text: str) -> float:
    """About right for Times."""
    width = 0.0
    for character in text:
        if character in " .,:;()/-'fijlrt":
            width += 0.6
        elif character in "%mwMW" or ord(character) > 0x2E80:
            width += 1.8
        elif character.isupper():
            width += 1.35
        else:
            width += 1
    return width


def _least(column: Column) -> float:
    """Room for the longest word or interval, but no more than a third of the line."""
    title, *cells = column
    in_title = [_BOLD * _width(word) for word in title.split()]
    in_cells = [_width(piece) for piece in _UNBROKEN.findall("\n".join(cells))]
    longest = max([0, *in_title, *in_cells])
    return _PADDING + min(longest, LINE / 3)


def _wanted(column: Column) -> float:
    """Room for each cell on one line, and for the title on two."""
    title, *cells = column
    longest = max([_width(title) / 2, *map(_width, cells)])
    return max(_PADDING + longest, _least(column))


def is_cramped(columns: Sequence[Column]) -> bool:
    return sum(map(_wanted, columns)) > LINE


def intervals_unbroken(text: str) -> str:
    """So that a cell which takes two lines has the estimate on one, and its interval on the other."""
    return _INTERVAL.sub(lambda interval: interval[0].replace(" ", "\u00a0"), text)


def shares(columns: Sequence[Column]) -> list[float]:
    """Each column's share of the line: the least that it needs, and of the rest by how much more it could use."""
    least = [_least(column) for column in columns]
    widths = [_wanted(column) for column in columns]
    if sum(least) < LINE < sum(widths):
        granted = (LINE - sum(least)) / (sum(widths) - sum(least))
        widths = [low + granted * (high - low) for low, high in zip(least, widths, strict=True)]
    return [width / sum(widths) for width in widths]


def groups_that_fit(columns: Sequence[Column]) -> list[list[int]]:
    """The columns' positions, in groups that fit across a page. Each group repeats the columns that name the rows."""
    first_names_rows = len(set(columns[0])) == len(columns[0])
    naming = [0] if first_names_rows or len(columns) == 1 else [0, 1]
    groups = [list(naming)]
    for position in range(len(naming), len(columns)):
        needed = sum(_least(columns[each]) for each in [*groups[-1], position])
        if needed > LINE and groups[-1] != naming:
            groups.append(list(naming))
        groups[-1].append(position)
    return groups
