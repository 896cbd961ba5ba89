"""An executed notebook as one HTML file that needs no script and no network."""

import re
from base64 import b64encode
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
_IMAGES = ("image/png", "image/jpeg", "image/gif", "image/svg+xml")
_COLOUR_CODES = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def _mathml(latex: str, options: dict[str, Any]) -> str:
    try:
        element = convert(latex, display="block" if options["display_mode"] else "inline")
    except Exception:  # The converter's errors share no narrower class.
        return Markup("<code>{}</code>").format(latex)
    return re.sub(r' xmlns="[^"]*"', "", element)


# Only what a notebook's author wrote comes here. Text from the data arrives in outputs, already escaped.
_MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"]).use(anchors_plugin)
_MARKDOWN.use(dollarmath_plugin, renderer=_mathml, double_inline=True)


def page_html(title: str, **content: Any) -> str:
    code_style = Markup(_CODE.get_style_defs(".code"))
    return _TEMPLATES.get_template("page.html").render(title=title, code_style=code_style, **content)


def _output_html(output: NotebookNode) -> Markup:
    """In the richest form that needs no script."""
    data = output.get("data", {})
    if kind := next((kind for kind in _IMAGES if kind in data), None):
        about = output.get("metadata", {}).get(kind, {})
        image = b64encode(data[kind].encode()).decode() if kind == "image/svg+xml" else "".join(data[kind].split())
        width = Markup(' width="{}"').format(about["width"]) if "width" in about else ""
        tag = Markup('<img class="figure" alt="{}"{} src="data:{};base64,{}">')
        return tag.format(about.get("alt", "A figure from the notebook"), width, kind, image)
    if "<script" not in data.get("text/html", "<script").lower():
        return Markup('<div class="output">{}</div>').format(Markup(data["text/html"]))
    if text := data.get("text/markdown") or data.get("text/latex"):
        return Markup(_MARKDOWN.render(text))
    if output.output_type == "error":
        text = f"{output.ename}: {output.evalue}"
    else:
        text = output.get("text") or data.get("text/plain") or "This output needs a running notebook."
    return Markup("<pre>{}</pre>").format(_COLOUR_CODES.sub("", text))


def _outputs_html(cell: NotebookNode, cautions: set[str]) -> Markup:
    """Without the `cautions` that the page already has, to which this cell's are added."""
    parts = []
    for output in cell.outputs:
        caution = output.get("metadata", {}).get("caution")
        if caution not in cautions:
            parts.append(_output_html(output))
        if caution:
            cautions.add(caution)
    return Markup("\n").join(parts)


def to_html(notebook: NotebookNode, title: str | None, is_lesson: bool) -> str:
    """Any notebook's page. Cells tagged "verdict" move to the top. A lesson shows its code; a report folds it away."""
    heading, contents, cautions = None, [], set[str]()
    verdict = [_outputs_html(cell, cautions) for cell in notebook.cells if _is_verdict(cell)]
    cells: list[dict[str, Any]] = []
    for cell in notebook.cells:
        tags = set(cell.metadata.get("tags", []))
        if _is_verdict(cell) or not cell.source.strip() or (not is_lesson and tags & _HIDDEN_IN_REPORTS):
            continue
        if cell.cell_type == "markdown":
            text = _MARKDOWN.render(cell.source)
            if heading is None and (first := re.match(r"<h1.*?>(.*?)</h1>", text)):
                heading, text = Markup(first[1]).striptags(), text[first.end() :]
            contents += [(anchor, Markup(name)) for anchor, name in re.findall(r'<h2 id="(.*?)">(.*?)</h2>', text)]
            cells.append({"text": Markup(text)})
        elif cell.cell_type == "code":
            is_hidden = cell.metadata.get("jupyter", {}).get("source_hidden")
            entry = {"shown": (is_lesson and not is_hidden) or "show-code" in tags, "fold": cell.metadata.get("fold")}
            # Code that showed nothing shares a box with the code that shows its result.
            if not (cells and cells[-1].get("outputs") == "" and entry.items() <= cells[-1].items()):
                cells.append(entry | {"code": Markup()})
            cells[-1]["code"] += Markup(highlight(cell.source, PythonLexer(), _CODE))
            cells[-1]["outputs"] = _outputs_html(cell, cautions)
    return page_html(title or heading or "Notebook", verdict=verdict, contents=contents, cells=cells)


def _is_verdict(cell: NotebookNode) -> bool:
    return cell.cell_type == "code" and "verdict" in cell.metadata.get("tags", [])
