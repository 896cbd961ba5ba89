"""An executed notebook as one HTML file that needs no script and no network."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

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
_TITLE = re.compile(r"<h1.*?>(.*?)</h1>")
_HEADING = re.compile(r'<h2 id="(.*?)">(.*?)</h2>')


def _mathml(latex: str, options: Mapping[str, object]) -> str:
    try:
        element = convert(latex, display="block" if options["display_mode"] else "inline")
    except Exception:  # The converter's errors share no narrower class.
        return Markup("<code>{}</code>").format(latex)
    return re.sub(r' xmlns="[^"]*"', "", element)


# Only what a notebook's author wrote comes here. Text from the data arrives in outputs, already escaped.
_MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"]).use(anchors_plugin)
_MARKDOWN.use(dollarmath_plugin, renderer=_mathml, double_inline=True)


@dataclass
class Prose:
    text: Markup


@dataclass
class Code:
    """One or more code cells, and what the last of them showed."""

    is_open: bool
    fold: str | None
    code: Markup = field(default_factory=Markup)
    outputs: Markup = field(default_factory=Markup)


def to_html(notebook: NotebookNode, title: str | None, is_lesson: bool) -> str:
    """Any notebook's page. Cells tagged "verdict" move to the top. A lesson shows its code; a report folds it away."""
    cautions: set[str] = set()
    verdict = [_outputs_html(cell, cautions) for cell in notebook.cells if _is_verdict(cell)]
    parts: list[Prose | Code] = []
    for cell in notebook.cells:
        if _is_left_out(cell, is_lesson):
            continue
        if cell.cell_type == "markdown":
            parts.append(Prose(Markup(_MARKDOWN.render(cell.source))))
        elif cell.cell_type == "code":
            box = _box_for(cell, parts, is_lesson)
            box.code += Markup(highlight(cell.source, PythonLexer(), _CODE))
            box.outputs = _outputs_html(cell, cautions)
    own_title = _take_title(parts)
    return page_html(title or own_title or "Notebook", parts, verdict)


def page_html(title: str, parts: Sequence[Prose | Code], verdict: Sequence[Markup] = ()) -> str:
    """The title, the verdict, a list of the headings, and then the parts."""
    prose = "".join(part.text for part in parts if isinstance(part, Prose))
    contents = [(anchor, Markup(heading)) for anchor, heading in _HEADING.findall(prose)]
    return _TEMPLATES.get_template("page.html").render(
        title=title,
        verdict=verdict,
        contents=contents,
        parts=parts,
        code_style=Markup(_CODE.get_style_defs(".code")),
    )


def _tags(cell: NotebookNode) -> set[str]:
    return set(cell.metadata.get("tags", []))


def _is_verdict(cell: NotebookNode) -> bool:
    return cell.cell_type == "code" and "verdict" in _tags(cell)


def _is_left_out(cell: NotebookNode, is_lesson: bool) -> bool:
    if _is_verdict(cell) or not cell.source.strip():
        return True
    return not is_lesson and not _tags(cell).isdisjoint(_HIDDEN_IN_REPORTS)


def _box_for(cell: NotebookNode, parts: list[Prose | Code], is_lesson: bool) -> Code:
    """The part that takes a cell's code. Code that showed nothing shares a box with the code that shows its result."""
    is_hidden = cell.metadata.get("jupyter", {}).get("source_hidden")
    is_open = "show-code" in _tags(cell) or (is_lesson and not is_hidden)
    box = Code(is_open, cell.metadata.get("fold"))
    previous = parts[-1] if parts else None
    if isinstance(previous, Code) and not previous.outputs and (previous.is_open, previous.fold) == (is_open, box.fold):
        return previous
    parts.append(box)
    return box


def _take_title(parts: Sequence[Prose | Code]) -> str | None:
    """Remove the first title that opens a part, since the page has its own place for one."""
    for part in parts:
        if not isinstance(part, Prose):
            continue
        title = _TITLE.match(part.text)
        if title:
            part.text = part.text[title.end() :]
            return Markup(title[1]).striptags()
    return None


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


def _output_html(output: NotebookNode) -> Markup:
    """In the richest form that needs no script."""
    data = output.get("data", {})
    for kind in _IMAGES:
        if kind in data:
            return _image_html(kind, data[kind], output.get("metadata", {}).get(kind, {}))
    if "text/html" in data and "<script" not in data["text/html"].lower():
        return Markup('<div class="output">{}</div>').format(Markup(data["text/html"]))
    markdown = data.get("text/markdown") or data.get("text/latex")
    if markdown:
        return Markup(_MARKDOWN.render(markdown))
    if output.output_type == "error":
        text = f"{output.ename}: {output.evalue}"
    else:
        text = output.get("text") or data.get("text/plain") or "This output needs a running notebook."
    return Markup("<pre>{}</pre>").format(_COLOUR_CODES.sub("", text))


def _image_html(kind: str, content: str, about: Mapping[str, object]) -> Markup:
    # A notebook keeps SVG as text, and other images in base64 with line breaks.
    encoded = b64encode(content.encode()).decode() if kind == "image/svg+xml" else "".join(content.split())
    width = Markup(' width="{}"').format(about["width"]) if "width" in about else ""
    alt = about.get("alt", "A figure from the notebook")
    return Markup('<img class="figure" alt="{}"{} src="data:{};base64,{}">').format(alt, width, kind, encoded)
