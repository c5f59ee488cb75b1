"""statsmodels' table and summary classes, with exports of our own, as theirs escape too little."""

import math
import re
import textwrap
from collections.abc import Collection, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from groupshrink.report import markup

_WIDEST, _NARROWEST = 100, 78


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


class Table(SimpleTable):
    """Rows of text. The `left` columns are labels."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        has_header: bool = False,
        title: str = "",
        left: Collection[int] = (0,),
    ) -> None:
        cells = [[_one_line(cell) for cell in row] for row in rows]
        self.grid = markup.Grid(cells, has_header, _one_line(title), left)
        super().__init__(cells, title=self.grid.title)

    def __reduce__(self) -> Any:
        return Table, tuple(self.grid)

    def as_text(self, **_: Any) -> str:
        return _text([self.grid], [])

    def as_html(self, **_: Any) -> str:
        return markup.to_html(self.grid)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return markup.to_latex(self.grid, center)

    def as_csv(self, **_: Any) -> str:
        return markup.to_csv(self.grid)


def _text(grids: Sequence[markup.Grid], notes: list[str]) -> str:
    width = min(_WIDEST, max(_NARROWEST, *(grid.width() for grid in grids)))
    lines = [line.center(width).rstrip() for line in textwrap.wrap(grids[0].title, width)]
    for grid in grids:
        lines += ["=" * width, *markup.text_lines(grid, width)]
    lines += ["=" * width, *(line for note in notes for line in markup.wrap(note, width))]
    return "\n".join(lines)


class SafeSummary(Summary):
    """A statsmodels `Summary` whose exports keep every label as text."""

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
        return _text([table.grid for table in self.tables], self._notes())

    def as_html(self) -> str:
        """Return HTML tables."""
        return "\n".join(table.as_html() for table in self._parts())

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages."""
        return "\n\n".join(table.as_latex_tabular() for table in self._parts())

    def as_csv(self) -> str:
        """Return CSV. A label that a spreadsheet would run as a formula gets a leading '."""
        return "\n".join(table.as_csv() for table in self._parts())
