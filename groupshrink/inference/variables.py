"""How a variable enters a model, and which of its values an effect compares."""

import numbers
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from groupshrink.design.frames import Column, clean
from groupshrink.design.records import Term
from groupshrink.fit.profiles import Profile, factor_codes, sole_factors
from groupshrink.fit.records import Fit, remembered
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.levels import level_codes, level_label
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, suggestion, warn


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
        return factor.name if self.labels else self.name

    @property
    def columns(self) -> Array:
        return np.concatenate([np.empty(0, dtype=int), *(term.columns for term in self.terms)])

    def within(self, columns: Array) -> "Variable":
        """Return the variable as a sparse model of some columns has it."""
        return replace(self, terms=[t for t in self.terms if np.isin(t.columns, columns).any()])


class Comparison(NamedTuple):
    """Values of a variable. Each is compared with the first."""

    values: list[Any]
    labels: list[str]
    source: str = ""  #: such as "quartiles", if they were chosen from the data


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
        for name in term.variables * bool(len(term.columns)):
            found[name].append(term)
    return dict(found)


@remembered
def variable_factors(fit: Fit) -> dict[str, Factor]:
    """Return the factor of each variable that acts through one alone."""
    return sole_factors(fit.model.encoder)


class _Roles(NamedTuple):
    """The variables outside the fixed terms."""

    offsets: set[str]
    strata: dict[str, bool]  #: whether the variable itself names the strata
    clusters: set[str]
    slopes: dict[str, list[str]]


@remembered
def _roles(fit: Fit) -> _Roles:
    roles, encoder = _Roles(set(), {}, set(), {}), fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return roles
    formula = encoder.formula

    def read(places: Any) -> list[str]:
        return [name for place in places for name in formula.factors[place].node.columns()]

    roles.offsets.update(read(formula.offsets))
    for place in formula.strata:
        roles.strata.update(
            dict.fromkeys(read([place]), formula.factors[place].node.kind == "column")
        )
    for bracket in formula.brackets:
        roles.clusters.update(read(bracket.grouping))
        grouping = ":".join(formula.factors[place].name for place in bracket.grouping)
        for name in dict.fromkeys(read(place for term in bracket.terms for place in term)):
            roles.slopes.setdefault(name, []).append(grouping)
    return roles


def stratifiers(fit: Fit) -> set[str]:
    """Return the variables that themselves name strata."""
    return {name for name, itself in _roles(fit).strata.items() if itself}


def _resolve(fit: Fit, name: Any) -> str:
    """Return the variable that a name stands for, or say why it has no effect to estimate."""
    if not isinstance(name, str):
        raise TypeError(f"variable must be the name of one column, not {name!r}.")
    known, roles, layout = terms_by_variable(fit), _roles(fit), fit.model.layout
    if name in stratifiers(fit) or (name in roles.strata and name not in known):
        raise NoEffectError(
            f"{name!r} is in strata(), so each of its levels has its own baseline hazard, and no "
            "hazard ratio compares them. Compare predict_survival(), or make it a term."
        )
    if name in known or name in roles.slopes:
        return name
    if name in roles.clusters:
        raise NoEffectError(f"{name!r} names clusters. See random_effects and random_sd.")
    if name in roles.offsets:
        raise NoEffectError(
            f"{name!r} is only in an offset, so its effect is assumed, not estimated. Make it a "
            "term to estimate it."
        )
    for term in layout.terms:
        if not len(term.columns) and name in (term.name, *term.variables):
            raise NoEffectError(f"{name!r} was left out, as constant or determined by other terms.")
        if name == term.name and len(term.variables) == 1:
            return _resolve(fit, term.variables[0])
        if name == term.name:
            first, second = term.variables[:2]
            raise ValueError(
                f"{name!r} is a term of several variables. Write effect({first!r}, by={second!r})."
            )
    hint = suggestion(name, known) if known else "It has none."
    raise ValueError(f"{name!r} is not a predictor of the model. {hint}")


def describe(fit: Fit, name: Any) -> Variable:
    """Find a variable by its name, or by that of a term which reads no other."""
    name, roles = _resolve(fit, name), _roles(fit)
    profile, factor = fit.profiles.get(name), variable_factors(fit).get(name)
    terms, labels, reference = terms_by_variable(fit).get(name, []), [], 0
    if profile and profile.discrete:
        labels = list(map(level_label, profile.values))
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


def row_levels(fit: Fit, variable: Variable) -> Array:
    """Number the training rows by their level of a discrete variable."""
    assert variable.profile is not None
    encoder = fit.model.encoder
    column = encoder.variable(fit.model.training("Finding levels"), variable.name)
    factor = variable.factor
    return factor_codes(factor, column) if factor else level_codes(column, variable.profile.values)


def default_comparison(variable: Variable, any_spread: bool = False) -> Comparison:
    """Compare each level with the reference, or the upper quartile with the lower.

    With `any_spread`, other percentiles stand in for quartiles that an old file lacks.
    """
    profile, name = variable.profile, variable.name
    if profile is None:
        raise NoEffectError(
            f"{name!r} has no levels or quartiles to compare. Pass values=[reference, other], or "
            "for a matrix of columns, use contrast()."
        )
    if profile.discrete:
        order = sorted(range(len(profile.values)), key=lambda j: j != variable.reference)
        if len(order) < 2:
            raise NoEffectError(f"{name!r} takes one value in the rows used. Pass values=.")
        return Comparison([profile.values[j] for j in order], [variable.labels[j] for j in order])
    if profile.quartiles is None and not any_spread:
        raise NoEffectError(
            f"The quartiles of {name!r} are not known, as this fit was saved by groupshrink 0.1 "
            "with remove_data=True. Pass values=[reference, other]."
        )
    pairs = {
        "upper vs lower quartile": [0, 0]
        if profile.quartiles is None
        else profile.quartiles.tolist(),
        # Most values may be one number, as with cigarettes a day.
        "90th vs 10th percentile": profile.values[1::2],
        "largest vs smallest": profile.values[::4],
    }
    for source, (low, high) in pairs.items():
        if low < high:
            return Comparison([low, high], number_labels([low, high]), source)
    raise NoEffectError(f"{name!r} takes one value in the rows used. Pass values=.")


def _is_number(value: Any) -> bool:
    return isinstance(value, (numbers.Real, np.bool_)) and bool(np.isfinite(float(value)))


def read_comparison(fit: Fit, variable: Variable, values: Any) -> Comparison:
    """Check `values=`."""
    if values is None:
        return default_comparison(variable)
    name, profile = variable.name, variable.profile
    ordered = is_list_like(values, allow_sets=False) and not isinstance(values, dict)
    values = list(values) if ordered else []
    if len(values) < 2 or any(map(is_list_like, values)) or len(set(values)) < len(values):
        raise ValueError(
            f"values must list two or more different values of {name!r}, the reference first."
        )
    if profile is None:
        return Comparison(values, list(map(level_label, values)))
    known = profile.values
    if profile.discrete:
        codes = level_codes(pd.Series(values, dtype=object), known)
        named = level_codes(pd.Series(list(map(level_label, values))), variable.labels)
        if np.all((codes := np.where(codes < 0, named, codes)) >= 0):
            return Comparison([known[j] for j in codes], [variable.labels[j] for j in codes])
        if variable.factor and variable.factor.node.kind != "column":
            return Comparison(values, list(map(level_label, values)))
        if name in fit.model.encoder.levels() or not all(map(_is_number, [*known, *values])):
            unknown = [each for each, code in zip(values, codes, strict=True) if code < 0]
            raise ValueError(
                f"values has {listing(unknown)}, but the levels of {name!r} are "
                f"{listing(variable.labels, 12)}."
            )
    if not all(map(_is_number, values)):
        raise ValueError(f"values must be finite numbers for {name!r}, not {listing(values)}.")
    values = list(map(float, values))
    if outside := [each for each in values if not known[0] <= each <= known[-1]]:
        warn(
            f"values has {listing(outside)}, but {name!r} runs from {known[0]:g} to "
            f"{known[-1]:g} in the data. The effect there is an extrapolation."
        )
    return Comparison(values, [f"{each:.10g}" for each in values])


def undetermined(fit: Fit, variable: Variable) -> str:
    """Say so if setting a variable in every row makes combinations that the model cannot tell."""
    encoder = fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return ""
    short = [
        term.name
        for term, kept in zip(encoder.layout.terms, encoder.kept, strict=True)
        if variable.name in term.variables and len(term.variables) > 1 and not kept.all()
    ]
    return (
        f"Some combinations in {', '.join(short)} are not in the data, so the average "
        f"effect of {variable.name} is in part arbitrary. Merge levels, or fit only the "
        "rows in which every combination occurs."
    ) * bool(short)
