"""The table for a paper, and the forms in which it can be had."""

import os
import re

import pandas as pd

from groupshrink.report.formats import latex
from groupshrink.report.formats.markup import TextGrid
from groupshrink.report.formats.summary_classes import SafeSummary, for_people

_ABBREVIATIONS = {"reference": "ref.", "unpenalised": "unpen.", "Person-time": "PT"}


class PaperTable(SafeSummary):
    """The result of `table` and of `compare`. It prints as text, and shows itself in a notebook.

    It is a statsmodels ``Summary``, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
    Edits to its ``tables``, such as a new ``tables[0].title``, show in every form.
    """

    def to_frame(self) -> pd.DataFrame:
        """Return the rows of the main table, with each cell as the text that is printed.

        Returns
        -------
        pandas.DataFrame
            Its ``attrs`` have the ``title`` and the ``footnotes``. For the numbers themselves,
            use `effect` or `summary_frame`.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> res = gs.GroupShrink.from_formula("bwt ~ race", births).fit("auto", seed=0)
        >>> res.table().to_frame().iloc[1].tolist()
        ['  white', '96 (50.8%)', 'reference', '', '']
        """
        grid = for_people(self.tables)[0]
        header, *rows = grid.rows
        above = [text for text, count in grid.spans() for _ in range(count)] or [""] * len(header)
        columns = [f"{a}: {b}" if a else b for a, b in zip(above, header, strict=True)]
        frame = pd.DataFrame(rows, columns=columns)
        frame.attrs.update(title=grid.title, footnotes=self._notes())
        return frame

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write a Word file. It needs python-docx, which the ``word`` extra installs.

        Parameters
        ----------
        path : str or path
            The file to write or replace.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> res = gs.GroupShrink.from_formula("bwt ~ race", births).fit("auto", seed=0)
        >>> res.table().to_docx("table2.docx")
        """
        from groupshrink.report.formats.word import write_document

        write_document(for_people(self.tables), self._notes(), path)

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages, and fits the text width of an article."""
        explained: dict[str, None] = {}

        def narrow(cell: str) -> str:
            long, bracket, rest = cell.partition(" (")
            short = f"{long[0]}R" if long.endswith(" ratio") else _ABBREVIATIONS.get(long, long)
            if short != long:
                explained[f"{short}: {long.lower()}."] = None
            # Within an interval, a hyphen would not be set as a minus sign.
            cell = short + bracket + re.sub(r"(?<=\d)%\)", ")", rest)  # its header has the sign
            return cell.replace("-", "−") if "(" in cell else cell

        grids = [
            grid._replace(rows=[[row[0], *map(narrow, row[1:])] for row in grid.rows])
            for grid in for_people(self.tables)
        ]
        if notes := list(filter(None, [" ".join(explained), *self._notes()])):
            grids.append(TextGrid([[note] for note in notes], False, "", (0,)))
        return "\n\n".join(latex.to_latex(grid, True) for grid in grids)
