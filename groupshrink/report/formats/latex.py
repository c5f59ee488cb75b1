"""Writes a grid as LaTeX that needs no packages, and stays within the page."""

import math
import re
from collections.abc import Iterator, Sequence

from groupshrink.report.formats.markup import INDENT, NUMBER, TextGrid

_GREEK = "alpha beta gamma delta epsilon kappa lambda mu sigma tau".split()
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"-": "-{}", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$"},
    **{letter: rf"$\{name}$" for letter, name in zip("αβγδεκλμστ", _GREEK, strict=True)},
}

# Lengths are in ems. The line is that of the article class at any size, in the tables' font.
_LINE = 38.5
_GAP = 0.8
_LEAST_LABEL = 10.0
_LINES_IN_A_BLOCK = 22
_EMS = {
    **dict.fromkeys(".,:;[]!|'il", 0.28),
    **dict.fromkeys(" -fjI", 0.36),
    **dict.fromkeys("()rst", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys('0123456789ago_/*^~\\$"{}', 0.53),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw<>=+&@", 0.79),
    **dict.fromkeys("m%#", 0.84),
}


def _ems(text: str) -> float:
    """Return a little more than the width of some text in Computer Modern."""
    width = sum(_EMS.get(each, 1.03) for each in text.strip())
    if NUMBER.fullmatch(text):
        width += 0.45 * text.count("-")  # a minus sign is wider than a hyphen
    if text.startswith(INDENT):
        width += 1
    return width


def _word(word: str, room: float) -> str:
    """Escape a word. One that is too long for its line may break after a mark, or anywhere."""
    pieces = [word] if _ems(word) <= room else re.split(r"(?<=[_:,(=.*/-])", word)
    pieces = [each for piece in pieces for each in ([piece] if _ems(piece) <= room else piece)]
    return r"\allowbreak{}".join("".join(_LATEX.get(c, c) for c in each) for each in pieces)


def latex_text(text: str, room: float = _LINE / 2) -> str:
    """Escape text for a line that is `room` ems wide."""
    if NUMBER.fullmatch(text):
        return text.replace("%", r"\%").replace("-", "$-$")
    indent = ""
    if text.startswith(INDENT):
        indent = r"\quad "
        room -= 1
    return indent + " ".join(_word(word, room) for word in text.strip().split(" "))


def _parts(grid: TextGrid, widths: list[float]) -> list[list[int]]:
    """Share the columns among as few tables as fit, each of which repeats the first column."""
    # A table with no natural break reads better with more wrapping than in two parts.
    least = _LEAST_LABEL if grid.break_at else 0.75 * _LEAST_LABEL

    def fits(columns: Sequence[int]) -> bool:
        return sum(min(widths[j], least) + _GAP for j in columns) - _GAP <= _LINE

    together, start = dict[int, list[int]](), 0
    for text, count in grid.spans():
        if text:
            own = list(range(start, start + count))
            together |= {j: own if j == start else [] for j in own}
        start += count
    parts = [[0]]
    whole = fits(range(len(widths)))
    for j in range(1, len(widths)):
        # The columns under one heading stay together.
        ahead = together.get(j, [j])
        is_full = bool(ahead) and (j == grid.break_at or not fits([*parts[-1], *ahead]))
        if not whole and len(parts[-1]) > 1 and is_full:
            parts.append([0])
        parts[-1].append(j)
    return parts


def _rooms(widths: list[float]) -> list[float]:
    """Narrow the widest columns, to one width, until all fit on the line."""
    left = _LINE - _GAP * (len(widths) - 1)
    for done, width in enumerate(sorted(widths)):
        share = left / (len(widths) - done)
        if width > share:
            return [min(each, share) for each in widths]
        left -= width
    return widths


def _column_type(room: float, wraps: bool, left: bool) -> str:
    if wraps:
        return f"p{{{room:.1f}em}}"
    return "l" if left else "r"


def _latex_rows(
    grid: TextGrid, columns: list[int], rooms: list[float], tight: list[bool]
) -> list[tuple[str, int, bool]]:
    """Return each row's LaTeX, its height in lines, and whether it runs across the table."""
    whole = sum(rooms) + _GAP * (len(rooms) - 1)
    rows = []
    for row in grid.all_rows():
        if not any(row[1:]):
            room = max(whole, _LINE / 2)
            wraps = _ems(row[0]) > room
            kind = _column_type(room, wraps, left=True)
            text = latex_text(row[0], room)
            if wraps:
                text = r"\raggedright " + text
            line = rf"\multicolumn{{{len(columns)}}}{{@{{}}{kind}@{{}}}}{{{text}}}"
            rows.append((line, math.ceil(_ems(row[0]) / room), True))
            continue
        cells = []
        height = 1
        for j, room, wraps in zip(columns, rooms, tight, strict=True):
            if wraps:
                ragged = r"\raggedright\hangindent2em " if j in grid.left else r"\raggedleft "
                cells.append(ragged + latex_text(row[j], room - 2))
                height = max(height, math.ceil(_ems(row[j]) / (room - 2)))
            else:
                cells.append(latex_text(row[j], math.inf))
        rows.append((" & ".join(cells), height, False))
    return rows


def _tabulars(grid: TextGrid, columns: list[int], natural: list[float]) -> Iterator[str]:
    """Yield blocks of rows, each under the header, since a page can end only between two."""
    rooms = _rooms([natural[j] for j in columns])
    tight = [room < natural[j] for j, room in zip(columns, rooms, strict=True)]
    rows = _latex_rows(grid, columns, rooms, tight)

    # \raggedright takes over \\, so a row that ends in a paragraph needs the long name.
    end = r" \tabularnewline" if tight[-1] else r" \\"
    layout = "".join(
        _column_type(room, wraps, j in grid.left)
        for j, room, wraps in zip(columns, rooms, tight, strict=True)
    )
    head = [rf"\begin{{tabular}}{{@{{}}{layout}@{{}}}}", r"\hline"]
    if grid.headings:
        head.append(rows.pop(0)[0] + end)
    if grid.has_header:
        head.append(rows.pop(0)[0] + end + r" \hline")
    is_long = sum(height for _, height, _ in rows) > 2 * _LINES_IN_A_BLOCK - 5
    block = list[str]()
    used = 0
    for line, height, across in rows:
        block.append(line + end)
        used += height
        if is_long and used >= _LINES_IN_A_BLOCK and not across:
            yield "\n".join([*head, *block, r"\hline", r"\end{tabular}"])
            block = []
            used = 0
    if block or not rows:
        yield "\n".join([*head, *block, r"\hline", r"\end{tabular}"])


def to_latex(grid: TextGrid, center: bool) -> str:
    """Return one tabular or more, or paragraphs for prose."""
    title = []
    if grid.title:
        title.append(rf"\textbf{{{latex_text(grid.title)}}}\par\nopagebreak\smallskip")
    if grid.is_prose:
        lines = (rf"\noindent {latex_text(row[0])}\par" for row in grid.rows)
        return "\n".join([r"{\footnotesize\raggedright", *title, *lines, "}"])
    widths = [max(map(_ems, column)) for column in grid.columns()]
    tabulars = [each for part in _parts(grid, widths) for each in _tabulars(grid, part, widths)]
    return "\n".join(
        [
            r"\begin{center}" if center else r"{\setlength{\parindent}{0pt}",
            *title,
            rf"\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}",
            "\\par\\medskip\n".join(tabulars),
            r"\end{center}" if center else "}",
        ]
    )
