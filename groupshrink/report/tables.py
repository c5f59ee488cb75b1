"""statsmodels' tables and summary, with exports that keep every label as text."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDEST, NARROWEST = 100, 78
INDENT = "  "

_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"-": "-{}", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "μ": r"$\mu$"},
    **{
        letter: rf"$\{name}$"
        for letter, name in zip(
            "αβγδεκλστ",
            "alpha beta gamma delta epsilon kappa lambda sigma tau".split(),
            strict=True,
        )
    },
}


def number(value: float, spread: float = math.inf) -> str:
    """Write four significant digits, or more if they are needed to show `spread`."""
    if value == 0:
        return "0"
    digits = 4
    if 0 < spread < abs(value):
        digits = min(9, max(4, math.ceil(math.log10(abs(value) / spread)) + 2))
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.split("e")[1])
    return f"{value:.{max(0, digits - 1 - power)}f}" if -3 <= power < 7 else scientific


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\u2028\u2029]", " ", text)


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return text.replace("%", r"\%").replace("-", "$-$")
    return "".join(_LATEX.get(mark, mark) for mark in text.strip())


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def defused(cell: str) -> str:
        # A spreadsheet would run such a cell as a formula.
        return "'" + cell if cell[:1] in tuple("=+-@") and not _NUMBER.fullmatch(cell) else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [defused(c.strip()) for c in row] for row in rows
    )
    return buffer.getvalue()


def _wrap(text: str, width: int) -> list[str]:
    hanging = text[: len(text) - len(text.lstrip())] + INDENT
    return textwrap.wrap(text, width, subsequent_indent=hanging, break_on_hyphens=False) or [""]


class Table(SimpleTable):
    """Rows of text. `left` columns are labels, which wrap; the others are aligned right."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        header: Sequence[str] = (),
        title: str = "",
        left: Collection[int] = (0,),
    ) -> None:
        self._head = [[_one_line(cell) for cell in header]] if header else []
        self._body = [[_one_line(cell) for cell in row] for row in rows]
        self._left, self._count = left, len([*self._head, *self._body][0])
        super().__init__(self._head + self._body, title=_one_line(title))

    def __reduce__(self) -> Any:
        return Table, (self._body, self._head[0] if self._head else (), self.title, self._left)

    def _widths(self) -> list[int]:
        rows = self._head + self._body
        return [
            max(len(row[j]) for row in rows if self._count == 1 or any(row[1:]))
            for j in range(self._count)
        ]

    def natural_width(self) -> int:
        """Return the width that needs no wrapping. Prose is happy at any width."""
        return 0 if self._count == 1 else sum(self._widths()) + 2 * (self._count - 1)

    def lines(self, width: int) -> list[str]:
        """Lay the table out in exactly `width` characters, with no rule above or below."""
        widths, gaps = self._widths(), self._count - 1
        spare = width - sum(widths) - 2 * gaps
        numeric = [j for j in range(self._count) if j not in self._left]
        if spare > 0 and numeric:
            for j in numeric:
                widths[j] += spare // len(numeric)
            widths[0] += spare % len(numeric)
        for _ in range(-spare if gaps else 0):
            widths[widths.index(max(widths))] -= 1

        lines = []
        for position, row in enumerate(self._head + self._body):
            if not any(row[1:]):
                lines += _wrap(row[0], width)
                continue
            cells = [_wrap(cell, size) for cell, size in zip(row, widths, strict=True)]
            for depth in range(max(map(len, cells))):
                parts = [cell[depth] if depth < len(cell) else "" for cell in cells]
                aligned = (
                    part.ljust(size) if j in self._left else part.rjust(size)
                    for j, (part, size) in enumerate(zip(parts, widths, strict=True))
                )
                lines.append("  ".join(aligned).rstrip())
            if position < len(self._head):
                lines.append("-" * width)
        return lines

    def as_text(self, **_: Any) -> str:
        return _text([self], [])

    def as_html(self, **_: Any) -> str:
        def row_html(row: list[str], tag: str) -> str:
            if not any(row[1:]):
                weight = ";font-weight:bold" * (self._count > 1)
                return f'<tr><td colspan="{self._count}" style="text-align:left{weight}">{html.escape(row[0].strip())}</td></tr>'
            cells = (
                f'<{tag} style="text-align:{"left" if j in self._left else "right"}'
                f'{";padding-left:2em" * cell.startswith(INDENT)}">{html.escape(cell.strip())}</{tag}>'
                for j, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        caption = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        rows = [row_html(row, "th") for row in self._head] + [
            row_html(row, "td") for row in self._body
        ]
        # The classes keep a notebook from reading "$5 to $9" as mathematics.
        return "\n".join(
            [
                '<table class="simpletable tex2jax_ignore mathjax_ignore">',
                *caption,
                *rows,
                "</table>",
            ]
        )

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        if self._count == 1:
            return "\n\n".join(rf"\noindent {_latex(row[0])}" for row in self._body)
        # Long labels become paragraphs, so that the table stays within the page.
        widths = self._widths()
        long = widths.index(max(widths)) if max(widths) > 30 else None
        layout = "".join(
            r"p{0.3\linewidth}" if j == long else "l" if j in self._left else "r"
            for j in range(self._count)
        )
        lines = [rf"\textbf{{{_latex(self.title)}}}\par\smallskip"] if self.title else []
        lines += [
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{tabular}}{{{layout}}}",
            r"\hline",
        ]
        for position, row in enumerate(self._head + self._body):
            cells = [r"\quad " * cell.startswith(INDENT) + _latex(cell) for cell in row]
            if not any(row[1:]):
                cells = (
                    [rf"\multicolumn{{{self._count}}}{{p{{0.7\linewidth}}}}{{{cells[0]}}}"]
                    if len(row[0]) > 30
                    else cells
                )
            lines.append(" & ".join(cells) + r" \\" + r" \hline" * (position < len(self._head)))
        lines += [r"\hline", r"\end{tabular}"]
        return "\n".join(
            [r"\begin{center}" if center else "{", *lines, r"\end{center}" if center else "}"]
        )

    def as_csv(self, **_: Any) -> str:
        return _csv([*([[self.title]] if self.title else []), *self._head, *self._body])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()


def _text(tables: Sequence[Table], notes: list[str]) -> str:
    width = min(WIDEST, max(NARROWEST, *(table.natural_width() for table in tables)))
    lines = [line.center(width).rstrip() for line in textwrap.wrap(tables[0].title, width)]
    for table in tables:
        lines += ["=" * width, *table.lines(width)]
    lines += ["=" * width, *(line for note in notes for line in _wrap(note, width))]
    return "\n".join(lines)


class SafeSummary(Summary):
    """A statsmodels `Summary` whose exports escape what they are given."""

    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = tables
        self.extra_txt = "\n".join(map(_one_line, notes)) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def _parts(self) -> list[Table]:
        return self.tables + ([Table([[note] for note in self._notes()])] if self.extra_txt else [])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return plain text of at most 100 characters a line."""
        return _text(self.tables, self._notes())

    def as_html(self) -> str:
        """Return HTML tables."""
        return "\n".join(table.as_html() for table in self._parts())

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages."""
        return "\n\n".join(table.as_latex_tabular() for table in self._parts())

    def as_csv(self) -> str:
        """Return CSV. A label that a spreadsheet would run as a formula gets a leading '."""
        return "\n".join(table.as_csv() for table in self._parts())
