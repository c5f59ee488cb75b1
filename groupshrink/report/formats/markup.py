"""Writes a grid of text as plain text, HTML or CSV, keeping every label as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import NamedTuple

INDENT = "  "

NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")


class TextGrid(NamedTuple):
    """Rows of text. A row with only its first cell filled runs across the whole grid."""

    rows: list[list[str]]
    has_header: bool
    title: str
    left: Collection[int]  #: the columns of labels; the others are aligned right
    break_at: int = 0  #: the column that starts a second table, on a page too narrow for one
    #: A row above the header. Each heading spans the empty cells after it.
    headings: Sequence[str] = ()

    def spans(self) -> list[tuple[str, int]]:
        """Return each heading, and the number of its columns."""
        starts = [j for j, each in enumerate(self.headings) if each or not j]
        ends = [*starts[1:], len(self.headings)]
        return [(self.headings[a], b - a) for a, b in zip(starts, ends, strict=False)]

    def all_rows(self) -> list[list[str]]:
        """Return the rows, beneath any headings."""
        return [list(self.headings), *self.rows] if self.headings else self.rows

    @property
    def is_prose(self) -> bool:
        return len(self.rows[0]) == 1

    def columns(self) -> list[tuple[str, ...]]:
        """Return the cells of each column, leaving aside rows that run across."""
        full = [row for row in self.all_rows() if any(row[1:])]
        if not full:
            return [("",) for _ in self.rows[0]]
        return list(zip(*full, strict=True))

    def widths(self) -> list[int]:
        """Return the width that each column needs."""
        return [max(map(len, column)) for column in self.columns()]

    def width(self) -> int:
        """Return the width that needs no wrapping. Prose is happy at any width."""
        return sum(self.widths()) + 2 * (len(self.rows[0]) - 1)


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines, with a hanging indent."""
    if len(text) <= width:
        return [text.rstrip()]
    depth = min(len(text) - len(text.lstrip(" ")), width // 4) // len(INDENT)
    hanging = "" if width <= 4 else (depth + 1) * INDENT
    return textwrap.wrap(text, width, subsequent_indent=hanging, break_on_hyphens=False) or [""]


def text_lines(grid: TextGrid, width: int) -> list[str]:
    """Lay a grid out in `width` characters, stretching its numbers or wrapping its labels."""
    widths = grid.widths()
    spare = width - grid.width()
    numeric = [j for j in range(len(widths)) if j not in grid.left]
    if spare > 0 and numeric:
        for j in numeric:
            widths[j] += spare // len(numeric)
        widths[0] += spare % len(numeric)
    # Close the gaps between numbers, from the right, before wrapping any label.
    gaps = ["", *["  "] * (len(widths) - 1)]
    for j in reversed(numeric):
        if spare < 0 and j - 1 in numeric:
            gaps[j] = " "
            spare += 1
    for _ in range(min(-spare, sum(widths) - 3 * len(widths))):
        widths[widths.index(max(widths))] -= 1

    lines = []
    for position, row in enumerate(grid.all_rows(), start=-bool(grid.headings)):
        if not any(row[1:]):
            lines += wrap(row[0], width)
            continue
        cells = [wrap(cell, size) for cell, size in zip(row, widths, strict=True)]
        for depth in range(max(map(len, cells))):
            parts = ["".join(cell[depth : depth + 1]) for cell in cells]
            aligned = (
                gaps[j] + (part.ljust if j in grid.left else part.rjust)(widths[j])
                for j, part in enumerate(parts)
            )
            lines.append("".join(aligned).rstrip())
        if grid.has_header and position == 0:
            lines.append("-" * width)
    return lines


def to_html(grid: TextGrid) -> str:
    """Return an HTML table."""
    # The last two classes keep a notebook from reading "$5 to $9" as mathematics.
    lines = ['<table class="simpletable tex2jax_ignore mathjax_ignore">']
    if grid.title:
        lines.append(f"<caption>{html.escape(grid.title)}</caption>")
    if spans := grid.spans():
        heads = (f'<th colspan="{count}">{html.escape(text)}</th>' for text, count in spans)
        lines.append(f"<tr>{''.join(heads)}</tr>")
    for position, row in enumerate(grid.rows):
        tag = "th" if grid.has_header and position == 0 else "td"
        across = not any(row[1:])
        cells = []
        for j, cell in enumerate(row[:1] if across else row):
            style = "text-align:left" if j in grid.left else "text-align:right"
            if cell.startswith(INDENT):
                style += ";padding-left:2em"
            if across and not grid.is_prose:
                style += ";font-style:italic"
            span = f' colspan="{len(row)}"' if across else ""
            cells.append(f'<{tag}{span} style="{style}">{html.escape(cell.strip())}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _csv_cell(text: str) -> str:
    if text.startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text):
        return "'" + text
    return text


def to_csv(grid: TextGrid) -> str:
    """Return CSV, with a leading ' on any cell that a spreadsheet would run as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    rows = [[grid.title], *grid.all_rows()] if grid.title else grid.all_rows()
    for row in rows:
        writer.writerow(_csv_cell(cell.strip()) for cell in row)
    return buffer.getvalue()
