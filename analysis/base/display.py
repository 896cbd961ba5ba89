"""Results that show themselves in a notebook."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

_CAUTION = "border-left: 4px solid #e69f00; background: rgba(230, 159, 0, 0.12); padding: 0.4em 0.8em"


class Shown(ABC):
    """A result with a short `repr`, which Jupyter shows above its tables and cautions."""

    @abstractmethod
    def _tables(self) -> list[pd.DataFrame]: ...

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(repr(self))}</strong></p>"]
        with pd.option_context("display.max_colwidth", None):
            for table in self._tables():
                if len(table):
                    parts.append(table.to_html(border=0, na_rep="–", float_format=_rounded, max_rows=60))
        for text in getattr(self, "warnings", ()):
            parts.append(f'<p style="{_CAUTION}"><strong>Caution.</strong> {escape(text)}</p>')
        # The classes keep JupyterLab from typesetting a user's $x$.
        return f'<div class="table tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
