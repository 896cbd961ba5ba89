"""A manuscript's parts as a Word file. Users' text only ever becomes the text of a run."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Cm, Inches, Length, Pt, RGBColor
from docx.styles.style import ParagraphStyle
from docx.table import Table as WordTable
from docx.table import _Row
from docx.text.paragraph import Paragraph as WordParagraph
from PIL import Image

from analysis.plots.labels import sentence
from analysis.report.blocks import Paragraph, Picture, Table
from analysis.report.manuscript import widths
from analysis.report.manuscript.parts import Heading, Numbered, Part
from analysis.report.numbers import counts_unbroken

_FONT = "Times New Roman"
_TEXT_WIDTH = Cm(16.6)
_CELL_MARGIN = Pt(3.5)
_TALLEST_FIGURE = Cm(19)
# A table with more rows may run over the end of a page.
_MOST_ROWS_TOGETHER = 30
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def word_file(parts: Iterable[Part], running_head: str) -> bytes:
    """The contents of a .docx file. The `running_head` stands at the top of each page."""
    document = docx.Document()
    _set_styles(document)
    _set_pages(document, running_head)
    for part in parts:
        match part:
            case Heading():
                _add_heading(document, part)
            case Paragraph():
                _add_paragraph(document, part)
            case Table():
                _add_table(document, part)
            case Numbered(block=Table() as table):
                _add_caption(document, part).paragraph_format.keep_with_next = True
                _add_table(document, table)
            case Numbered(block=Picture() as picture):
                _add_picture(document, picture)
                _add_caption(document, part).add_run(f" {_clean(picture.caption)}").bold = False
    return _saved(document)


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _element(tag: str, **attributes: str) -> BaseOxmlElement:
    """For what python-docx has no call for."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _set_styles(document: Document) -> None:
    """Plain black type, in named styles that a journal's template can replace."""
    for name in ("Table Text", "Table Note", "Note", "Formula"):
        document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
    # Each style's size, and the space before and after it, in points.
    measures = {
        "Normal": (11, 0, 8),
        "Title": (20, 0, 12),
        "Heading 1": (14, 16, 6),
        "Heading 2": (12, 12, 4),
        "Caption": (10, 10, 6),
        "Table Text": (9, 1.5, 1.5),
        "Table Note": (9, 4, 12),
        "Note": (10, 0, 8),
        "Formula": (10, 0, 8),
    }
    for name, (size, before, after) in measures.items():
        style = document.styles[name]
        # The template's theme would overrule the font's name.
        style.element.get_or_add_rPr()._remove_rFonts()
        style.font.name = _FONT
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_before = Pt(before)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1.15 if name == "Normal" else 1.0
    document.styles["Note"].font.italic = True
    document.styles["Formula"].paragraph_format.left_indent = Cm(0.8)
    document.styles["Formula"].paragraph_format.keep_together = True
    document.styles["Caption"].paragraph_format.keep_together = True
    document.styles["Table Note"].paragraph_format.keep_together = True


def _set_pages(document: Document, running_head: str) -> None:
    """A4, with page numbers."""
    section = document.sections[0]
    section.page_width = Cm(21)
    section.page_height = Cm(29.7)
    section.left_margin = section.right_margin = Length((section.page_width - _TEXT_WIDTH) // 2)
    section.top_margin = section.bottom_margin = Cm(2.2)
    section.header.paragraphs[0].add_run(running_head).font.size = Pt(9)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(_element("fldSimple", instr="PAGE"))


def _add_heading(document: Document, heading: Heading) -> None:
    paragraph = document.add_heading(_clean(heading.text), heading.level)
    paragraph.paragraph_format.page_break_before = heading.starts_page
    if heading.level == 0:
        document.core_properties.title = _clean(heading.text)[:255]


def _add_paragraph(document: Document, block: Paragraph) -> None:
    style = {"notice": "Note", "code": "Formula"}.get(block.style)
    for position, text in enumerate(block.text.split("\n\n")):
        paragraph = document.add_paragraph(style=style)
        if block.lead and position == 0:
            paragraph.add_run(f"{_clean(block.lead)} ").bold = True
        paragraph.add_run(_clean(text))


def _add_caption(document: Document, numbered: Numbered) -> WordParagraph:
    return document.add_paragraph(_clean(f"{numbered.reference}. {sentence(numbered.title)}."), "Caption")


def _add_picture(document: Document, picture: Picture) -> None:
    pixels_across, pixels_down = Image.open(io.BytesIO(picture.png)).size
    width = min(Inches(picture.width), _TEXT_WIDTH, _TALLEST_FIGURE * pixels_across // pixels_down)
    paragraph = document.add_paragraph()
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = Pt(12)
    paragraph.paragraph_format.space_after = Pt(0)
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), width=width)
    shape._inline.docPr.set("descr", _clean(picture.alt))


def _add_table(document: Document, table: Table) -> None:
    """With three rules, as journals set it, and its caption as a note. What is too wide continues beneath."""
    columns = list(zip(table.header, *table.rows, strict=True))
    for position, chosen in enumerate(widths.groups_that_fit(columns)):
        if position > 0:
            document.add_paragraph("Continued.", "Table Note").paragraph_format.keep_with_next = True
        _add_columns(document, [columns[each] for each in chosen], [table.holds_numbers(each) for each in chosen])
    document.add_paragraph(_clean(table.caption), "Table Note")


def _add_columns(document: Document, columns: Sequence[widths.Column], hold_numbers: Sequence[bool]) -> None:
    table = document.add_table(rows=0, cols=len(columns))
    table.autofit = False
    _narrow_margins(table)
    for column, share in zip(table.columns, widths.shares(columns), strict=True):
        column.width = Length(round(share * _TEXT_WIDTH))
    if widths.is_cramped(columns):
        columns = [list(map(widths.intervals_unbroken, column)) for column in columns]
    style = document.styles["Table Text"]
    lines = list(zip(*columns, strict=True))
    for position, texts in enumerate(lines):
        row = table.add_row()
        is_header = position == 0
        stays_with_next = is_header or len(lines) <= _MOST_ROWS_TOGETHER
        _fill_row(row, texts, hold_numbers, style, is_header, stays_with_next)
        if is_header:
            _rule(row, ["top", "bottom"])
        elif not any(hold_numbers) and position < len(lines) - 1:
            # Rows of prose differ in height, and the eye needs a line between them.
            _rule(row, ["bottom"], colour="CCCCCC")
    if len(lines) > 1:
        _rule(row, ["bottom"])


def _narrow_margins(table: WordTable) -> None:
    margins = _element("tblCellMar")
    for side in ("left", "right"):
        margins.append(_element(side, w=str(_CELL_MARGIN.twips), type="dxa"))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")


def _fill_row(
    row: _Row,
    texts: Sequence[str],
    hold_numbers: Sequence[bool],
    style: ParagraphStyle,
    is_header: bool,
    stays_with_next: bool,
) -> None:
    properties = row._tr.get_or_add_trPr()
    properties.append(_element("cantSplit"))
    if is_header:
        properties.append(_element("tblHeader"))
    for cell, text, is_number in zip(row.cells, texts, hold_numbers, strict=True):
        paragraph = cell.paragraphs[0]
        # By its id, since python-docx would search all styles for each cell.
        paragraph._p.style = style.style_id
        if stays_with_next:
            paragraph.paragraph_format.keep_with_next = True
        if is_number:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        if is_header:
            paragraph.add_run(counts_unbroken(_clean(text))).bold = True
        else:
            paragraph.add_run(_clean(text))


def _rule(row: _Row, sides: Sequence[str], colour: str = "000000") -> None:
    for cell in row.cells:
        borders = _element("tcBorders")
        for side in sides:
            borders.append(_element(side, val="single", sz="6", color=colour))
        cell._tc.get_or_add_tcPr().append(borders)


def _saved(document: Document) -> bytes:
    """Without the time of saving, so that equal runs give equal files."""
    document.core_properties.author = ""
    document.core_properties.comments = ""
    dated = io.BytesIO()
    document.save(dated)
    undated = io.BytesIO()
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED, compresslevel=1)
    return undated.getvalue()
