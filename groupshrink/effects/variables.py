"""How a variable enters a model."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, clean
from groupshrink.design.records import Term
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import PARTLY
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.row_summaries import absorbed_variables
from groupshrink.fit.variables.bands import band_codes, expressions_by_variable
from groupshrink.fit.variables.days import as_times, day_label, from_days, to_days
from groupshrink.fit.variables.summaries import Profile, factor_codes, sole_factors
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import level_codes, level_label
from groupshrink.support.aliases import Array
from groupshrink.support.messages import suggestion


class NoEffectError(ValueError):
    """The model, or what was saved of it, does not give the effect that was asked for."""


@dataclass(frozen=True)
class Variable:
    """A column of the data, and its parts in a model."""

    name: str
    terms: list[Term]
    profile: Profile | None
    factor: Factor | None  #: if it acts through one factor alone
    labels: list[str]  #: of its levels, if it has any
    reference: int  #: the level that others are compared with
    in_offset: bool
    in_strata: bool
    slopes: list[str]  #: the grouping factors by which its effect varies at random

    @property
    def partners(self) -> list[str]:
        """The other variables of its terms."""
        names = (name for term in self.terms for name in term.variables)
        return [name for name in dict.fromkeys(names) if name != self.name]

    @property
    def subject(self) -> str:
        """What its levels are of. True and False say nothing without the age > 65 behind them."""
        factor = self.factor
        if factor is None or factor.node.kind == "column" or factor.node.step.endswith("cut"):
            return self.name
        values = self.profile.values if self.profile else []
        keeps_text = any(isinstance(each, str) and each in self.labels for each in values)
        return factor.name if self.labels and not keeps_text else self.name

    @property
    def origin(self) -> Any:
        """For dates or durations, the one that zero stands for on their axis."""
        return self.profile.origin if self.profile else None

    def value_at(self, position: float) -> Any:
        """Return the value at a place on its axis, as the data would hold it."""
        return float(position) if self.origin is None else from_days(position, self.origin)

    def axis_labels(self, positions: list[float]) -> list[str]:
        """Write some places on its axis."""
        if self.origin is None:
            return number_labels(positions)
        return [day_label(each, self.origin) for each in positions]

    def grid(self, count: int) -> Array:
        """Return evenly spread places from its least value to its greatest. Dates stay whole."""
        assert self.profile is not None
        ends = self.profile.values
        points = np.linspace(ends[0], ends[-1], count)
        if self.origin is not None and not np.any(np.mod(ends, 1)):
            return np.unique(points.round())
        return points

    @property
    def columns(self) -> Array:
        return np.concatenate([np.empty(0, dtype=int), *(term.columns for term in self.terms)])

    def within(self, columns: Array) -> "Variable":
        """Return the variable as a sparse model of some columns has it."""
        return replace(self, terms=[t for t in self.terms if np.isin(t.columns, columns).any()])


def as_column(values: list[Any], name: str) -> Column:
    """Hold some values as the data's column would."""
    return clean(pd.Series(values, dtype=object), name)


def number_labels(values: Any) -> list[str]:
    """Write numbers with enough digits to show the gaps between them."""
    gaps = np.diff(np.unique(values))
    size = gaps.min() if len(gaps) else abs(values[0]) or 1
    decimals = max(0, 2 - int(np.floor(np.log10(size))))
    if decimals > 8 or np.abs(values).max() >= 1e15:
        return [f"{each:.6g}" for each in values]
    while decimals and all(round(each, decimals) == round(each, decimals - 1) for each in values):
        decimals -= 1
    return [f"{round(each, decimals) + 0.0:.{decimals}f}" for each in values]


@remembered
def terms_by_variable(fit: Fit) -> dict[str, list[Term]]:
    """Return the terms that read each variable, in the formula's order."""
    found = defaultdict(list)
    for term in fit.model.layout.terms:
        if len(term.columns):
            for name in term.variables:
                found[name].append(term)
    return dict(found)


@remembered
def variable_factors(fit: Fit) -> dict[str, Factor]:
    """Return the factor of each variable that acts through one alone."""
    return sole_factors(fit.model.encoder)


@remembered
def variable_expressions(fit: Fit) -> dict[str, list[Factor]]:
    """Return the expressions of a formula that read each variable."""
    return expressions_by_variable(fit.model.encoder)


class _Roles(NamedTuple):
    """The variables outside the fixed terms."""

    offsets: list[str]
    #: For a variable that is bare in strata(), its place in the strata's labels.
    strata: dict[str, int | None]
    clusters: set[str]
    slopes: dict[str, list[str]]


@remembered
def _roles(fit: Fit) -> _Roles:
    roles, encoder = _Roles([], {}, set(), {}), fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return roles
    formula = encoder.formula

    def read(places: Any) -> list[str]:
        return [name for place in places for name in formula.factors[place].node.columns()]

    roles.offsets.extend(dict.fromkeys(read(formula.offsets)))
    for number, place in enumerate(formula.strata):
        is_bare = formula.factors[place].node.kind == "column"
        roles.strata.update(dict.fromkeys(read([place]), number if is_bare else None))
    for bracket in formula.brackets:
        roles.clusters.update(read(bracket.grouping))
        grouping = ":".join(formula.factors[place].name for place in bracket.grouping)
        for name in dict.fromkeys(read(place for term in bracket.terms for place in term)):
            roles.slopes.setdefault(name, []).append(grouping)
    return roles


def strata_variables(fit: Fit) -> dict[str, int | None]:
    """Return each variable in strata(), with its place in the strata's labels if it is bare."""
    return _roles(fit).strata


def offset_variables(fit: Fit) -> list[str]:
    """Name the columns that the formula's offsets are made from."""
    return _roles(fit).offsets


def absorbed(fit: Fit) -> set[str]:
    """Return the variables whose own effect a baseline hazard, or a matched set, takes up."""
    named = {name for name, place in strata_variables(fit).items() if place is not None}
    return named | set(absorbed_variables(fit))


def _why_absorbed(fit: Fit, name: str) -> str:
    family = fit.model.family
    unit = "matched set" if family.response is Response.MATCHED else "risk set"
    if absorbed_variables(fit)[name] == PARTLY:
        return (
            f"Some values of {name!r} never share a {unit} with the others, so no "
            f"{family.ratio_name} compares them. Merge its levels, or leave those rows out."
        )
    return (
        f"{name!r} is constant within every {unit}, so no {family.ratio_name} compares its "
        f"values. For another variable's effect at each of them, pass by={name!r}."
    )


def _refuse_absorbed(fit: Fit, name: str) -> NoReturn:
    if name not in _roles(fit).strata:
        raise NoEffectError(_why_absorbed(fit, name))
    if fit.model.family.response is Response.MATCHED:
        raise NoEffectError(
            f"{name!r} names the matched sets, so no odds ratio compares its values."
        )
    raise NoEffectError(
        f"{name!r} is in strata(), so each of its levels has its own baseline hazard, and no "
        "hazard ratio compares them. Pass times= to compare their survival, or make it a term."
    )


def _resolve(fit: Fit, name: Any, held: bool) -> str:
    """Return the variable that a name stands for, or say why it has no effect to estimate."""
    if not isinstance(name, str):
        raise TypeError(f"variable must be the name of one column, not {name!r}.")
    known, roles, layout = terms_by_variable(fit), _roles(fit), fit.model.layout
    if held and (name in known or name in roles.offsets):
        return name
    if name in absorbed(fit) or (name in roles.strata and name not in known):
        _refuse_absorbed(fit, name)
    if name in known or name in roles.slopes:
        return name
    if name in roles.clusters:
        raise NoEffectError(f"{name!r} names clusters. See random_effects and random_sd.")
    if name in roles.offsets:
        raise NoEffectError(
            f"{name!r} is only in an offset, so its effect is assumed, not estimated. To "
            "estimate it, write the same expression as a term, without offset()."
        )
    for term in layout.terms:
        if not len(term.columns) and name in (term.name, *term.variables):
            raise NoEffectError(f"{name!r} was left out, as constant or determined by other terms.")
        if name == term.name and len(term.variables) == 1:
            return _resolve(fit, term.variables[0], held)
        if name == term.name:
            first, second, *_ = sorted(term.variables, key=lambda each: each in absorbed(fit))
            raise ValueError(
                f"{name!r} is a term of several variables, and an effect changes one. For that of "
                f"{first} in subgroups of {second}, write effect({first!r}, by={second!r}). For "
                "the term's own coefficients, see summary()."
            )
    hint = suggestion(name, known) if known else "It has none."
    raise ValueError(f"{name!r} is not a predictor of the model. {hint}")


def describe(fit: Fit, name: Any, held: bool = False) -> Variable:
    """Find a variable by its name, or by that of a term which reads no other.

    One that is only `held` at a value need have no effect of its own.
    """
    name, roles = _resolve(fit, name, held), _roles(fit)
    profile, factor = fit.profiles.get(name), variable_factors(fit).get(name)
    terms, labels, reference = terms_by_variable(fit).get(name, []), [], 0
    if profile and profile.discrete:
        labels = profile.bands or [
            "missing" if each is None else level_label(each) for each in profile.values
        ]
        if factor and factor.levels:
            codes = factor_codes(factor, as_column(profile.values, name))
            labels = [
                label if code < 0 else level_label(factor.levels[code])
                for label, code in zip(labels, codes, strict=True)
            ]
        coded = [each.reference for each in terms if each.reference in labels]
        reference = labels.index(coded[0]) if coded else 0
    return Variable(
        name, terms, profile, factor, labels, reference,
        name in roles.offsets, name in roles.strata, roles.slopes.get(name, []),
    )  # fmt: skip


def row_positions(fit: Fit, variable: Variable) -> Array:
    """Return each training row's number of its level, -1 for none; or its place on an axis."""
    name, profile = variable.name, variable.profile
    assert profile is not None
    positions = _positions(fit, variable, profile)
    if fit.model.missing and name in fit.model.missing.rows:  # only what was observed counts
        positions = positions.copy()
        positions[fit.model.missing.rows[name]] = -1 if profile.discrete else np.nan
    return positions


def _positions(fit: Fit, variable: Variable, profile: Profile) -> Array:
    name = variable.name
    column = fit.model.encoder.variable(fit.model.training("Finding levels"), name)
    expressions = variable_expressions(fit).get(name, [])
    if profile.origin is not None:
        return to_days(as_times(name, column, expressions))
    if not profile.discrete:
        return column.to_numpy(float)
    if profile.bands:
        return band_codes(expressions, column, as_column(profile.values, name))
    if variable.factor:
        return factor_codes(variable.factor, column)
    codes = level_codes(column, profile.values)
    if None in profile.values:
        codes[column.isna()] = profile.values.index(None)
    return codes
