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
_LINE, _GAP, _LEAST_LABEL = 38.5, 0.8, 10.0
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
    minus = 0.45 * text.count("-") * bool(NUMBER.fullmatch(text))
    return sum(_EMS.get(each, 1.03) for each in text.strip()) + minus + text.startswith(INDENT)


def _word(word: str, room: float) -> str:
    """Escape a word. One that is too long for its line may break after a mark, or anywhere."""
    pieces = [word] if _ems(word) <= room else re.split(r"(?<=[_:,(=.*/-])", word)
    pieces = [each for piece in pieces for each in ([piece] if _ems(piece) <= room else piece)]
    return r"\allowbreak{}".join("".join(_LATEX.get(c, c) for c in each) for each in pieces)


def latex_text(text: str, room: float = _LINE / 2) -> str:
    """Escape text for a line that is `room` ems wide."""
    if NUMBER.fullmatch(text):
        return text.replace("%", r"\%").replace("-", "$-$")
    indented = text.startswith(INDENT)
    return r"\quad " * indented + " ".join(
        _word(word, room - indented) for word in text.strip().split(" ")
    )


def _parts(grid: TextGrid, widths: list[float]) -> list[list[int]]:
    """Share the columns among as few tables as fit, each of which repeats the first column."""
    # A table with no natural fold reads better with more wrapping than in two parts.
    least = _LEAST_LABEL if grid.fold else 0.75 * _LEAST_LABEL

    def fits(columns: Sequence[int]) -> bool:
        return sum(min(widths[j], least) + _GAP for j in columns) - _GAP <= _LINE

    parts, whole = [[0]], fits(range(len(widths)))
    for j in range(1, len(widths)):
        if not whole and len(parts[-1]) > 1 and (j == grid.fold or not fits([*parts[-1], j])):
            parts.append([0])
        parts[-1].append(j)
    return parts


def _rooms(widths: list[float]) -> list[float]:
    """Narrow the widest columns, to one width, until all fit on the line."""
    left = _LINE - _GAP * (len(widths) - 1)
    for done, width in enumerate(sorted(widths)):
        if width > (share := left / (len(widths) - done)):
            return [min(each, share) for each in widths]
        left -= width
    return widths


def _tabulars(grid: TextGrid, columns: list[int], natural: list[float]) -> Iterator[str]:
    """Yield blocks of rows, each under the header, since a page can end only between two."""
    rooms = _rooms([natural[j] for j in columns])
    tight = [room < natural[j] for j, room in zip(columns, rooms, strict=True)]
    whole = sum(rooms) + _GAP * (len(rooms) - 1)
    rows: list[tuple[str, int, bool]] = []
    for row in grid.rows:
        if across := not any(row[1:]):
            room = max(whole, _LINE / 2)
            wraps = _ems(row[0]) > room
            kind, start = (f"p{{{room:.1f}em}}", r"\raggedright ") if wraps else ("l", "")
            text = start + latex_text(row[0], room)
            line = rf"\multicolumn{{{len(columns)}}}{{@{{}}{kind}@{{}}}}{{{text}}}"
            rows.append((line, math.ceil(_ems(row[0]) / room), across))
            continue
        cells, height = [], 1
        for j, room, wraps in zip(columns, rooms, tight, strict=True):
            ragged = r"\raggedright\hangindent2em " if j in grid.left else r"\raggedleft "
            cells.append(ragged * wraps + latex_text(row[j], room - 2 if wraps else math.inf))
            height = max(height, math.ceil(_ems(row[j]) / (room - 2)) if wraps else 1)
        rows.append((" & ".join(cells), height, across))

    # \raggedright takes over \\, so a row that ends in a paragraph needs the long name.
    end = r" \tabularnewline" if tight[-1] else r" \\"
    layout = "".join(
        f"p{{{room:.1f}em}}" if wraps else "l" if j in grid.left else "r"
        for j, room, wraps in zip(columns, rooms, tight, strict=True)
    )
    head = [rf"\begin{{tabular}}{{@{{}}{layout}@{{}}}}", r"\hline"]
    head += [rows.pop(0)[0] + end + r" \hline"] if grid.has_header else []
    is_long = sum(height for _, height, _ in rows) > 2 * _LINES_IN_A_BLOCK - 5
    block, used = list[str](), 0
    for line, height, across in rows:
        block, used = [*block, line + end], used + height
        if is_long and used >= _LINES_IN_A_BLOCK and not across:
            yield "\n".join([*head, *block, r"\hline", r"\end{tabular}"])
            block, used = [], 0
    if block or not rows:
        yield "\n".join([*head, *block, r"\hline", r"\end{tabular}"])


def to_latex(grid: TextGrid, center: bool) -> str:
    """Return one tabular or more, or paragraphs for prose."""
    title = [rf"\textbf{{{latex_text(grid.title)}}}\par\nopagebreak\smallskip"] * bool(grid.title)
    if grid.is_prose:
        lines = (rf"\noindent {latex_text(row[0])}\par" for row in grid.rows)
        return "\n".join([r"{\footnotesize\raggedright", *title, *lines, "}"])
    full = [row for row in grid.rows if any(row[1:])] or [[""] * len(grid.rows[0])]
    widths = [max(map(_ems, column)) for column in zip(*full, strict=True)]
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
