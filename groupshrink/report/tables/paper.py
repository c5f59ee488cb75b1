"""The table for a paper, of one fit or of several side by side."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from groupshrink.diagnostics.fit_warnings import cautions
from groupshrink.effects.labels import Labels
from groupshrink.effects.variables import terms_by_variable
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.report.formats.paper_table import PaperTable
from groupshrink.report.formats.summary_classes import SummaryTable
from groupshrink.report.prose.footnotes import footnotes, selection_note, title
from groupshrink.report.tables.paper_rows import (
    INTERACTIONS,
    PaperRows,
    Row,
    Section,
    warn_of_problems,
)
from groupshrink.report.tables.variance_components import variance_tables
from groupshrink.selection.sparse import Sparse
from groupshrink.support.messages import read_names, suggestion
from groupshrink.support.notices import announce
from groupshrink.support.numerics import tails

#: The counts, each with the key of its percentage.
COUNTS = {"count": "share", "events": "risk", "time": ""}
HEADS = {
    "count": "N",
    "events": "Events",
    "time": "Person-time",
    "p": "p-value",
    "selected": "Selected",
    "share": "N, %",
    "risk": "Events, %",
}


class Shown(NamedTuple):
    """What a table shows: a fit, or its projection on a selection."""

    fit: Fit
    projected: Sparse | None = None

    @property
    def linear(self) -> LinearDraws:
        return self.projected.projection if self.projected else self.fit.posterior.linear


def read_per(per: Any, fits: Sequence[Fit]) -> dict[str, float]:
    """Check `per=`, whose keys must each be in some fit."""
    if not isinstance(per, Mapping | None):
        raise TypeError("per must be a dict such as {'age': 10}.")
    known = {name for fit in fits for name in terms_by_variable(fit)}
    known |= {e.name for fit in fits for e in fit.model.layout.terms if len(e.variables) > 1}
    for name, step in (per or {}).items():
        if name not in known:
            raise ValueError(f"per has {name!r}, which is no variable. {suggestion(name, known)}")
        if (
            isinstance(step, bool)
            or not isinstance(step, numbers.Real)
            or not 0 < float(step) < np.inf
        ):
            raise ValueError(f"per must give {name!r} a positive number, not {step!r}.")
    return {name: float(step) for name, step in (per or {}).items()}


def check_per(per: Mapping[str, float], sections: Sequence[Section]) -> None:
    """Refuse a step for a variable that has no row of its own."""
    own = {each.names[0] for each in sections if not each.heading}
    for name in per.keys() - own:
        raise ValueError(
            f"per has {name!r}, which has no estimate of its own in the table. "
            f"{suggestion(name, sorted(own))}"
        )


def read_terms(terms: Any, sections: Sequence[Section]) -> list[str] | None:
    """Check `terms=`."""
    if terms is None:
        return None
    known = list(dict.fromkeys(n for each in sections for n in (*each.names, *each.variables)))
    return read_names("terms", terms, known, "is no variable, term or group")


def chosen_sections(sections: Sequence[Section], terms: list[str] | None) -> list[Section]:
    """Keep those that are asked for, in that order, and the interactions among them."""
    if terms is None:
        return list(sections)
    ranked = []
    for each in sections:
        names = each.names if each.heading else [*each.names, *each.variables]
        places = [terms.index(name) for name in names if name in terms]
        if each.heading == INTERACTIONS and set(each.variables) <= set(terms):
            places.append(len(terms))
        if places:
            ranked.append((bool(each.heading), each.heading != INTERACTIONS, min(places), each))
    return [each[-1] for each in sorted(ranked, key=lambda each: each[:-1])]


def with_headings(sections: Sequence[Section]) -> list[Row]:
    """Put the rows in turn, with a heading over the interactions and over the groups."""
    rows, heading = [], ""
    for each in sections:
        if each.heading != heading:
            rows.append(Row(heading := each.heading))
        rows += each.rows
    return rows


def marked_labels(rows: Sequence[Row]) -> tuple[list[str], list[str]]:
    """Give each footnote of the rows a letter. Return their labels, and those footnotes."""
    marks: dict[str, str] = {}
    for note in (note for row in rows for note in row.notes):
        turns, letter = divmod(len(marks), 26)
        marks.setdefault(note, f"[{chr(ord('a') + letter) * (turns + 1)}]")
    labels = [" ".join([row.label, *sorted({marks[each] for each in row.notes})]) for row in rows]
    return labels, [f"{mark} {note}" for note, mark in marks.items()]


def estimate_heads(fit: Fit, alpha: float) -> dict[str, str]:
    """Return the headers of the estimate and of its interval."""
    name = fit.model.family.effect_name.capitalize()
    return {"estimate": name, "interval": f"{100 * (1 - alpha):g}% CrI"}


def paper_table(
    shown: Shown,
    selection: Sparse | None = None,
    labels: Any = None,
    alpha: float = 0.05,
    terms: Any = None,
    per: Any = None,
) -> PaperTable:
    """Tabulate a fit or a projection. With a `selection`, a column says what it chose."""
    fit, bounds = shown.fit, tails(alpha)
    label, steps = Labels(fit, labels), read_per(per, [fit])
    every = PaperRows(fit, shown.linear, selection, label, alpha).sections(steps)
    check_per(steps, every)
    sections = chosen_sections(every, read_terms(terms, every))
    announce(*cautions(fit))
    warn_of_problems(sections)

    rows, heads = with_headings(sections), HEADS | estimate_heads(fit, alpha)
    # The percentages come last, so that programs find the other columns where they always were.
    order = [*COUNTS, "estimate", "interval", "p", "selected", "share", "risk"]
    keys = [k for k in order if k in ("estimate", "interval") or any(r.cells.get(k) for r in rows)]
    texts, marked = marked_labels(rows)
    tables = variance_tables(fit, label, bounds, heads["interval"])
    if rows or not tables:
        cells = [["Variable", *map(heads.__getitem__, keys)]]
        cells += [
            [a, *(b.cells.get(k, "") for k in keys)] for a, b in zip(texts, rows, strict=True)
        ]
        columns: list[tuple[int, ...]] = [(0,)]
        for key in (each for each in keys if each not in COUNTS.values()):
            columns.append(tuple(1 + keys.index(e) for e in (key, COUNTS.get(key)) if e in keys))
        if tables and not fit.model.layout.random:  # the residual SD is in a footnote
            tables[0].shown = []
        tables.insert(0, SummaryTable(cells, has_header=True, shown=columns))
    tables[0].title = title(fit, label) + (", selected model" if shown.projected else "")
    visible = [name for each in sections for name in each.variables if not each.heading]
    notes = footnotes(fit, shown.linear, label, visible, keys if rows else [])
    if chooser := shown.projected or selection:
        notes += selection_note(chooser, "selected" in keys)
    return PaperTable(tables, [*marked, " ".join(["CrI, credible interval.", *notes])])
