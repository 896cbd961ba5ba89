"""Blocks as HTML, for a notebook's outputs and so for the rendered page. All text is escaped here."""

from base64 import b64encode
from html import escape
from typing import NamedTuple

from IPython.display import display

from analysis.report.blocks import Block, Caution, Data, Fold, Paragraph, Picture, Table
from analysis.report.numbers import counts_unbroken

_PHONE_CHARACTERS = 42
_PIXELS_PER_INCH = 108
_ORANGE = "230, 159, 0"
_BLUE = "0, 114, 178"
_GREY = "119, 119, 119"


def _box(colour: str) -> str:
    return f"border-left: 4px solid rgb({colour}); background-color: rgba({colour}, 0.12); padding: 0.55em 0.9em"


# Written into each paragraph, because JupyterLab does not load the page's style sheet.
_BOXES = {
    "warning": _box(_ORANGE),
    "verdict": _box(_BLUE),
    "notice": _box(_GREY),
    "quote": f"{_box(_GREY)}; white-space: pre-line",
    "code": f"{_box(_GREY)}; font-family: monospace; font-size: 0.85em; white-space: pre-wrap",
}


class _Look(NamedTuple):
    symbol: str
    border: str
    colour: str


# A verdict can be told by its symbol and its border, in grey print and by readers who see no colours.
_VERDICTS = {
    "good": _Look("✓", "2px solid", "0, 125, 90"),
    "inconclusive": _Look("?", "2px dashed", _BLUE),
    "mixed": _Look("▲", "5px double", "170, 110, 0"),
    "poor": _Look("✕", "5px solid", "190, 60, 0"),
    "none": _Look("–", "2px dotted", _GREY),
}


def show(block: Block) -> None:
    """Display a block as the output of the running cell."""
    if isinstance(block, Picture):
        # As an image of its own, which every viewer of notebooks can show.
        about = {"alt": block.alt, "width": _pixels(block)}
        display({"image/png": b64encode(block.png).decode()}, metadata={"image/png": about}, raw=True)
        html = paragraph_html(block.caption, style="caption")
    else:
        html = block_html(block)
    if not html:
        return
    # The rendered page shows each caution once, and knows it by this.
    metadata = {"caution": block.text} if isinstance(block, Caution) else {}
    # The classes keep JupyterLab from typesetting a user's $x$.
    display({"text/html": f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'}, metadata=metadata, raw=True)


def block_html(block: Block) -> str:
    match block:
        case Paragraph():
            return paragraph_html(block.text, block.lead, block.style)
        case Caution():
            return paragraph_html(block.text, "Caution.", "warning")
        case Table():
            return _table_html(block)
        case Picture():
            return _picture_html(block)
        case Fold():
            return _fold_html(block)
        case Data():
            return ""


def paragraph_html(text: str, lead: str = "", style: str = "plain") -> str:
    bold = f"<strong>{escape(lead)}</strong> " if lead else ""
    if style in _VERDICTS:
        return _verdict_html(f"{bold}{escape(text)}", style)
    box = f' style="{_BOXES[style]}"' if style in _BOXES else ""
    return f'<p class="{style}"{box}>{bold}{escape(text)}</p>'


def _verdict_html(content: str, verdict: str) -> str:
    look = _VERDICTS[verdict]
    box = (
        f"display: flex; gap: 0.7em; padding: 0.55em 0.9em; border: {look.border} rgb({look.colour}); "
        f"border-radius: 6px; background-color: rgba({look.colour}, 0.08)"
    )
    mark = f"min-width: 1em; color: rgb({look.colour}); font-size: 1.4em; font-weight: bold; line-height: 1.1"
    return (
        f'<p class="verdict" data-verdict="{verdict}" style="{box}">'
        f'<span aria-hidden="true" style="{mark}">{look.symbol}</span><span>{content}</span></p>'
    )


def _fold_html(fold: Fold) -> str:
    content = "".join(block_html(block) for block in fold.blocks)
    if not content:
        return ""
    return f'<details class="more"><summary>{escape(fold.title)}</summary>{content}</details>'


def _pixels(picture: Picture) -> int:
    return round(picture.width * _PIXELS_PER_INCH)


def _picture_html(picture: Picture) -> str:
    source = f"data:image/png;base64,{b64encode(picture.png).decode()}"
    image = f'<img class="figure" alt="{escape(picture.alt)}" width="{_pixels(picture)}" src="{source}">'
    return image + paragraph_html(picture.caption, style="caption")


def _table_html(table: Table) -> str:
    kinds = ["number" if table.holds_numbers(position) else "text" for position in range(len(table.header))]
    titles = [escape(title) for title in table.header]
    head = ""
    for kind, title in zip(kinds, titles, strict=True):
        head += f'<th class="{kind}">{counts_unbroken(title)}</th>'
    body = ""
    for row in table.rows:
        body += "<tr>"
        for kind, title, text in zip(kinds, titles, row, strict=True):
            body += f'<td class="{kind}" data-column="{title}">{escape(text)}</td>'
        body += "</tr>\n"
    classes = "table wide" if _narrowest_width(table) > _PHONE_CHARACTERS else "table"
    return (
        f'<div class="{classes}"><table><caption>{escape(table.caption)}</caption>\n'
        f"<thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>"
    )


def _narrowest_width(table: Table) -> int:
    """In characters. A column needs room for its longest word, and for the gap to the next column."""
    width = 0
    for column in zip(table.header, *table.rows, strict=True):
        words = " ".join(column).split()
        width += 2 + max(map(len, words), default=0)
    return width
