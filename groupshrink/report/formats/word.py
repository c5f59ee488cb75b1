"""Writes grids as the tables of a Word document, ruled as journals rule them."""

import os
import re
from collections.abc import Sequence
from typing import Any

from groupshrink.report.formats.markup import INDENT, TextGrid
from groupshrink.support.files import replacing

try:
    from docx import Document
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt
except ImportError as error:
    raise ImportError(
        "to_docx() needs python-docx. Install it with: pip install python-docx. It is also in the "
        "extra 'word', as in pip install 'groupshrink[word]'."
    ) from error

# In points.
_FONT, _NOTE_FONT, _MARGIN = 10, 9, 72
_LETTER, _PADDING, _INDENT = 4.8, 13, 9
_LEAST_LABEL = 130
_MARKS = re.compile(r"(?: \[[a-z]+\])+$")
_FOOTNOTE = re.compile(r"^\[([a-z]+)\] ")


def _rule(cell: Any, side: str) -> None:
    properties = cell._tc.get_or_add_tcPr()  # python-docx offers no other way to borders
    if (borders := properties.find(qn("w:tcBorders"))) is None:
        properties.append(borders := OxmlElement("w:tcBorders"))
    line = {qn("w:val"): "single", qn("w:sz"): "6", qn("w:color"): "000000"}
    borders.append(OxmlElement(f"w:{side}", line))


def _write_label(paragraph: Any, text: str) -> None:
    depth = (len(text) - len(text.lstrip(" "))) // len(INDENT)
    paragraph.paragraph_format.left_indent = Pt(_INDENT * depth)
    paragraph.add_run(_MARKS.sub("", text).strip())
    if marks := _MARKS.search(text):
        paragraph.add_run(",".join(re.findall("[a-z]+", marks[0]))).font.superscript = True


def _write_centred(cell: Any, text: str, is_header: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    if not is_header:
        text = re.sub(r"(?<![\w])-(?=\d)", "−", text)
    paragraph.add_run(text).bold = is_header


def _needs(grid: TextGrid) -> list[float]:
    """Return each column's width. A header or a heading may wrap, but no number."""
    body = [row for row in grid.rows[1:] if any(row[1:])]
    return [
        _PADDING
        + _LETTER * max(1.2 * max(map(len, head.split() or [""])), *(len(r[j]) for r in body), 0)
        for j, head in enumerate(grid.rows[0])
    ]


def _add_table(document: Any, grid: TextGrid, room: float) -> None:
    widths = _needs(grid)
    widths[0] = max(min(widths[0], room - sum(widths[1:])), _LEAST_LABEL)
    table = document.add_table(len(grid.all_rows()), len(widths))
    table.autofit = False
    widths = [Pt(each * room / sum(widths)) for each in widths]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    rows, heads = [row.cells for row in table.rows], 1 + bool(grid.headings)
    for cells in rows:
        for cell, width in zip(cells, widths, strict=True):
            cell.width = width
    for row in table.rows[:heads]:  # which repeat on every page
        row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    start = 0
    for text, count in grid.spans():
        _write_centred(rows[0][start].merge(rows[0][start + count - 1]), text, True)
        start += count
    for number, (cells, texts) in enumerate(zip(rows[heads - 1 :], grid.rows, strict=True)):
        first = cells[0] if any(texts[1:]) else cells[0].merge(cells[-1])
        _write_label(first.paragraphs[0], texts[0])
        first.paragraphs[0].runs[0].bold = number == 0
        for cell, text in zip(cells[1:], texts[1:], strict=True):
            if text:
                _write_centred(cell, text, number == 0)
    for place, side in (0, "top"), (heads - 1, "bottom"), (-1, "bottom"):
        for cell in {each._tc: each for each in table.rows[place].cells}.values():
            _rule(cell, side)


def write_document(
    grids: Sequence[TextGrid], notes: Sequence[str], path: str | os.PathLike[str]
) -> None:
    """Write the tables and then their footnotes, on a page that is turned if they are wide."""
    document = Document()
    document.core_properties.author = document.core_properties.comments = ""
    normal, page = document.styles["Normal"], document.sections[0]
    normal.font.name, normal.font.size = "Times New Roman", Pt(_FONT)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)
    short, long = page.page_width, page.page_height
    assert short and long
    room = short.pt - 2 * _MARGIN
    if max(sum(_needs(grid)[1:]) for grid in grids) + _LEAST_LABEL > room:
        page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, long, short
        room = long.pt - 2 * _MARGIN
    for grid in grids:
        caption = document.add_paragraph()
        caption.add_run(grid.title).bold = True
        caption.paragraph_format.keep_with_next = True
        _add_table(document, grid, room)
    for note in notes:
        paragraph = document.add_paragraph()
        if mark := _FOOTNOTE.match(note):
            paragraph.add_run(f"{mark[1]} ").font.superscript = True
        paragraph.add_run(_FOOTNOTE.sub("", note))
        for run in paragraph.runs:
            run.font.size = Pt(_NOTE_FONT)
    with replacing(path) as file:
        document.save(file)
