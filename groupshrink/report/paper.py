"""The table for a paper: a row for each variable or level."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from groupshrink.design.records import Term
from groupshrink.fit.records import Fit
from groupshrink.inference.entries import Entry, table_entries
from groupshrink.inference.labels import Labels
from groupshrink.inference.random import correlation_draws, sd_draws
from groupshrink.inference.shapes import smooth_shapes
from groupshrink.inference.variables import Variable, stratifiers, undetermined
from groupshrink.report.markup import INDENT
from groupshrink.report.paper_notes import general_notes
from groupshrink.report.tables import SafeSummary, Table, p_value
from groupshrink.selection.sparse import Sparse
from groupshrink.selection.testing import group_tests, why_untestable
from groupshrink.support.aliases import Array
from groupshrink.support.messages import tails
from groupshrink.support.numerics import quantiles

Row = dict[str, str]


def _decimals(size: float) -> int:
    """Count the decimals that show two digits of a positive number."""
    return 1 - math.floor(math.log10(size))


def estimate_cells(values: Sequence[float], ratio: bool = False) -> Row:
    """Write an estimate and its interval, to two digits of the interval's width.

    Further digits would be Monte Carlo error, even where they tell an end from no effect.
    """
    numbers = np.exp(np.clip(values, -700, 700)) if ratio else np.asarray(values)
    decimals = _decimals(numbers[2] - numbers[1] or abs(numbers[0]) or 1)

    def write(value: float) -> str:
        places = decimals
        if ratio:  # which is read against 1, and against zero
            places = max(places, _decimals(value), 2 if numbers[2] < 10 else places)
        if abs(value) >= 1e7 or (places > 6 and 0 < abs(value) < 1e-4):
            return f"{value:.{max(1, places - _decimals(abs(value)) + 1)}e}"
        return f"{value:z.{max(0, places)}f}"

    point, lower, upper = map(write, numbers)
    return {"estimate": point, "interval": f"({lower}, {upper})"}


class _Rows:
    """Writes the rows of one table, and gathers their footnotes."""

    def __init__(self, sparse: Sparse, columns: Array, label: Labels) -> None:
        self._columns = columns  # of the model whose estimates are shown
        self._sparse, self._fit, self._label = sparse, sparse.fit, label
        self._ratio, self._shapes = sparse.fit.model.family.ratio_name, smooth_shapes(sparse)
        self._pvalues = self._tested("term")
        self.footnotes: dict[str, str] = {}

    def _tested(self, level: str) -> dict[str, float]:
        model = self._fit.model
        if why_untestable(self._fit):
            return {}
        names = (each.name for each in model.grouping.groups(level, model.layout))
        return dict(zip(names, group_tests(self._fit, level).pvalues, strict=True))

    def _mark(self, text: str) -> str:
        turns, letter = divmod(len(self.footnotes), 26)
        return " " + self.footnotes.setdefault(text, f"[{chr(ord('a') + letter) * (turns + 1)}]")

    def _verdict(self, columns: Array, pvalue: float | None) -> Row:
        used = self._sparse.used[columns]
        selected = "yes" if used.all() else "in part" if used.any() else "no"
        if not self._fit.posterior.penalized[columns].any():
            selected = "unpenalised"
        return {"p": "" if pvalue is None else p_value(pvalue), "selected": selected}

    def _term(self, term: Term) -> Row:
        return self._verdict(term.columns, self._pvalues.get(term.name))

    def _estimate(self, entry: Entry, place: int) -> Row:
        if entry.estimates is None:
            return {}
        if not entry.estimates[place].any():  # left out of a sparse model, not known to be zero
            return {"selected": "no"}
        return estimate_cells(entry.estimates[place].tolist(), bool(self._ratio))

    def _marks(self, entry: Entry) -> str:
        variable, notes = entry.variable, []
        if entry.problem:
            return self._mark(f"No estimate. {entry.problem}")
        if variable and entry.comparison and entry.comparison.source:
            notes.append(f"{entry.comparison.source.capitalize()}.")
            if sum(len(term.columns) for term in entry.terms) > 1:
                notes[0] += " One comparison does not show the shape of a curve."
        if variable and variable.within(self._columns).partners:
            mean = f"geometric mean of the rows' own {self._ratio}s" if self._ratio else "average"
            notes.append(
                f"The effect depends on other variables, and this is the {mean} over the data. "
                "Its p-value tests an average that favours the rows which say most about it, and "
                "so may disagree with the interval. Interactions have p-values of their own."
            )
            notes.append(undetermined(self._fit, variable))
        if variable and [len(term.columns) for term in entry.terms] == [len(variable.labels)]:
            notes.append(
                "With no intercept, the p-value tests all levels against zero, not each other."
            )
        if variable and variable.slopes:
            notes.append(
                "The effect varies between clusters. The estimate and its interval are for the "
                "centre of the population of clusters, not only for those in the data."
            )
        if variable and (variable.in_offset or variable.in_strata):
            notes.append(f"With the {'offset' if variable.in_offset else 'stratum'} held fixed.")
        return "".join(sorted(map(self._mark, filter(None, notes))))

    def _levels(self, entry: Entry, variable: Variable) -> Iterator[Row]:
        for level, text in enumerate(variable.labels):
            cells = {"estimate": "reference"}
            if level != variable.reference:
                cells = self._estimate(entry, level - (level > variable.reference))
            label = self._label(f"{variable.name}={text}", default=text)
            yield {"label": INDENT + label, **_counts(variable, level), **cells}

    def _parts(self, entry: Entry) -> Iterator[Row]:
        """Give the shape of a smooth, and a row to each of a variable's several terms."""
        shapes = {k: v.words for k, v in self._shapes.items() if v.variables == (entry.name,)}
        for name, words in shapes.items():
            yield {"label": f"{INDENT}shape{f' in {name}' * (name != entry.name)}: {words}"}
        for term in entry.terms * (len(entry.terms) > 1):
            text = term.name
            if len(shapes) == 1 and len(entry.terms) == 2 and (term.curve or term.name in shapes):
                text = "curved part" if term.curve else "straight part"
            elif term.name != entry.name:
                text = self._label(term.name)
            yield {"label": INDENT + text, **self._term(term)}

    def entry(self, entry: Entry) -> Iterator[Row]:
        """Write the rows of one variable."""
        variable, lone = entry.variable, entry.terms[:1] * (len(entry.terms) == 1)
        subject = variable.subject if variable else None
        label = self._label(entry.name, *(term.name for term in lone), default=subject)
        verdict, marks = self._term(lone[0]) if lone else {}, self._marks(entry)
        if variable is None and not entry.problem:
            yield from self._coefficients(entry, label, verdict)
        elif variable is None or variable.labels:
            yield {"label": label + marks, **verdict}
            yield from self._levels(entry, variable) if variable else ()
        else:
            if entry.step:
                # A label for the term, as in {"I(age / 10)": "Decades"}, has the term's units.
                of_term = entry.name not in self._label.given and lone[0].name in self._label.given
                step = "1" if of_term else f"{entry.step:.4g}"
                label += ", per unit" if step == "1" else f", per {step} units"
            elif entry.comparison:
                label += ", {1} vs {0}".format(*entry.comparison.labels)
            cells = _counts(variable, 0) | self._estimate(entry, 0)
            yield {"label": label + marks, **cells, **verdict}
        yield from self._parts(entry)

    def _coefficients(self, entry: Entry, label: str, verdict: Row) -> Iterator[Row]:
        (term,), names = entry.terms, self._fit.model.layout.labels
        if len(term.columns) == 1 and not term.discrete:
            yield {"label": f"{label}, per unit", **self._estimate(entry, 0), **verdict}
            return
        yield {"label": label + self._mark("The coefficients of the term's columns."), **verdict}
        if term.reference:
            yield {"label": INDENT + term.reference, "estimate": "reference"}
        for place, column in enumerate(term.columns):
            yield {"label": INDENT + self._label(names[column]), **self._estimate(entry, place)}

    def interactions(self, terms: list[Term]) -> Iterator[Row]:
        """Write a row for each term of several variables. Its coefficients would mislead."""
        texts = [
            " by ".join(map(self._label, term.variables)) + ", curved part" * term.curve
            for term in terms
        ]
        times, every = Counter(texts), self._fit.model.layout.terms
        alone = {each.variables[0] for each in every if len(each.variables) == 1}
        alone |= stratifiers(self._fit)
        yield from [{"label": "Interactions"}] * bool(terms)
        for term, text in zip(terms, texts, strict=True):
            label = self._label(term.name, default=text if times[text] == 1 else term.name)
            if not alone.issuperset(term.variables):
                label += self._mark(
                    "This term includes main effects, and its p-value tests them too."
                )
            yield {"label": INDENT + label, **self._term(term)}

    def groups(self) -> Iterator[Row]:
        """Write a row for each of the user's own groups, if the selection was among those."""
        level = self._sparse.level
        named = self._fit.model.grouping.levels.get(level, {})
        pvalues = self._tested(level) if named else {}
        yield from [{"label": "Groups"}] * bool(named)
        for group in self._sparse.groups:
            if group.name in named:
                cells = self._verdict(group.columns, pvalues.get(group.name))
                if group.penalized:  # an overlapping group may have brought in its columns
                    cells["selected"] = "yes" if group.name in self._sparse.selected else "no"
                yield {"label": INDENT + self._label(group.name), **cells}


def _counts(variable: Variable, level: int) -> Row:
    if variable.profile is None or variable.profile.totals is None:
        return {}
    count, events = variable.profile.totals[:, level]
    return {"count": f"{count:,.0f}", "events": f"{events:,.0f}"}


def _random_tables(fit: Fit, label: Labels, bounds: list[float], interval: str) -> list[Table]:
    """Tabulate the standard deviations and correlations apart, as each has its own scale."""

    def cells(draws: Array) -> list[str]:
        ends = quantiles(draws[:, None], bounds)[:, 0]
        return list(estimate_cells([draws.mean(), *ends]).values())

    described = {
        f"{column} | {term.name}": [f"{label(term.name)}: {label(column)}", f"{len(term.levels):,}"]
        for term in fit.model.layout.random
        for column in term.columns
    }
    scale = fit.model.family.linear_name
    rows = [["Random effect", "Levels", "SD" + f" of {scale}" * bool(scale), interval]]
    rows += [[*described[name], *cells(draws)] for name, draws in sd_draws(fit).items()]
    paired = {
        f"{a}, {b} | {term.name}": f"{label(term.name)}: {label(a)} with {label(b)}"
        for term in fit.model.layout.random
        for a, b in combinations(term.columns, 2)
    }
    pairs = [["Random effects", "Correlation", interval]]
    pairs += [[paired[name], *cells(draws)] for name, draws in correlation_draws(fit).items()]
    return [Table(each, has_header=True) for each in (rows, pairs) if len(each) > 1]


class PaperTable(SafeSummary):
    """The table of `table`, which prints as text, and shows itself in a notebook."""

    def as_latex(self) -> str:
        """Return LaTeX that needs no packages, and fits the text width of an article."""
        explained: dict[str, None] = {}

        def narrow(cell: str) -> str:
            short = {"reference": "ref.", "unpenalised": "unpen."}.get(cell, cell)
            if cell.endswith(" ratio"):
                short = f"{cell[0]}R"
            if short != cell:
                explained[f"{short}: {cell.lower()}."] = None
            # Within an interval, a hyphen would not be set as a minus sign.
            return short.replace("-", "−") if short.startswith("(") else short

        tables = [
            Table(
                [[row[0], *map(narrow, map(str, row[1:]))] for row in each.data], True, each.title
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
    entries, writer = list(table_entries(fit, linear, bounds)), _Rows(sparse, linear.columns, label)
    shown = {term.name for entry in entries for term in entry.terms}
    rows = [row for entry in entries for row in writer.entry(entry)]
    rows += writer.interactions([t for t in layout.terms if len(t.columns) and t.name not in shown])
    rows += writer.groups()

    interval = f"{100 * (1 - alpha):g}% CrI"
    header = {"label": "Variable", "count": "N", "events": "Events"}
    header |= {"estimate": (family.ratio_name or "difference").capitalize(), "interval": interval}
    header |= {"p": "p-value", "selected": "Selected"}
    absent = {key for key in ("count", "events", "p") if not any(row.get(key) for row in rows)}
    keys = [
        key for key in header if key not in absent and (key != "events" or not family.is_linear)
    ]
    title = f"{label(layout.response)}: {family.title}" + ", selected model" * projected
    cells = [[row.get(key, "") for key in keys] for row in (header, *rows)]
    tables = [Table(cells, has_header=True, title=title)]
    tables += _random_tables(fit, label, bounds, interval)
    footnotes = [f"{mark} {text}" for text, mark in writer.footnotes.items()]
    return PaperTable(tables, footnotes + general_notes(sparse, projected))
