"""What a notebook shows. All text is escaped here, and everything shown is also recorded."""

import io
import re
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from analysis.base.errors import InputError, SubcalWarning
from analysis.plots import panels as plots
from analysis.report import numbers
from analysis.report.record import Record, flat

_NUMBER = re.compile(r"[−<]?[\d∞][\d.,e+−]*%?( [(±].*)?|–")
_DPI = 200


def _table_html(frame: pd.DataFrame, caption: str) -> str:
    frame = flat(frame)
    cells = [[numbers.cell(value) for value in row] for row in frame.itertuples(index=False)]
    kinds = [
        "number" if position and all(_NUMBER.fullmatch(row[position]) for row in cells) else "text"
        for position in range(frame.shape[1])
    ]

    def line(tag: str, texts: Iterable[Any]) -> str:
        parts = (f'<{tag} class="{kind}">{escape(str(text))}</{tag}>' for kind, text in zip(kinds, texts, strict=True))
        return f"<tr>{''.join(parts)}</tr>\n"

    body = "".join(line("td", row) for row in cells)
    return (
        f'<div class="table"><table><caption>{escape(caption)}</caption>\n'
        f"<thead>{line('th', frame.columns)}</thead><tbody>\n{body}</tbody></table></div>"
    )


class Page:
    """Paragraphs, warnings, tables and figures. `out` is the folder for their files."""

    def __init__(self, out: str | None = None, synthetic: bool = False) -> None:
        self.record, self.synthetic = Record(out), synthetic
        plots.use_style()
        # The page shows these itself, through `warn`.
        warnings.simplefilter("ignore", SubcalWarning)

    def _show(self, html: str, fold: str | None = None) -> None:
        if fold:
            html = f'<details class="more"><summary>{escape(fold)}</summary>{html}</details>'
        # The classes keep JupyterLab from typesetting a user's $x$.
        display({"text/html": f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'}, raw=True)

    def say(self, name: str, text: str, lead: str = "", style: str = "plain", fold: str | None = None) -> None:
        """A paragraph, after a bold `lead`. Styles: plain, verdict, notice, quote."""
        self.record.content["text"][name] = f"{lead} {text}".strip()
        bold = f"<strong>{escape(lead)}</strong> " if lead else ""
        self._show(f'<p class="{style}">{bold}{escape(text)}</p>', fold)

    def warn(self, messages: Iterable[str]) -> None:
        """Show each warning, once in the report."""
        for message in messages:
            if message not in self.record.content["warnings"]:
                self.record.content["warnings"].append(message)
                self._show(f'<p class="warning"><strong>Caution.</strong> {escape(message)}</p>')

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """A part that some data cannot support. The page says why it is missing, and goes on."""
        try:
            yield
        except InputError as error:
            self.warn([f"{part} is left out. {error}"])

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        shown: pd.DataFrame | None = None,
        fold: str | None = None,
    ) -> None:
        """Record `frame` in full precision, and display it or its readable form `shown`."""
        self.record.table(name, frame)
        self._show(
            _table_html(frame if shown is None else shown, caption + " Synthetic data." * self.synthetic),
            fold,
        )

    def figure(self, name: str, figure: Figure, caption: str, alt: str) -> None:
        """Display a figure, and save it as PNG and as vector PDF."""
        if self.synthetic:
            figure.supxlabel("Synthetic data", x=0.995, ha="right", fontsize=7, color=plots.GREY)
        png = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
            if path := self.record.path(f"figures/{name}.png"):
                path.write_bytes(png.getvalue())
            if path := self.record.path(f"figures/{name}.pdf"):
                plots.save_pdf(figure, path)
        about = {"alt": alt, "width": round(figure.get_figwidth() * 108)}
        display({"image/png": b64encode(png.getvalue()).decode()}, metadata={"image/png": about}, raw=True)
        self._show(f'<p class="caption">{escape(caption)}</p>')
