"""An executed notebook as one HTML file that needs no script and no network."""

import re
from typing import Any

import jinja2
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("analysis.report", "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
_CODE = HtmlFormatter(style="default", cssclass="code")
_HIDDEN_IN_REPORTS = {"parameters", "injected-parameters", "notebook-only"}


def _mathml(latex: str, options: dict[str, Any]) -> str:
    element = convert(latex, display="block" if options["display_mode"] else "inline")
    return re.sub(r' xmlns="[^"]*"', "", element)


# Only the notebooks' own Markdown comes here. Users' text arrives in outputs, already escaped.
_MARKDOWN = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin, renderer=_mathml).use(anchors_plugin)


def page_html(title: str, **content: Any) -> str:
    code_style = Markup(_CODE.get_style_defs(".code"))
    return _TEMPLATES.get_template("page.html").render(title=title, code_style=code_style, **content)


def to_html(notebook: NotebookNode, title: str | None, is_lesson: bool) -> str:
    """Cells tagged "verdict" move to the top. A lesson shows its code; a report folds it away."""
    heading, _, introduction = notebook.cells[0].source.partition("\n")
    verdict: list[dict[str, Any]] = []
    cells: list[dict[str, Any]] = []
    contents = []
    for cell in notebook.cells:
        tags = set(cell.metadata.get("tags", []))
        if not is_lesson and tags & _HIDDEN_IN_REPORTS:
            continue
        if cell.cell_type == "markdown":
            text = _MARKDOWN.render(introduction if cell is notebook.cells[0] else cell.source)
            contents += [(anchor, Markup(name)) for anchor, name in re.findall(r'<h2 id="(.*?)">(.*?)</h2>', text)]
            cells.append({"text": Markup(text)})
        elif "verdict" in tags:
            verdict.append({"outputs": cell.outputs})
        else:
            code = Markup(highlight(cell.source, PythonLexer(), _CODE))
            shown = is_lesson or "show-code" in tags
            cells.append({"code": code, "shown": shown, "fold": cell.metadata.get("fold"), "outputs": cell.outputs})
    return page_html(title or heading.lstrip("# "), verdict=verdict, contents=contents, cells=cells)
