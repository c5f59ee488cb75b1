"""Writes a grid of text as plain text, HTML, LaTeX or CSV, keeping every label as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Collection
from typing import NamedTuple

INDENT = "  "

_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")
_GREEK = "alpha beta gamma delta epsilon kappa lambda mu sigma tau".split()
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"-": "-{}", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$"},
    **{letter: rf"$\{name}$" for letter, name in zip("αβγδεκλμστ", _GREEK, strict=True)},
}


class Grid(NamedTuple):
    """Rows of text. A row with only its first cell filled runs across the whole grid."""

    rows: list[list[str]]
    has_header: bool
    title: str
    left: Collection[int]  #: the columns of labels; the others are aligned right

    @property
    def is_prose(self) -> bool:
        return len(self.rows[0]) == 1

    def widths(self) -> list[int]:
        """Return the width that each column needs, leaving aside rows that run across."""
        full = [row for row in self.rows if any(row[1:])] or [[""]]
        return [max(map(len, column)) for column in zip(*full, strict=True)]

    def width(self) -> int:
        """Return the width that needs no wrapping. Prose is happy at any width."""
        return sum(self.widths()) + 2 * (len(self.rows[0]) - 1)


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines, with a hanging indent."""
    hanging = INDENT * (1 + text.startswith(INDENT))
    return textwrap.wrap(text, width, subsequent_indent=hanging, break_on_hyphens=False) or [""]


def text_lines(grid: Grid, width: int) -> list[str]:
    """Lay a grid out in `width` characters, stretching its numbers or wrapping its labels."""
    widths, spare = grid.widths(), width - grid.width()
    numeric = [j for j in range(len(widths)) if j not in grid.left]
    if spare > 0 and numeric:
        for j in numeric:
            widths[j] += spare // len(numeric)
        widths[0] += spare % len(numeric)
    for _ in range(-spare):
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
                part.ljust(widths[j]) if j in grid.left else part.rjust(widths[j])
                for j, part in enumerate(parts)
            )
            lines.append("  ".join(aligned).rstrip())
        if position < grid.has_header:
            lines.append("-" * width)
    return lines


def to_html(grid: Grid) -> str:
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


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return text.replace("%", r"\%").replace("-", "$-$")
    return r"\quad " * text.startswith(INDENT) + "".join(_LATEX.get(c, c) for c in text.strip())


def to_latex(grid: Grid, center: bool) -> str:
    """Return a tabular, or paragraphs for prose."""
    if grid.is_prose:
        return "\n\n".join(rf"\noindent {_latex(row[0])}" for row in grid.rows)
    widths = grid.widths()
    layout = ["l" if j in grid.left else "r" for j in range(len(widths))]
    if max(widths) > 30:  # long labels become paragraphs, to stay within the page
        layout[widths.index(max(widths))] = r"p{0.3\linewidth}"
    lines = [r"\begin{center}" if center else "{"]
    lines += [rf"\textbf{{{_latex(grid.title)}}}\par\smallskip"] * bool(grid.title)
    lines += [r"\footnotesize\setlength{\tabcolsep}{3pt}"]
    lines += [rf"\begin{{tabular}}{{{''.join(layout)}}}", r"\hline"]
    for position, row in enumerate(grid.rows):
        line = " & ".join(map(_latex, row))
        if not any(row[1:]):
            column = r"p{0.7\linewidth}" if len(row[0]) > 60 else "l"
            line = rf"\multicolumn{{{len(row)}}}{{{column}}}{{{_latex(row[0])}}}"
        lines.append(line + r" \\" + r" \hline" * (position < grid.has_header))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{center}" if center else "}"])


def to_csv(grid: Grid) -> str:
    """Return CSV, with a leading ' on any cell that a spreadsheet would run as a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in [[grid.title]] * bool(grid.title) + grid.rows:
        cells = [cell.strip() for cell in row]
        risky = [c.startswith(tuple("=+-@")) and not _NUMBER.fullmatch(c) for c in cells]
        writer.writerow("'" * quoted + cell for cell, quoted in zip(cells, risky, strict=True))
    return buffer.getvalue()
