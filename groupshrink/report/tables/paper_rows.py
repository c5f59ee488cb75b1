"""The rows of the table for a paper, as data: one for each variable or level."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from groupshrink.design.records import Term
from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.labels import Labels
from groupshrink.effects.smooth_verdicts import smooth_shapes
from groupshrink.effects.table_rows import Entry, table_entries
from groupshrink.effects.unbounded import NOT_ESTIMABLE
from groupshrink.effects.variables import Variable, absorbed
from groupshrink.families.responses import Response
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import missing_counts, people_count
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import estimate_cells, p_value
from groupshrink.selection.criteria import DEFAULT_FDR
from groupshrink.selection.disagreement import found_but_left_out
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.pvalues import group_tests, variable_pvalues
from groupshrink.significance.tested_sets import copy_names
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn
from groupshrink.support.numerics import tails

#: The keys are count, share, events, risk, time, estimate, interval, p and selected.
Cells = dict[str, str]
INTERACTIONS, GROUPS = "Interactions", "Groups"


@dataclass
class Row:
    """One line of a table."""

    label: str
    cells: Cells = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  #: its footnotes


@dataclass
class Section:
    """The rows of one variable, interaction or group."""

    names: list[str]  #: by which `terms=` can ask for it; the first is its own
    variables: list[str]
    rows: list[Row]
    heading: str = ""  #: of the part of the table that it is in, unless that is the first
    problem: str = ""  #: for the analyst


class PaperRows:
    """Writes the rows of one fit, or of the projection on a selection."""

    def __init__(
        self, fit: Fit, linear: LinearDraws, sparse: Sparse | None, label: Labels, alpha: float
    ) -> None:
        """With a selection, the rows say what it chose."""
        self._fit, self._linear, self._sparse, self._label = fit, linear, sparse, label
        self._ratio, self._shapes = fit.model.family.ratio_name, smooth_shapes(fit)
        self._pvalues = self._tested("term")
        self._joint_pvalues = variable_pvalues(fit) if fit.has_tests else {}
        self._alpha, self._missed = alpha, set(found_but_left_out(sparse) if sparse else ())

    def sections(self, per: Mapping[str, float]) -> list[Section]:
        """Return the variables, then the interactions, and then any groups of the user's."""
        entries = list(table_entries(self._fit, self._linear, tails(self._alpha), per))
        sets = _interaction_sets(self._fit.model.layout.terms, entries)
        return [*map(self._section, entries), *self._interactions(sets, entries), *self._groups()]

    def _tested(self, level: str) -> dict[str, float]:
        model = self._fit.model
        if not self._fit.has_tests:
            return {}
        names = (each.name for each in model.groups(level))
        return dict(zip(names, group_tests(self._fit, level).pvalues, strict=True))

    def _verdict(self, columns: Array, pvalue: float | None) -> Cells:
        cells = {"p": "" if pvalue is None else p_value(pvalue)}
        if self._sparse is None:
            return cells
        used = self._sparse.used[columns]
        if not self._fit.posterior.penalized[columns].any():
            return cells | {"selected": "unpenalised"}
        if used.all():
            return cells | {"selected": "yes"}
        return cells | {"selected": "in part" if used.any() else "no"}

    def _tested_row(self, label: str, terms: list[Term]) -> Row:
        """Test some terms as one. A smooth counts as selected if its line is."""
        if not terms:
            return Row(label)
        pvalue = self._pvalue(terms)
        row = Row(label, self._verdict(_columns(terms), pvalue))
        if row.cells.get("selected") == "in part" and _is_smooth(terms):
            row.cells["selected"] = "yes"
        if pvalue is not None and np.isnan(pvalue):
            row.notes.append("There are too few observations or clusters for a test.")
        return self._explained(row, [term.name for term in terms])

    def _pvalue(self, terms: list[Term]) -> float | None:
        if len(terms) == 1:
            return self._pvalues.get(terms[0].name)
        return self._joint_pvalues.get(frozenset(terms[0].variables))

    def _explained(self, row: Row, names: list[str]) -> Row:
        """Mark a group that its test finds, and that the selection leaves out."""
        if row.cells.get("selected") == "no" and not self._missed.isdisjoint(names):
            row.notes.append(
                f"Not selected, though significant at a false discovery rate of {DEFAULT_FDR:.0%}."
            )
        return row

    def _cells(self, estimates: Array) -> Cells:
        if not estimates.any():  # left out of a sparse model, not known to be zero
            return {}
        if np.isnan(estimates).any():
            return {"estimate": NOT_ESTIMABLE}
        return estimate_cells(estimates.tolist(), bool(self._ratio))

    def _estimate(self, entry: Entry, place: int) -> Cells:
        if entry.estimates is None:
            return {}
        columns = entry.variable.columns if entry.variable else entry.terms[0].columns
        if cells := self._cells(entry.estimates[place]):
            return cells
        return {} if np.isin(columns, self._linear.columns).all() else {"estimate": "not selected"}

    def _excludes_no_effect(self, estimates: Array) -> bool:
        """Judge an interval as a reader does, by its printed ends."""
        if "interval" not in (cells := self._cells(estimates)):
            return bool(cells)
        lower, upper = map(float, cells["interval"].strip("()").split(", "))
        return not lower <= (1 if self._ratio else 0) <= upper

    def _why_it_covers_zero(self, entry: Entry) -> Iterator[str]:
        """Explain a small p-value that stands beside intervals that cover no effect."""
        if entry.estimates is None or not entry.estimates.any() or not entry.terms:
            return
        pvalue, columns = self._pvalue(entry.terms), _columns(entry.terms)
        if pvalue is None or not pvalue < self._alpha:
            return
        if any(map(self._excludes_no_effect, entry.estimates)):
            return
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
        yield f"The p-value is small though the interval includes no effect: {reason}."

    def _notes(self, entry: Entry) -> Iterator[str]:
        variable = entry.variable
        if entry.problem:
            yield "No single estimate is available for this variable."
        if entry.estimates is not None and np.isnan(entry.estimates).any():
            yield (
                "There is no finite estimate where the outcome is predicted perfectly, as in a "
                "category with no events."
            )
        if variable is None or entry.problem:
            return
        if entry.comparison and entry.comparison.source:
            yield f"{entry.comparison.source.capitalize()}."
        if entry.periods:
            yield "Averaged over follow-up; the ratio in each period is beneath."
        elif variable.within(self._linear.columns).partners:
            yield "Averaged over its interactions."
        if undetermined(self._fit, variable):
            yield "In part arbitrary, as some combinations with other variables were not observed."
        if [len(term.columns) for term in entry.terms] == [len(variable.labels)]:
            yield "The test is of all levels against zero."
        if variable.slopes:
            clusters = " and ".join(map(self._label, variable.slopes))
            yield f"The average of an effect that varies by {clusters}."
        if variable.in_offset or variable.in_strata:
            yield f"With the {'offset' if variable.in_offset else 'stratum'} held fixed."

    def _section(self, entry: Entry) -> Section:
        variable, names = entry.variable, [entry.name, *(term.name for term in entry.terms)]
        own = names if len(entry.terms) == 1 else names[:1]
        label = self._label(*own, default=variable.subject if variable else None)
        first = self._tested_row(label, entry.terms)
        first.notes += [*self._notes(entry), *self._why_it_covers_zero(entry)]
        rows = [first]
        if variable is None and not entry.problem:
            rows += self._coefficients(entry, first)
        elif variable and variable.labels:
            rows += self._levels(entry, variable)
        elif variable:
            first.label += self._unit(entry, variable)
            first.cells |= _counts(self._fit, variable, 0) | self._estimate(entry, 0)
            rows += self._periods(entry, 0, INDENT)
        rows += [*self._missing(entry), *self._parts(entry)]
        problem = f"There is no estimate of {entry.name}. {entry.problem}" if entry.problem else ""
        if variable and not problem:
            problem = undetermined(self._fit, variable)
        variables = [entry.name] if variable or not entry.terms else list(entry.terms[0].variables)
        return Section(names, variables, rows, problem=problem)

    def _unit(self, entry: Entry, variable: Variable) -> str:
        if not entry.step:
            return ", {1} vs {0}".format(*entry.comparison.labels) if entry.comparison else ""
        # A label for the term, as in {"I(age / 10)": "Decades"}, has the term's units.
        given = self._label.given
        of_term = entry.name not in given and any(term.name in given for term in entry.terms)
        if of_term and not entry.is_rescaled:
            return _per(1, "unit")
        return _per(entry.step, "unit" if variable.origin is None else "day")

    def _levels(self, entry: Entry, variable: Variable) -> Iterator[Row]:
        for level, text in enumerate(variable.labels):
            label = INDENT + self._label(f"{variable.name}={text}", default=text)
            counts = _counts(self._fit, variable, level)
            if level == variable.reference:
                yield Row(label, counts | {"estimate": "reference"})
            else:
                place = level - 1 if level > variable.reference else level
                yield Row(label, counts | self._estimate(entry, place))
                yield from self._periods(entry, place, 2 * INDENT)

    def _periods(self, entry: Entry, place: int, indent: str) -> Iterator[Row]:
        for key, estimates in entry.periods.items():
            yield Row(indent + self._level(*key), self._cells(estimates[place]))

    def _level(self, name: str, level: str) -> str:
        return f"{self._label(name)}: {self._label(f'{name}={level}', default=level)}"

    def _subgroups(self, entry: Entry, variable: Variable) -> Iterator[Row]:
        """Give a variable's effect at each level of the factor that modifies it."""
        subjects = [self._label(entry.name) + self._unit(entry, variable)]
        if variable.labels and entry.comparison:
            first, *others = (
                self._label(f"{entry.name}={each}", default=each)
                for each in entry.comparison.labels
            )
            subjects = [f"{self._label(entry.name)}, {each} vs {first}" for each in others]
        for place, subject in enumerate(subjects):
            for key, estimates in entry.subgroups.items():
                label = f"{2 * INDENT}{subject} ({self._level(*key)})"
                yield Row(label, self._cells(estimates[place]))

    def _parts(self, entry: Entry) -> Iterator[Row]:
        """Give the shape of a smooth, and a row to each of a variable's other several terms."""
        shapes = {k: v for k, v in self._shapes.items() if v.variables == (entry.name,)}
        for name, shape in shapes.items():
            subject, words = "shape" if name == entry.name else f"shape in {name}", shape.words
            is_dropped = self._sparse and not self._sparse.used[_columns(shape.curves)].any()
            if words.startswith("curved") and is_dropped:
                words += "; the curve was not selected"
            yield Row(f"{INDENT}{subject}: {words}")
        for term in entry.terms:
            if len(entry.terms) == 1 or term.curve or term.name in shapes:
                continue
            row = self._tested_row(INDENT + self._label(term.name), [term])
            if term.name in entry.breaks:
                row.label += "" if term.discrete else _per(1, "unit")
                row.cells |= self._cells(entry.breaks[term.name][0])
            yield row

    def _missing(self, entry: Entry) -> Iterator[Row]:
        missing = self._fit.model.missing
        counts = {} if missing is None or missing.are_given else missing_counts(self._fit)
        names = [entry.name] if entry.variable or not entry.terms else entry.terms[0].variables
        for name in names:
            if name in counts:
                text = "Missing" if name == entry.name else f"Missing {self._label(name)}"
                yield Row(INDENT + text, {"count": f"{counts[name]:,}"})

    def _coefficients(self, entry: Entry, first: Row) -> Iterator[Row]:
        (term,), names = entry.terms, self._fit.model.layout.labels
        if len(term.columns) == 1 and not term.discrete:
            first.label += _per(entry.step or 1, "unit")
            first.cells |= self._estimate(entry, 0)
            return
        first.notes.append("Coefficients.")
        if term.reference:
            yield Row(INDENT + term.reference, {"estimate": "reference"})
        for place, column in enumerate(term.columns):
            yield Row(INDENT + self._label(names[column]), self._estimate(entry, place))

    def _interactions(self, sets: list[list[Term]], entries: list[Entry]) -> Iterator[Section]:
        """Give each its test, and any effects in subgroups. Its coefficients would mislead."""
        modified = {each.name: each for each in entries if each.subgroups}
        texts = [" by ".join(map(self._label, each[0].variables)) for each in sets]
        times, every = Counter(texts), self._fit.model.layout.terms
        alone = {each.variables[0] for each in every if len(each.variables) == 1}
        alone |= absorbed(self._fit)
        for own, text in zip(sets, texts, strict=True):
            names = [term.name for term in own]
            label = self._label(*names, default=text if times[text] == 1 else names[0])
            row = self._tested_row(INDENT + label, own)
            if not alone.issuperset(own[0].variables):
                row.notes.append("The test includes main effects.")
            rows = [row]
            # The first variable is the exposure, except in g / arm, where the nested one is.
            exposures = sorted(own[0].variables, key=lambda name: name in alone)
            for name in exposures if times[text] == 1 else ():
                entry = modified.get(name)
                if entry and entry.variable and not undetermined(self._fit, entry.variable):
                    rows += self._subgroups(entry, entry.variable)
                    break
            yield Section(names, list(own[0].variables), rows, INTERACTIONS)

    def _groups(self) -> Iterator[Section]:
        """Test each of the user's own groups, at the level of any selection."""
        model, sparse = self._fit.model, self._sparse
        level = sparse.level if sparse else model.grouping.level_name(None)
        if not (named := model.grouping.levels.get(level)):
            return
        pvalues = self._tested(level)
        for group in sparse.groups if sparse else model.groups(level):
            if group.name in named:
                cells = self._verdict(group.columns, pvalues.get(group.name))
                if sparse and group.penalized:  # an overlapping group may have its columns
                    cells["selected"] = "yes" if group.name in sparse.selected else "no"
                row = self._explained(Row(INDENT + self._label(group.name), cells), [group.name])
                yield Section([group.name], [], [row], GROUPS)


def warn_of_problems(sections: list[Section]) -> None:
    """Tell the analyst what the reader's footnotes only hint at."""
    for each in sections:
        if each.problem:
            warn("not_identified", each.problem, each.names[:1])


def _per(step: float, unit: str) -> str:
    text = f"{step:,.4g}" if step < 1000 else f"{step:,.0f}"
    return f", per {unit}" if text == "1" else f", per {text} {unit}s"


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


def _counts(fit: Fit, variable: Variable, level: int) -> Cells:
    profile, family, robust = variable.profile, fit.model.family, fit.model.robust
    if profile is None or profile.totals is None:
        return {}
    count, events = profile.totals[:, level]
    cells = {"count": f"{count:,.0f}"}
    if family.response.has_events:
        cells["events"] = f"{events:,.0f}"
    if profile.exposures is not None:
        time = profile.exposures[level]
        cells["time"] = f"{time:,.0f}" if time >= 100 else f"{time:.3g}"
    totals = profile.weighted_totals if robust and robust.weights else profile.totals
    if totals is None or not totals[0, level]:  # as in a weighted fit from an older file
        return cells
    # A person whose level changes during follow-up is counted at several.
    people = people_count(fit)
    if variable.labels and (people is None or profile.totals[0].sum() < people + 0.5):
        cells["share"] = f"{totals[0, level] / totals[0].sum():.1%}"
    is_risk = family.response is Response.PROPORTION or family.gives_risks
    if family.response is Response.SURVIVAL:
        is_risk = people is not None or len(fit.model.layout.outcome.parts) < 3
    if is_risk and np.all(totals[1] <= totals[0] + 1e-9):
        cells["risk"] = f"{totals[1, level] / totals[0, level]:.1%}"
    return cells
