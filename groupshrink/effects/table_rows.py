"""What the table for a paper says of each variable, on the scale of the linear predictor."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from groupshrink.design.records import Term
from groupshrink.effects.averages import combine, fixed_changes, mean_design
from groupshrink.effects.comparisons import Comparison, all_levels, default_comparison
from groupshrink.effects.subgroups import Subgroups, everyone
from groupshrink.effects.unbounded import are_unbounded
from groupshrink.effects.variables import Variable, absorbed, describe, terms_by_variable
from groupshrink.fit.absorption import TIME
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import absorbed_variables
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.imputation.intervals import with_interval
from groupshrink.support.aliases import Array

_RESCALINGS = ("center", "scale", "standardize")
_GRID, _MOST_LEVELS = 200, 6


@dataclass(frozen=True)
class Entry:
    """A variable's comparison or slope; or, with no `variable`, the coefficients of one term."""

    name: str
    terms: list[Term]  #: those that are its own, and no interactions
    variable: Variable | None = None
    estimates: Array | None = None  #: (estimate, 3): the point, and the ends of its interval
    comparison: Comparison | None = None
    step: float | None = None  #: the change in the variable that a slope is for
    is_rescaled: bool = False  #: whether the user chose that step
    problem: str = ""  #: why there are no estimates
    #: The coefficient of each hinge or threshold, which the comparison may miss or blur.
    breaks: dict[str, Array] = field(default_factory=dict)
    #: Where the effect changes over time, the estimates in each period, by its variable and label.
    periods: dict[tuple[str, str], Array] = field(default_factory=dict)
    #: The same, where it changes with one factor.
    subgroups: dict[tuple[str, str], Array] = field(default_factory=dict)


def _expressions(fit: Fit) -> dict[str, str]:
    """Say of each term whether it is a "product", a "basis" or a "plain" expression."""
    encoder = fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return {term.name: "plain" for term in encoder.layout.terms}
    kinds = {}
    for places, term in zip(encoder.formula.terms, encoder.layout.terms, strict=True):
        steps = encoder.formula.factors[places[0]].node.walk()
        basis = any(each.kind == "transform" and each.name not in _RESCALINGS for each in steps)
        if len(places) > 1:
            kinds[term.name] = "product"
        else:
            kinds[term.name] = "basis" if basis else "plain"
    return kinds


def _summarise(fit: Fit, draws: Array, bounds: list[float]) -> Array:
    return with_interval(draws, bounds, fit.pooled_count).T


def _trace(fit: Fit, variable: Variable, term: Term) -> tuple[Array, Array] | None:
    """Return places along a variable's axis and a term's column there, if it has just the one."""
    profile = variable.profile
    if len(term.columns) > 1 or variable.partners or profile is None or profile.discrete:
        return None
    points = variable.grid(_GRID)
    if term.name == variable.name:
        return points, points
    values = list(map(variable.value_at, points))
    return points, mean_design(fit, [term], {variable.name: values}, None).ravel()


def _slope(points: Array, column: Array) -> float | None:
    """Return the slope of a column that is a straight line."""
    slope = (column[-1] - column[0]) / (points[-1] - points[0])
    error = np.abs(column - column[0] - slope * (points - points[0])).max()
    return float(slope) if error <= 1e-9 * np.ptp(column) else None


def _coefficients(fit: Fit, linear: LinearDraws, term: Term, bounds: list[float]) -> Array:
    return _summarise(fit, combine(linear, term.columns, np.eye(len(term.columns))), bounds)


def _by_partner(
    fit: Fit, linear: LinearDraws, entry: Entry, rows: Subgroups | None, bounds: list[float]
) -> Entry:
    """Make a variable's comparison in each period, or at each level of its one modifier."""
    assert entry.variable is not None
    assert entry.comparison is not None
    variable, values = entry.variable, entry.comparison.values
    periods: dict[tuple[str, str], Array] = {}
    subgroups: dict[tuple[str, str], Array] = {}
    partners = variable.within(linear.columns).partners
    for name in partners:
        partner, is_period = (
            describe(fit, name, held=True),
            absorbed_variables(fit).get(name) == TIME,
        )
        if not is_period and (len(partners) > 1 or not 0 < len(partner.labels) <= _MOST_LEVELS):
            continue
        levels = all_levels(partner) if partner.labels else default_comparison(fit, partner, True)
        for level, label in zip(levels.values, levels.labels, strict=True):
            draws = fixed_changes(fit, linear, variable, values, rows, {name: level})[:, :, 0]
            (periods if is_period else subgroups)[name, label] = _summarise(fit, draws, bounds)
    return replace(entry, periods=periods, subgroups=subgroups)


def _variable_entry(
    fit: Fit,
    linear: LinearDraws,
    variable: Variable,
    kinds: dict[str, str],
    rows: Subgroups | None,
    bounds: list[float],
) -> Entry:
    own = [term for term in variable.terms if len(term.variables) == 1]
    entry = Entry(variable.name, own, variable)
    try:
        traces = {term.name: found for term in own if (found := _trace(fit, variable, term))}
        if traces and len(own) == 1 and (slope := _slope(*traces[own[0].name])):
            step = 1 / abs(slope) if kinds[own[0].name] == "plain" else 1.0
            draws = combine(linear, variable.columns, np.array([[slope * step]]))
            return replace(entry, estimates=_summarise(fit, draws, bounds), step=step)
        flat = {name for name, (_, column) in traces.items() if not np.diff(column).all()}
        breaks = {
            term.name: _coefficients(fit, linear, term, bounds)
            for term in own
            if term.name in flat and kinds[term.name] == "plain"
        }
        if breaks and len(own) == 1:  # a hinge's own slope says more than any one comparison
            return Entry(own[0].name, own, estimates=breaks[own[0].name])
        comparison = default_comparison(fit, variable, any_range=True)
        entry = replace(entry, comparison=comparison, breaks=breaks)
        entry = _by_partner(fit, linear, entry, rows, bounds)
        draws = fixed_changes(fit, linear, variable, comparison.values, rows)[:, :, 0]
    except ValueError as error:
        return replace(entry, problem=str(error))
    return replace(entry, estimates=_summarise(fit, draws, bounds))


def _per_step(
    fit: Fit, linear: LinearDraws, entry: Entry, step: float, bounds: list[float]
) -> Entry:
    """Give the effect of a step in a number, which must be the same wherever it is taken."""
    variable, refusal = entry.variable, f"per has {entry.name!r}, which"
    if entry.problem:
        return entry
    if variable is None:
        if len(entry.terms[0].columns) > 1 or entry.terms[0].discrete:
            raise ValueError(f"{refusal} has no single slope. Take it out of per=.")
        return replace(entry, estimates=step * np.asarray(entry.estimates), step=step)
    if variable.profile is None or variable.labels:
        raise ValueError(f"{refusal} has levels, and so no units. Take it out of per=.")
    places, rows = variable.grid(7), everyone(fit)
    values = list(map(variable.value_at, places))
    design = mean_design(fit, variable.terms, {variable.name: values}, rows)[:, 0]
    if any(np.ptp(each) and _slope(places, each) is None for each in design.T):
        raise ValueError(
            f"{refusal} has a curve or a transform, so a step has a different effect at each of "
            f"its values. Take it out of per=, or use effect({entry.name!r}, values=[from, to])."
        )
    ends, scale = Comparison([values[0], values[-1]], ["", ""]), step / (places[-1] - places[0])
    draws = scale * fixed_changes(fit, linear, variable, ends.values, rows)[:, :, 0]
    entry = _by_partner(fit, linear, replace(entry, comparison=ends), rows, bounds)
    for each in (*entry.periods.values(), *entry.subgroups.values()):
        each *= scale
    estimates = _summarise(fit, draws, bounds)
    return replace(entry, estimates=estimates, comparison=None, step=step, is_rescaled=True)


def table_entries(
    fit: Fit, linear: LinearDraws, bounds: list[float], per: Mapping[str, float]
) -> Iterator[Entry]:
    """Yield an entry for each variable, with NaN for any estimate that the data leave unbounded."""
    for entry in _entries(fit, linear, bounds):
        if entry.name in per:
            entry = _per_step(fit, linear, entry, per[entry.name], bounds)
        if entry.estimates is not None:
            columns = entry.variable.columns if entry.variable else entry.terms[0].columns
            for each in (entry.estimates, *entry.periods.values(), *entry.subgroups.values()):
                each[are_unbounded(fit, columns, *each.T[1:]) & each.any(axis=1)] = np.nan
        yield entry


def _entries(fit: Fit, linear: LinearDraws, bounds: list[float]) -> Iterator[Entry]:
    """Yield an entry for each variable, in the formula's order.

    An expression such as I(weight / height^2) stands for the variables that occur only in it.
    """
    kinds, rows, done = _expressions(fit), everyone(fit), set[str]()
    for name, terms in terms_by_variable(fit).items():
        term = terms[0]
        if name in absorbed(fit) and all(len(each.variables) > 1 for each in terms):
            continue  # it has no effect of its own, and shows among the interactions
        has_axis = name in fit.profiles and len(term.variables) == 1
        if len(terms) == 1 and kinds[term.name] == "plain" and not has_axis:
            if term.name not in done:
                yield Entry(term.name, [term], estimates=_coefficients(fit, linear, term, bounds))
            done.add(term.name)
            continue
        try:
            variable = describe(fit, name)
        except ValueError as error:
            yield Entry(name, [t for t in terms if len(t.variables) == 1], problem=str(error))
        else:
            yield _variable_entry(fit, linear, variable, kinds, rows, bounds)
