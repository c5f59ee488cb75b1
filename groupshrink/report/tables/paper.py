"""The table for a paper: a row for each variable or level."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from groupshrink.design.records import Term
from groupshrink.diagnostics.fit_warnings import cautions
from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.labels import Labels
from groupshrink.effects.smooth_verdicts import smooth_shapes
from groupshrink.effects.table_rows import Entry, table_entries
from groupshrink.effects.unbounded import NOT_ESTIMABLE
from groupshrink.effects.variables import Variable, absorbed
from groupshrink.fit.row_summaries import missing_counts
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import (
    SafeSummary,
    SummaryTable,
    estimate_cells,
    p_value,
)
from groupshrink.report.prose.footnotes import Footnotes, footnotes
from groupshrink.report.tables.variance_components import variance_tables
from groupshrink.selection.criteria import DEFAULT_FDR
from groupshrink.selection.disagreement import found_but_left_out
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.methods import why_untestable
from groupshrink.significance.pvalues import group_tests, variable_pvalues
from groupshrink.significance.tested_sets import copy_names
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import tails

Row = dict[str, str]
_ABBREVIATIONS = {"reference": "ref.", "unpenalised": "unpen.", "Person-time": "PT"}


class _PaperRows:
    """Writes the rows of one table, and gathers their footnotes."""

    def __init__(self, sparse: Sparse, columns: Array, label: Labels, alpha: float) -> None:
        self._columns = columns  # of the model whose estimates are shown
        self._sparse, self._fit, self._label = sparse, sparse.fit, label
        self._ratio, self._shapes = sparse.fit.model.family.ratio_name, smooth_shapes(sparse.fit)
        self._pvalues = self._tested("term")
        self._joint_pvalues = {} if why_untestable(self._fit) else variable_pvalues(self._fit)
        self._alpha, self._missed = alpha, set(found_but_left_out(sparse))
        self.marks: dict[str, str] = {}  #: of each footnote, and of each problem
        self.problems: list[str] = []

    def _tested(self, level: str) -> dict[str, float]:
        model = self._fit.model
        if why_untestable(self._fit):
            return {}
        names = (each.name for each in model.grouping.groups(level, model.layout))
        return dict(zip(names, group_tests(self._fit, level).pvalues, strict=True))

    def _mark(self, text: str) -> str:
        turns, letter = divmod(len(self.marks), 26)
        return " " + self.marks.setdefault(text, f"[{chr(ord('a') + letter) * (turns + 1)}]")

    def _flag(self, problem: str) -> str:
        """Mark a row with something that belongs among the warnings, and is no footnote."""
        if problem not in self.problems:
            self.problems.append(problem)
        return self._mark(problem)

    def _verdict(self, columns: Array, pvalue: float | None) -> Row:
        used = self._sparse.used[columns]
        if not self._fit.posterior.penalized[columns].any():
            selected = "unpenalised"
        elif used.all():
            selected = "yes"
        else:
            selected = "in part" if used.any() else "no"
        return {"p": "" if pvalue is None else p_value(pvalue), "selected": selected}

    def _term(self, term: Term) -> Row:
        return self._explained(self._verdict(term.columns, self._pvalues.get(term.name)), term.name)

    def _explained(self, cells: Row, name: str) -> Row:
        """Mark a group that its test finds, and that the selection leaves out."""
        if name in self._missed and cells["selected"] == "no":
            note = f'Left out, though its q-value is under {DEFAULT_FDR:g}; see select("combined").'
            return cells | {"mark": self._mark(note)}
        return cells

    def _excludes_no_effect(self, estimates: Array) -> bool:
        """Judge an interval as a reader does, by its printed ends."""
        if "interval" not in (cells := self._cells(estimates)):
            return bool(cells)
        lower, upper = map(float, cells["interval"].strip("()").split(", "))
        return not lower <= (1 if self._ratio else 0) <= upper

    def _covers_zero(self, entry: Entry) -> str:
        """Mark a row in which a small p-value stands beside intervals that cover no effect."""
        if entry.estimates is None or not entry.estimates.any() or not entry.terms:
            return ""
        pvalue = self._pvalues.get(entry.terms[0].name, 1.0)
        if len(entry.terms) > 1:
            pvalue = self._joint_pvalues.get(frozenset(entry.terms[0].variables), 1.0)
        if not pvalue < self._alpha or any(map(self._excludes_no_effect, entry.estimates)):
            return ""
        columns = _columns(entry.terms)
        if any(entry.terms[0].name in names for names in copy_names(self._fit, "term")):
            reason = "the test is of this term and its copies together"
        elif len(columns) > len(entry.estimates):
            reason = "the test is of the whole curve, and the estimate of two values on it"
        elif self._fit.posterior.penalized[columns].any():
            reason = "the estimate is shrunk, and the test is not"
            if len(columns) > 1:
                reason = "the estimates are shrunk, and the test is of all levels, unshrunk"
        elif len(columns) > 1:
            reason = "the test is of all levels together"
        else:
            reason = "they are found by different methods, and the evidence is borderline"
        return self._mark(f"The p-value is small though the interval covers no effect: {reason}.")

    def _together(self, terms: list[Term]) -> Row:
        """Test some terms as one. A smooth counts as selected if its line is."""
        if len(terms) < 2:
            return self._term(terms[0]) if terms else {}
        cells = self._verdict(
            _columns(terms), self._joint_pvalues.get(frozenset(terms[0].variables))
        )
        if cells["selected"] == "in part" and _is_smooth(terms):
            cells["selected"] = "yes"
        for term in terms:
            cells = self._explained(cells, term.name)
        return cells

    def _cells(self, estimates: Array) -> Row:
        if not estimates.any():  # left out of a sparse model, not known to be zero
            return {}
        if np.isnan(estimates).any():
            return {"estimate": NOT_ESTIMABLE}
        return estimate_cells(estimates.tolist(), bool(self._ratio))

    def _estimate(self, entry: Entry, place: int) -> Row:
        if entry.estimates is None:
            return {}
        columns = entry.variable.columns if entry.variable else entry.terms[0].columns
        if cells := self._cells(entry.estimates[place]):
            return cells
        return {} if np.isin(columns, self._columns).all() else {"selected": "no"}

    def _marks(self, entry: Entry) -> str:
        variable, notes, marks = entry.variable, [], []
        if entry.problem:
            return self._flag(f"No estimate. {entry.problem}")
        if variable is None:
            return ""
        if entry.comparison and entry.comparison.source:
            notes.append(f"{entry.comparison.source.capitalize()}.")
        if entry.periods:
            notes.append("Averaged over each person's follow-up; report each period's own ratio.")
        elif variable.within(self._columns).partners:
            notes.append("Averaged over its interactions.")
        if problem := undetermined(self._fit, variable):
            marks.append(self._flag(problem))
        if [len(term.columns) for term in entry.terms] == [len(variable.labels)]:
            notes.append("The test is of all levels against zero.")
        if variable.slopes:
            notes.append("For the population of clusters.")
        if variable.in_offset or variable.in_strata:
            notes.append(f"With the {'offset' if variable.in_offset else 'stratum'} held fixed.")
        return "".join(sorted([*marks, *map(self._mark, notes)]))

    def _levels(self, entry: Entry, variable: Variable) -> Iterator[Row]:
        for level, text in enumerate(variable.labels):
            cells = {"estimate": "reference"}
            place = level - 1 if level > variable.reference else level
            if level != variable.reference:
                cells = self._estimate(entry, place)
            label = self._label(f"{variable.name}={text}", default=text)
            yield {"label": INDENT + label, **_counts(variable, level), **cells}
            if level != variable.reference:
                yield from self._periods(entry, place, 2 * INDENT)

    def _periods(self, entry: Entry, place: int, indent: str) -> Iterator[Row]:
        for key, estimates in entry.periods.items():
            name, _, level = key.partition("=")
            label = f"{self._label(name)}: {self._label(key, default=level)}"
            yield {"label": indent + label, **self._cells(estimates[place])}

    def _parts(self, entry: Entry) -> Iterator[Row]:
        """Give the shape of a smooth, and a row to each of a variable's other several terms."""
        shapes = {k: v for k, v in self._shapes.items() if v.variables == (entry.name,)}
        for name, shape in shapes.items():
            subject, words = "shape" if name == entry.name else f"shape in {name}", shape.words
            if words.startswith("curved") and not self._sparse.used[_columns(shape.curves)].any():
                words += "; the curve was not selected"
            yield {"label": f"{INDENT}{subject}: {words}"}
        for term in entry.terms:
            if len(entry.terms) == 1 or term.curve or term.name in shapes:
                continue
            text = term.name if term.name == entry.name else self._label(term.name)
            cells = {}
            if term.name in entry.breaks:
                text, cells = text + _unit(term), self._cells(entry.breaks[term.name][0])
            yield {"label": INDENT + text, **cells, **self._term(term)}

    def entry(self, entry: Entry) -> Iterator[Row]:
        """Write the rows of one variable."""
        variable, lone = entry.variable, entry.terms if len(entry.terms) == 1 else []
        subject = variable.subject if variable else None
        label = self._label(entry.name, *(term.name for term in lone), default=subject)
        marks = self._marks(entry) + self._covers_zero(entry)
        verdict = self._together(entry.terms)
        if variable is None and not entry.problem:
            yield from self._coefficients(entry, label, marks, verdict)
        elif variable is None or variable.labels:
            yield {"label": label + marks, **verdict}
            yield from self._levels(entry, variable) if variable else ()
        else:
            if entry.step:
                # A label for the term, as in {"I(age / 10)": "Decades"}, has the term's units.
                of_term = entry.name not in self._label.given and lone[0].name in self._label.given
                step = "1" if of_term else f"{entry.step:.4g}"
                unit = "unit" if of_term or variable.origin is None else "day"
                label += f", per {unit}" if step == "1" else f", per {step} {unit}s"
            elif entry.comparison:
                label += ", {1} vs {0}".format(*entry.comparison.labels)
            cells = _counts(variable, 0) | self._estimate(entry, 0)
            yield {"label": label + marks, **cells, **verdict}
            yield from self._periods(entry, 0, INDENT)
        yield from self._missing(entry)
        yield from self._parts(entry)

    def _missing(self, entry: Entry) -> Iterator[Row]:
        missing = self._fit.model.missing
        counts = {} if missing is None or missing.are_given else missing_counts(self._fit)
        names = [entry.name] if entry.variable or not entry.terms else entry.terms[0].variables
        for name in names:
            if name in counts:
                text = "missing" if name == entry.name else f"missing {self._label(name)}"
                yield {"label": INDENT + text, "count": f"{counts[name]:,}"}

    def _coefficients(self, entry: Entry, label: str, marks: str, verdict: Row) -> Iterator[Row]:
        (term,), names = entry.terms, self._fit.model.layout.labels
        if len(term.columns) == 1 and not term.discrete:
            yield {"label": f"{label}, per unit{marks}", **self._estimate(entry, 0), **verdict}
            return
        yield {"label": label + marks + self._mark("Coefficients."), **verdict}
        if term.reference:
            yield {"label": INDENT + term.reference, "estimate": "reference"}
        for place, column in enumerate(term.columns):
            yield {"label": INDENT + self._label(names[column]), **self._estimate(entry, place)}

    def interactions(self, sets: list[list[Term]]) -> Iterator[Row]:
        """Write a row for each term of several variables. Its coefficients would mislead."""
        texts = [" by ".join(map(self._label, each[0].variables)) for each in sets]
        times, every = Counter(texts), self._fit.model.layout.terms
        alone = {each.variables[0] for each in every if len(each.variables) == 1}
        alone |= absorbed(self._fit)
        if sets:
            yield {"label": "Interactions"}
        for own, text in zip(sets, texts, strict=True):
            names = [term.name for term in own]
            label = self._label(*names, default=text if times[text] == 1 else names[0])
            if not alone.issuperset(own[0].variables):
                label += self._mark("The test includes main effects.")
            yield {"label": INDENT + label, **self._together(own)}

    def groups(self) -> Iterator[Row]:
        """Write a row for each of the user's own groups, if the selection was among those."""
        level = self._sparse.level
        named = self._fit.model.grouping.levels.get(level, {})
        pvalues = self._tested(level) if named else {}
        if named:
            yield {"label": "Groups"}
        for group in self._sparse.groups:
            if group.name in named:
                cells = self._verdict(group.columns, pvalues.get(group.name))
                if group.penalized:  # an overlapping group may have brought in its columns
                    cells["selected"] = "yes" if group.name in self._sparse.selected else "no"
                cells = self._explained(cells, group.name)
                yield {"label": INDENT + self._label(group.name), **cells}


def _is_smooth(terms: list[Term]) -> bool:
    """Say whether terms are the line and the curve of one s()."""
    return sorted(term.curve for term in terms) == [False, True]


def _columns(terms: list[Term]) -> Array:
    return np.concatenate([term.columns for term in terms])


def _interaction_sets(terms: list[Term], entries: list[Entry]) -> list[list[Term]]:
    """Return the terms that no entry shows, with a smooth's line and curve together."""
    shown, alike = {term.name for entry in entries for term in entry.terms}, defaultdict(list)
    for term in terms:
        if len(term.columns) and term.name not in shown:
            alike[frozenset(term.variables)].append(term)
    sets = []
    for same in alike.values():
        sets += [same] if _is_smooth(same) else [[term] for term in same]
    return sets


def _unit(term: Term) -> str:
    return "" if term.discrete else ", per unit"


def _counts(variable: Variable, level: int) -> Row:
    if variable.profile is None or variable.profile.totals is None:
        return {}
    count, events = variable.profile.totals[:, level]
    cells = {"count": f"{count:,.0f}", "events": f"{events:,.0f}"}
    if variable.profile.exposures is not None:
        time = variable.profile.exposures[level]
        cells["time"] = f"{time:,.0f}" if time >= 100 else f"{time:.3g}"
    return cells


class PaperTable(SafeSummary):
    """The table of `table`, which prints as text, and shows itself in a notebook."""

    def __init__(self, tables: list[SummaryTable], notes: Footnotes) -> None:
        super().__init__(tables, notes.whole)
        self._footnotes = self.extra_txt, notes.printed

    def as_text(self) -> str:
        """Return plain text, with about six lines of footnotes. The exports have them all."""
        whole, printed = self._footnotes
        if self.extra_txt != whole:  # the user has written notes of their own
            return super().as_text()
        return SafeSummary(self.tables, printed).as_text()

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages, and fits the text width of an article."""
        explained: dict[str, None] = {}

        def narrow(cell: str) -> str:
            short = _ABBREVIATIONS.get(cell, cell)
            if cell.endswith(" ratio"):
                short = f"{cell[0]}R"
            if short != cell:
                explained[f"{short}: {cell.lower()}."] = None
            # Within an interval, a hyphen would not be set as a minus sign.
            return short.replace("-", "−") if short.startswith("(") else short

        tables = [
            SummaryTable(
                [[row[0], *map(narrow, map(str, row[1:]))] for row in each.data],
                getattr(each, "has_header", True),
                each.title,
            )
            for each in self.tables
        ]
        notes = [" ".join(explained), *(self.extra_txt or "").split("\n")]
        return SafeSummary(tables, list(filter(None, notes))).as_latex()


def paper_table(
    sparse: Sparse, projected: bool, labels: Any = None, alpha: float = 0.05
) -> PaperTable:
    """Tabulate the full posterior beside a selection, or if `projected`, the selection itself."""
    fit, bounds, label = sparse.fit, tails(alpha), Labels(sparse.fit, labels)
    family, layout = fit.model.family, fit.model.layout
    linear = sparse.projection if projected else fit.posterior.linear
    entries = list(table_entries(fit, linear, bounds))
    interactions = _interaction_sets(layout.terms, entries)
    writer = _PaperRows(sparse, linear.columns, label, alpha)
    rows = [row for entry in entries for row in writer.entry(entry)]
    rows += writer.interactions(interactions)
    rows += writer.groups()
    for row in rows:
        row["label"] += row.pop("mark", "")

    interval = f"{100 * (1 - alpha):g}% CrI"
    header = {"label": "Variable", "count": "N", "events": "Events", "time": "Person-time"}
    header |= {"estimate": (family.ratio_name or "difference").capitalize(), "interval": interval}
    header |= {"p": "p-value", "selected": "Selected"}
    absent = {k for k in ("count", "events", "time", "p") if not any(row.get(k) for row in rows)}
    if not family.response.has_events:
        absent.add("events")
    keys = [key for key in header if key not in absent]
    tables = variance_tables(fit, label, bounds, interval)
    if rows or not tables:
        cells = [[row.get(key, "") for key in keys] for row in (header, *rows)]
        tables.insert(0, SummaryTable(cells, has_header=True))
    tables[0].title = f"{label(layout.response)}: {family.title}"
    if projected:
        tables[0].title += ", selected model"
    problems = [f"{writer.marks[each]} {each}" for each in writer.problems]
    if warnings := [*problems, *(f"WARNING: {each.message}" for each in cautions(fit))]:
        tables.append(SummaryTable([[each] for each in warnings]))
    marked = [
        f"{mark} {text}" for text, mark in writer.marks.items() if text not in writer.problems
    ]
    return PaperTable(tables, footnotes(sparse, projected, marked, keys if rows else []))
