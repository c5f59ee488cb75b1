"""statsmodels' table and summary classes, with exports of our own, as theirs escape too little."""

import math
import re
import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from groupshrink.report.formats import latex, markup

_WIDEST = 100
NARROWEST = 78
_MOST_ROWS_IN_VIEW = 100


def number(value: float, sd: float = math.inf) -> str:
    """Write four significant digits, or more if they are needed to show `sd`."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    digits = 4
    if 0 < sd < abs(value):
        digits = min(9, max(4, math.ceil(math.log10(abs(value) / sd)) + 2))
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.split("e")[1])
    return f"{value:.{max(0, digits - 1 - power)}f}" if -3 <= power < 7 else scientific


def p_value(value: float) -> str:
    """Write three decimals; a smaller value rests on too few draws, and is given as a bound."""
    if math.isnan(value):
        return "n/a"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _decimals(size: float) -> int:
    """Count the decimals that show two digits of a positive number."""
    return 1 - math.floor(math.log10(size))


def estimate_cells(values: Sequence[float], ratio: bool = False) -> dict[str, str]:
    """Write an estimate and its interval, to two digits of the interval's width.

    Further digits would be Monte Carlo error, even where they tell an end from no effect.
    """
    numbers = np.exp(np.clip(values, -700, 700)) if ratio else np.asarray(values)
    size = numbers[2] - numbers[1]
    if size == 0:
        size = abs(numbers[0]) if numbers[0] else 1
    decimals = _decimals(size)

    def write(value: float) -> str:
        places = decimals
        if ratio:  # which is read against 1, and against zero
            places = max(places, _decimals(value), 2 if numbers[2] < 10 else places)
        if abs(value) >= 1e7 or (places > 6 and 0 < abs(value) < 1e-4):
            return f"{value:.{max(1, places - _decimals(abs(value)) + 1)}e}"
        return f"{value:z.{max(0, places)}f}"

    point, lower, upper = map(write, numbers)
    return {"estimate": point, "interval": f"({lower}, {upper})"}


class Abridged(str):
    """Text with a `brief` form for the terminal. If that is None, its whole row is left out."""

    brief: str | None

    def __new__(cls, whole: str, brief: str | None = None) -> "Abridged":
        text = super().__new__(cls, whole)
        text.brief = brief
        return text


def _one_line(text: Any) -> str:
    text = str(text)
    return text if text.isprintable() else re.sub(r"[\x00-\x1f\x7f\u2028\u2029]", " ", text)


class SummaryTable(SimpleTable):
    """Rows of text. The `left` columns are labels, and `omission` says what the terminal lacks.

    Programs and CSV get every column. People see those that are `shown`, if it is given: each is
    one column, or one with a second in brackets. If it is empty, they do not see the table.
    `extras` are further cells of each row, which only people see.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        has_header: bool = False,
        title: str = "",
        left: Collection[int] = (0,),
        break_at: int = 0,
        omission: str = "",
        shown: Sequence[tuple[int, ...]] | None = None,
        headings: Sequence[str] = (),
        extras: Sequence[Sequence[str]] = (),
    ) -> None:
        super().__init__(rows, title=title)
        self.has_header = has_header
        self.left = left
        self.break_at = break_at
        self.omission = omission
        self.shown = shown
        self.headings = headings
        self.extras = extras
        self.column_count = len(rows[0])

    def __reduce__(self) -> Any:
        layout = self.left, self.break_at, self.omission, self.shown, self.headings, self.extras
        return SummaryTable, (self.data, self.has_header, self.title, *layout)

    @property
    def grid(self) -> markup.TextGrid:
        return _grid(self)

    def as_text(self, **_: Any) -> str:
        return _text([_grid(self, brief=True)], [self.omission] if self.omission else [])

    def as_html(self, **_: Any) -> str:
        return markup.to_html(self.grid)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return latex.to_latex(self.grid, center)

    def as_csv(self, **_: Any) -> str:
        return markup.to_csv(self.grid)


def _grid(
    table: SimpleTable, brief: bool = False, extras: Sequence[Sequence[str]] | None = None
) -> markup.TextGrid:
    """Read a table as it is now. The user may have edited it, or added one of statsmodels'."""
    rows = table.data
    if extras:
        rows = [[*row, *more] for row, more in zip(rows, extras, strict=True)]
    if brief:
        shown = (row for row in rows if not row or getattr(row[0], "brief", "") is not None)
        rows = [[getattr(cell, "brief", cell) for cell in row] for row in shown]
    count = max([1, *map(len, rows)])
    cells = [[*map(_one_line, row), *[""] * (count - len(row))] for row in rows] or [[""]]
    title = _one_line(table.title or "")
    if not isinstance(table, SummaryTable):
        return markup.TextGrid(cells, bool(rows) and table[0].datatype == "header", title, (0,))
    headings = [*map(_one_line, table.headings), *[""] * count][:count] if table.headings else []
    return markup.TextGrid(cells, table.has_header, title, table.left, table.break_at, headings)


def _joined(first: str, second: str = "") -> str:
    if not first or not second:
        return first or second
    return f"{first} {second}" if second.startswith("(") else f"{first} ({second})"


def for_people(tables: Sequence[SimpleTable], brief: bool = False) -> list[markup.TextGrid]:
    """Read the tables that are shown, with the columns that are shown."""
    grids = []
    for table in tables:
        shown, extras = getattr(table, "shown", None), getattr(table, "extras", None)
        is_whole = shown is not None and {len(row) for row in table.data} == {table.column_count}
        if not is_whole or (extras and len(extras) != len(table)):  # as if the user has edited it
            grids.append(_grid(table, brief))
        elif shown:
            grid = _grid(table, brief, extras)
            first, *rows = grid.rows
            # The second of two headers, such as "Events, %", needs only its last part.
            header = [
                _joined(first[a], *(first[j].rpartition(", ")[2] for j in b)) for a, *b in shown
            ]
            body = [[_joined(*(row[j] for j in each)) for each in shown] for row in rows]
            headings = [grid.headings[each[0]] for each in shown] if grid.headings else []
            grids.append(grid._replace(rows=[header, *body], headings=headings))
    return grids


def _text(grids: Sequence[markup.TextGrid], notes: list[str]) -> str:
    width = min(_WIDEST, max([NARROWEST, *(grid.width() for grid in grids)]))
    lines: list[str] = []
    for grid in grids:
        if grid.title and lines:
            lines.append("=" * width)
        lines += [line.center(width).rstrip() for line in textwrap.wrap(grid.title, width)]
        lines += ["=" * width, *markup.text_lines(grid, width)]
    lines += ["=" * width, *(line for each in notes for line in markup.wrap(each, width))]
    return "\n".join(lines)


class SafeSummary(Summary):
    """A statsmodels `Summary` whose exports keep every label as text, and every row.

    With `whole`, the `tables` given are the terminal's, and the others are built on first use.
    """

    def __init__(
        self,
        tables: list[SummaryTable],
        notes: list[str],
        whole: Callable[[], list[SummaryTable]] | None = None,
        exports_every_column: bool = True,
    ) -> None:
        super().__init__()
        self._exports_every_column = exports_every_column
        self._tables = tables
        self._whole = whole
        self.extra_txt = "\n".join(map(_one_line, notes)) or None

    @property
    def tables(self) -> list[SummaryTable]:
        """The tables, with every row."""
        if self._whole:
            self.tables = self._whole()
        return self._tables

    @tables.setter
    def tables(self, tables: list[SummaryTable]) -> None:
        self._tables = tables
        self._whole = None

    def abridged(self) -> "SafeSummary":
        """Return the terminal's tables alone, with notes that count what they leave out."""
        return SafeSummary(self._tables, self._omissions() + self._notes())

    def _omissions(self) -> list[str]:
        return [text for table in self._tables if (text := getattr(table, "omission", ""))]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tables": self.tables, "_whole": None}

    def _notes(self) -> list[str]:
        return list(map(_one_line, self.extra_txt.split("\n"))) if self.extra_txt else []

    def _grids(self, every_column: bool = False) -> list[markup.TextGrid]:
        grids = list(map(_grid, self.tables)) if every_column else for_people(self.tables)
        if notes := self._notes():
            grids.append(markup.TextGrid([[note] for note in notes], False, "", (0,)))
        return grids

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        if sum(map(len, self.tables)) <= _MOST_ROWS_IN_VIEW:
            return self.as_html()
        return f'<div style="max-height:60em;overflow:auto">{self.as_html()}</div>'

    def as_text(self) -> str:
        """Return plain text of at most 100 characters a line, cut to about a page."""
        return _text(for_people(self._tables, brief=True), self._omissions() + self._notes())

    def as_html(self) -> str:
        """Return HTML tables."""
        return "\n".join(map(markup.to_html, self._grids()))

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages, and fits the text width of an article."""
        return "\n\n".join(latex.to_latex(grid, True) for grid in self._grids())

    def as_csv(self) -> str:
        """Return CSV. A label that a spreadsheet would run as a formula gets a leading '."""
        return "\n".join(map(markup.to_csv, self._grids(self._exports_every_column)))
