"""Writes a grid of text as plain text, HTML or CSV, keeping every label as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Collection
from typing import NamedTuple

INDENT = "  "

NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")


class TextGrid(NamedTuple):
    """Rows of text. A row with only its first cell filled runs across the whole grid."""

    rows: list[list[str]]
    has_header: bool
    title: str
    left: Collection[int]  #: the columns of labels; the others are aligned right
    fold: int = 0  #: the column that starts a second table, on a page too narrow for one

    @property
    def is_prose(self) -> bool:
        return len(self.rows[0]) == 1

    def widths(self) -> list[int]:
        """Return the width that each column needs, leaving aside rows that run across."""
        full = [row for row in self.rows if any(row[1:])] or [[""] * len(self.rows[0])]
        return [max(map(len, column)) for column in zip(*full, strict=True)]

    def width(self) -> int:
        """Return the width that needs no wrapping. Prose is happy at any width."""
        return sum(self.widths()) + 2 * (len(self.rows[0]) - 1)


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines, with a hanging indent."""
    if len(text) <= width:
        return [text.rstrip()]
    hanging = INDENT * (1 + text.startswith(INDENT)) * (width > 4)
    return textwrap.wrap(text, width, subsequent_indent=hanging, break_on_hyphens=False) or [""]


def text_lines(grid: TextGrid, width: int) -> list[str]:
    """Lay a grid out in `width` characters, stretching its numbers or wrapping its labels."""
    widths, spare = grid.widths(), width - grid.width()
    numeric = [j for j in range(len(widths)) if j not in grid.left]
    if spare > 0 and numeric:
        for j in numeric:
            widths[j] += spare // len(numeric)
        widths[0] += spare % len(numeric)
    # Close the gaps between numbers, from the right, before wrapping any label.
    gaps = ["", *["  "] * (len(widths) - 1)]
    for j in reversed(numeric):
        if spare < 0 and j - 1 in numeric:
            gaps[j], spare = " ", spare + 1
    for _ in range(min(-spare, sum(widths) - 3 * len(widths))):
        widths[widths.index(max(widths))] -= 1

    lines = []
    for position, row in enumerate(grid.rows):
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
        if position < grid.has_header:
            lines.append("-" * width)
    return lines


def to_html(grid: TextGrid) -> str:
    """Return an HTML table."""
    # The last two classes keep a notebook from reading "$5 to $9" as mathematics.
    lines = ['<table class="simpletable tex2jax_ignore mathjax_ignore">']
    lines += [f"<caption>{html.escape(grid.title)}</caption>"] * bool(grid.title)
    for position, row in enumerate(grid.rows):
        tag, across = "th" if position < grid.has_header else "td", not any(row[1:])
        cells = []
        for j, cell in enumerate(row[:1] if across else row):
            style = "text-align:left" if j in grid.left else "text-align:right"
            style += ";padding-left:2em" * cell.startswith(INDENT)
            style += ";font-style:italic" * (across and not grid.is_prose)
            span = f' colspan="{len(row)}"' * across
            cells.append(f'<{tag}{span} style="{style}">{html.escape(cell.strip())}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def to_csv(grid: TextGrid) -> str:
    """Return CSV, with a leading ' on any cell that a spreadsheet would run as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in [[grid.title]] * bool(grid.title) + grid.rows:
        cells = [cell.strip() for cell in row]
        risky = [c.startswith(tuple("=+-@")) and not NUMBER.fullmatch(c) for c in cells]
        writer.writerow("'" * quoted + cell for cell, quoted in zip(cells, risky, strict=True))
    return buffer.getvalue()
