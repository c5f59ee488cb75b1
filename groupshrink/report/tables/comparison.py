"""Several fits side by side, such as a crude and an adjusted one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.diagnostics.fit_warnings import cautions
from groupshrink.effects.labels import Labels
from groupshrink.effects.measures import outcome_name
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import event_count, people_count
from groupshrink.report.formats.paper_table import PaperTable
from groupshrink.report.formats.summary_classes import SummaryTable
from groupshrink.report.prose.footnotes import (
    footnotes,
    response_label,
    selection_note,
    title,
    with_and,
)
from groupshrink.report.tables.paper import (
    COUNTS,
    HEADS,
    Shown,
    check_per,
    chosen_sections,
    estimate_heads,
    marked_labels,
    read_per,
    read_terms,
    with_headings,
)
from groupshrink.report.tables.paper_rows import (
    GROUPS,
    INTERACTIONS,
    PaperRows,
    Row,
    Section,
    warn_of_problems,
)
from groupshrink.support.notices import announce, warn

_OWN = ("estimate", "interval", "p")  # the cells that each model has to itself


def _check_kinds(columns: Mapping[str, Sequence[Shown]]) -> None:
    kinds: dict[str, str] = {}
    for name, column in columns.items():
        for each in column:
            kinds.setdefault(each.fit.model.family.effect_name, name)
    if len(kinds) > 1:
        found = ", and ".join(f"{name!r} gives {kind}s" for kind, name in kinds.items())
        raise ValueError(
            f"The models' estimates are of different kinds, and cannot be compared: {found}. Fit "
            "them in one family, or give each its own table()."
        )


def _size(fit: Fit) -> int:
    """Count what the table's N counts."""
    if fit.model.family.is_partial:
        return people_count(fit) or fit.posterior.row_count
    return fit.posterior.nobs


@skipped_without_rows
def _rows(fit: Fit) -> Sample:
    return fit.model.training("Comparing rows")


def _have_same_rows(first: Fit, second: Fit) -> bool:
    """Fits that were saved without their rows can be told apart only by their counts."""
    if _size(first) != _size(second):
        return False
    ours, theirs = _rows(first), _rows(second)
    if ours is None or theirs is None:
        return not _is_same_outcome(first, second) or event_count(first) == event_count(second)
    if len(ours.y) != len(theirs.y) or not ours.index.isin(theirs.index).all():
        return False
    if not _is_same_outcome(first, second):
        return True
    return ours.y.shape == theirs.y.shape and np.allclose(np.sort(ours.y, 0), np.sort(theirs.y, 0))


def _is_same_outcome(first: Fit, second: Fit) -> bool:
    return outcome_name(first) == outcome_name(second)


def _heading(name: str, column: Sequence[Shown]) -> str:
    sizes = sorted({_size(each.fit) for each in column})
    return f"{name} (N = {sizes[0]:,}{f' to {sizes[-1]:,}' if len(sizes) > 1 else ''})"


def _merged(columns: Mapping[str, list[Section]], with_counts: bool) -> list[Section]:
    """Join the rows that have one label. Each model's cells get its number in their keys."""
    sections: dict[tuple[str, str], Section] = {}
    for number, (name, own) in enumerate(columns.items()):
        if len({(each.heading, each.names[0]) for each in own}) < len(own):
            names = [each.names[0] for each in own]
            raise ValueError(
                f"The column {name!r} has several estimates of {max(names, key=names.count)!r}. "
                "Give each of its models other variables, or choose among them with terms=."
            )
        for each in own:
            whole = sections.setdefault((each.heading, each.names[0]), replace(each, rows=[]))
            taken: list[Row] = []
            for row in each.rows:
                free = (e for e in whole.rows if not any(e is other for other in taken))
                if (same := next((e for e in free if e.label == row.label), None)) is None:
                    whole.rows.append(same := Row(row.label))
                taken.append(same)
                same.cells |= {f"{k} {number}": v for k, v in row.cells.items() if k in _OWN}
                same.notes += [f"{number} {note}" for note in row.notes]
                if with_counts:
                    same.cells = {k: v for k, v in row.cells.items() if k not in _OWN} | same.cells
    parts = ["", INTERACTIONS, GROUPS]
    return sorted(sections.values(), key=lambda each: parts.index(each.heading))


def _attributed(row: Row, names: list[str]) -> list[str]:
    """Say whose a row's footnote is, unless it holds for every model that has the row."""
    present = {int(key.split()[1]) for key in row.cells if key.split()[0] in _OWN and " " in key}
    owners: dict[str, list[int]] = {}
    for each in row.notes:
        number, _, note = each.partition(" ")
        owners.setdefault(note, []).append(int(number))
    return [
        note if present <= set(own) else f"{with_and([names[j] for j in own])}: {note}"
        for note, own in owners.items()
    ]


def _column_notes(
    column: Sequence[Shown], sections: list[Section], label: Labels, keys: list[str]
) -> list[str]:
    """Return the sentences that hold for the models of one column."""
    visible = [name for each in sections for name in each.variables if not each.heading]
    each_has = [footnotes(e.fit, e.linear, label, visible, keys, is_compared=True) for e in column]
    for shown, own in zip(column, each_has, strict=True):
        own += selection_note(shown.projected, False) if shown.projected else []
    shared = [note for note in each_has[0] if all(note in own for own in each_has)]
    if len(column) == 1:
        return shared
    notes = ["Each variable is from a model of its own.", *shared]
    for shown, own in zip(column, each_has, strict=True):
        names = [n for term in shown.fit.model.layout.terms for n in term.variables if n in visible]
        if rest := [note for note in own if note not in shared]:
            notes.append(
                f"For {with_and(list(map(label, dict.fromkeys(names))))}: {' '.join(rest)}"
            )
    return notes


def comparison_table(
    columns: Mapping[str, Sequence[Shown]], terms: Any, labels: Any, per: Any, alpha: float
) -> PaperTable:
    """Give each column of fits its estimates, beside the counts if they all have the same rows."""
    _check_kinds(columns)
    fits = first, *others = [each.fit for column in columns.values() for each in column]
    label, steps = Labels(first, labels, others), read_per(per, fits)
    every = {
        name: [
            s
            for e in column
            for s in PaperRows(e.fit, e.linear, None, label, alpha).sections(steps)
        ]
        for name, column in columns.items()
    }
    together = [each for own in every.values() for each in own]
    check_per(steps, together)
    terms = read_terms(terms, together)
    chosen = {name: chosen_sections(own, terms) for name, own in every.items()}
    for name, column in columns.items():
        notices = [notice for each in column for notice in cautions(each.fit)]
        announce(*(replace(each, message=f"In {name!r}: {each.message}") for each in notices))
        warn_of_problems(chosen[name])

    same_rows = all(_have_same_rows(first, each) for each in others)
    same_outcome = all(_is_same_outcome(first, each) for each in others)
    # Counts are shown once, so they must be those of every model.
    with_counts = same_rows and same_outcome and _have_same_counts(chosen)
    rows = with_headings(chosen_sections(_merged(chosen, with_counts), terms))
    for row in rows:
        row.notes = _attributed(row, list(columns))
    counts = [key for key in (*COUNTS, "share", "risk") if any(key in row.cells for row in rows)]
    texts, marked = marked_labels(rows)
    table = _laid_out(columns, texts, rows, counts, HEADS | estimate_heads(first, alpha))
    titles = dict.fromkeys(title(each, label) for each in fits)
    outcomes = dict.fromkeys(response_label(each, label) for each in fits)
    table.title = with_and(list(titles if len(titles) == 1 else outcomes))

    notes = {
        name: _column_notes(column, chosen[name], label, [*counts, *_OWN])
        for name, column in columns.items()
    }
    if not same_outcome:
        for name, column in columns.items():
            own = dict.fromkeys(response_label(each.fit, label) for each in column)
            notes[name].insert(0, f"The outcome is {with_and(list(own))}.")
    shared = [each for each in next(iter(notes.values())) if all(each in e for e in notes.values())]
    lines = [
        f"{name}: {' '.join(rest)}"
        for name, own in notes.items()
        if (rest := [each for each in own if each not in shared])
    ]
    if not same_rows:
        shared.insert(0, "The models were fitted to different observations.")
        warn(
            "different_rows",
            "The models rest on different rows, so their estimates may differ for that reason "
            "alone. To compare like with like, fit each to the rows that all can use, or to the "
            "frames of the largest model's imputed_data().",
        )
    return PaperTable([table], [*marked, *lines, " ".join(["CrI, credible interval.", *shared])])


def _have_same_counts(columns: Mapping[str, list[Section]]) -> bool:
    """Say whether the models agree in each count, as they may not under other weights."""
    seen: dict[tuple[str, str, str], str] = {}
    for each in (section for own in columns.values() for section in own):
        for row in each.rows:
            for key in row.cells.keys() - set(_OWN):
                if (
                    seen.setdefault((each.names[0], row.label, key), row.cells[key])
                    != row.cells[key]
                ):
                    return False
    return True


def _laid_out(
    columns: Mapping[str, Sequence[Shown]],
    texts: list[str],
    rows: list[Row],
    counts: list[str],
    heads: dict[str, str],
) -> SummaryTable:
    keys: list[str] = []
    shown: list[tuple[int, ...]] = [(0,)]
    for key in (each for each in counts if each in COUNTS):
        own = [each for each in (key, COUNTS[key]) if each in counts]
        shown.append(tuple(range(1 + len(keys), 1 + len(keys) + len(own))))
        keys += own
    header, headings = ["Variable", *map(heads.__getitem__, keys)], [""] * (1 + len(keys))
    for number, (name, column) in enumerate(columns.items()):
        shown += [(len(header), len(header) + 1), (len(header) + 2,)]
        keys += [f"{key} {number}" for key in _OWN]
        header += map(heads.__getitem__, _OWN)
        headings += [_heading(name, column), "", ""]
    cells = [[a, *(b.cells.get(key, "") for key in keys)] for a, b in zip(texts, rows, strict=True)]
    return SummaryTable([header, *cells], True, shown=shown, headings=headings)
