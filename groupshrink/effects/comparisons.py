"""Which values of a variable are compared, and at which values other variables are held."""

import math
import numbers
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from groupshrink.design.frames import Column, is_numeric, take
from groupshrink.effects.variables import (
    NoEffectError,
    Variable,
    as_column,
    describe,
    variable_expressions,
)
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.variables.bands import expression_values, value_label
from groupshrink.fit.variables.days import read_days
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import level_codes, level_label
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn
from groupshrink.support.resources import check_memory

QUARTILES = "upper vs lower quartile"
_GRID = 101


class Comparison(NamedTuple):
    """Values of a variable. An effect compares each with the first."""

    values: list[Any]
    labels: list[str]
    source: str = ""  #: such as "quartiles", if they were chosen from the data


class Held(NamedTuple):
    """One combination of the values in `at=`."""

    setting: dict[str, Any]
    label: str


@skipped_without_rows
def _in_rows(fit: Fit, name: str) -> Column:
    """Return a variable's training values. Without the rows, the checks that need them are off."""
    return fit.model.encoder.variable(fit.model.training("Checking values"), name)


def _changes(fit: Fit, factor: Factor, name: str, values: list[Any]) -> bool:
    """Say whether an expression differs between a variable's values, in any row."""
    if not factor.predicts or factor.node.kind == "column":
        return True
    variables: dict[str, Column] = {}
    for other in set(factor.node.columns()) - {name}:
        variables[other] = _in_rows(fit, other)
        if variables[other] is None:
            return True
    count = max(map(len, variables.values()), default=1)
    column = as_column(values, name)
    first, *rest = (
        expression_values(factor, {**variables, name: take(column, np.full(count, place))})
        for place in range(len(values))
    )
    return not all(np.allclose(first, each, rtol=1e-12, atol=0, equal_nan=True) for each in rest)


def unmoved(fit: Fit, variable: Variable, values: list[Any]) -> list[str]:
    """Name the expressions, such as a hinge, that are the same at all these values."""
    factors = variable_expressions(fit).get(variable.name, [])
    return [each.name for each in factors if not _changes(fit, each, variable.name, values)]


def is_flat(fit: Fit, variable: Variable, values: list[Any]) -> bool:
    """Say whether the model's form makes it predict the same at all these values."""
    factors = variable_expressions(fit).get(variable.name, [])
    return bool(factors) and len(unmoved(fit, variable, values)) == len(factors)


def _candidates(variable: Variable) -> Iterator[tuple[str, float, float]]:
    """Yield pairs of places on a variable's axis, the most typical first."""
    profile = variable.profile
    assert profile is not None
    least, tenth, _, ninetieth, greatest = profile.values
    if profile.quartiles is not None:
        lower, upper = profile.quartiles.tolist()
        yield QUARTILES, lower, upper
    # Most values may be one number, as with cigarettes a day, or lie on one side of a hinge.
    yield "90th vs 10th percentile", tenth, ninetieth
    yield "largest vs smallest", least, greatest
    for each in variable.grid(_GRID).tolist():
        yield "against the smallest", least, each


def all_levels(variable: Variable) -> Comparison:
    """Return the levels of a discrete variable, in their order."""
    assert variable.profile is not None
    return Comparison(variable.profile.values, variable.labels)


def default_comparison(fit: Fit, variable: Variable, any_range: bool = False) -> Comparison:
    """Compare each level with the reference, or two values that the model tells apart.

    With `any_range`, other percentiles stand in for quartiles that were not saved.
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
    if profile.quartiles is None and not any_range:
        raise NoEffectError(
            f"The quartiles of {name!r} are not known, as this fit was saved with "
            "remove_data=True and without them. Pass values=[reference, other]."
        )
    for source, low, high in _candidates(variable):
        values = [variable.value_at(low), variable.value_at(high)]
        if low < high and not is_flat(fit, variable, values):
            return Comparison(values, variable.axis_labels([low, high]), source)
    raise NoEffectError(f"No two typical values of {name!r} differ in the model. Pass values=.")


def _is_number(value: Any) -> bool:
    return isinstance(value, (numbers.Real, np.bool_)) and bool(np.isfinite(float(value)))


def _read_levels(
    fit: Fit, variable: Variable, values: list[Any], argument: str
) -> Comparison | None:
    """Read values of a discrete variable; None if they are other numbers, which it may take."""
    name, (known, labels, _) = variable.name, all_levels(variable)
    assert variable.profile is not None
    made = variable.profile.bands or (variable.factor and variable.factor.node.kind != "column")
    codes = level_codes(pd.Series(values, dtype=object), known)
    named = level_codes(pd.Series(list(map(level_label, values))), labels)
    if None in known:
        named[pd.isna(values)] = known.index(None)
    if np.all((codes := np.where(codes < 0, named, codes)) >= 0):
        return Comparison([known[j] for j in codes], [labels[j] for j in codes])
    present = [each for each in known if each is not None]
    numeric = all(map(_is_number, [*present, *values]))
    if made and not any(isinstance(each, str) for each in present) and not pd.isna(values).any():
        if isinstance(present[0], pd.Timestamp):
            values = [pd.Timestamp(each) if isinstance(each, str) else each for each in values]
        if numeric or not _is_number(present[0]):
            _warn_outside_rows(fit, name, values, argument)
            return Comparison(values, list(map(value_label, values)))
    elif made and not numeric and _all_occur(fit, variable, values):
        return Comparison(values, list(map(level_label, values)))
    if name in fit.model.encoder.levels() or not numeric:
        unknown = [each for each, code in zip(values, codes, strict=True) if code < 0]
        raise ValueError(
            f"{argument} has {listing(unknown)}, but the levels of {name!r} are "
            f"{listing(labels, 12)}."
        )
    return None


def _all_occur(fit: Fit, variable: Variable, values: list[Any]) -> bool:
    """Say whether text is in the data. A misspelt value would fall silently into some band."""
    column = _in_rows(fit, variable.name)
    return column is not None and set(values) <= set(column.dropna().unique())


def _warn_outside(name: str, outside: list[str], ends: list[str], argument: str) -> None:
    if outside:
        warn(
            "extrapolation",
            f"{argument} has {listing(outside, quote=False)}, but {name!r} runs from {ends[0]} to "
            f"{ends[1]} in the data. The result there is an extrapolation.",
            [name],
        )


def _warn_outside_rows(fit: Fit, name: str, values: list[Any], argument: str) -> None:
    """Check numbers against the rows, for a variable whose range was not kept."""
    column = _in_rows(fit, name)
    if column is not None and column.ndim == 1 and is_numeric(column):
        if not all(map(_is_number, values)):
            raise ValueError(
                f"{argument} must be finite numbers for {name!r}, not {listing(values)}."
            )
        low, high = column.min(), column.max()
        outside = [f"{each:.10g}" for each in values if not low <= each <= high]
        _warn_outside(name, outside, [f"{low:g}", f"{high:g}"], argument)


def _read_axis(variable: Variable, values: list[Any], argument: str) -> Comparison:
    name, origin = variable.name, variable.origin
    assert variable.profile is not None
    known = [each for each in variable.profile.values if each is not None]
    if origin is None:
        if not all(map(_is_number, values)):
            raise ValueError(
                f"{argument} must be finite numbers for {name!r}, not {listing(values)}."
            )
        places = list(map(float, values))
        labels, ends = [f"{each:.10g}" for each in places], [f"{known[0]:g}", f"{known[-1]:g}"]
    else:
        ends = variable.axis_labels([known[0], known[-1]])
        try:
            places = [read_days(each, origin) for each in values]
        except (TypeError, ValueError):
            raise ValueError(
                f"{argument} must be times like {ends[0]!r} for {name!r}, not {listing(values)}."
            ) from None
        labels = variable.axis_labels(places)
    outside = [b for a, b in zip(places, labels, strict=True) if not known[0] <= a <= known[-1]]
    _warn_outside(name, outside, ends, argument)
    return Comparison(list(map(variable.value_at, places)), labels)


def read_values(fit: Fit, variable: Variable, values: Any, argument: str, least: int) -> Comparison:
    """Check the user's values of a variable. There must be `least` of them, which is 1 or 2."""
    if not is_list_like(values):
        values = [values]
    ordered = is_list_like(values, allow_sets=False) and not isinstance(values, dict)
    values = list(values) if ordered else []
    if len(values) < least or any(map(is_list_like, values)) or len(set(values)) < len(values):
        wanted = "one or more different values of {!r}."
        if least > 1:
            wanted = "two or more different values of {!r}, the reference first."
        raise ValueError(f"{argument} must list {wanted.format(variable.name)}")
    if variable.profile is None:
        _warn_outside_rows(fit, variable.name, values, argument)
        return Comparison(values, list(map(level_label, values)))
    if variable.profile.discrete and (levels := _read_levels(fit, variable, values, argument)):
        return levels
    return _read_axis(variable, values, argument)


def read_held(fit: Fit, at: Any, taken: list[str]) -> list[Held]:
    """Read `at=` as every combination of its values. It must lack the `taken` variables."""
    if at is None:
        at = {}
    if not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict such as {{'week': 12}}, not {at!r}.")
    choices = {}
    for key, given in at.items():
        try:
            variable = describe(fit, key, held=True)
        except (TypeError, ValueError) as error:
            raise ValueError(f"at cannot hold {key!r}. {error}") from None
        if (name := variable.name) in taken or name in choices:
            raise ValueError(
                f"at has {name!r}, which the variable or by= already names. Give it once; "
                "values= chooses the variable's own values."
            )
        if key != name:  # at={"log(dose)": 2} would be read as a dose of 2
            raise ValueError(f"at has the term {key!r}. Give the value of {name!r} itself.")
        values, labels, _ = read_values(fit, variable, given, "at", 1)
        subject = variable.subject if set(labels) <= set(variable.labels) else name
        choices[name] = [(a, f"{subject} = {b}") for a, b in zip(values, labels, strict=True)]
    count = math.prod(map(len, choices.values()))
    size = 32 * count * len(fit.posterior.linear.intercept_draws)
    check_memory(size, f"Holding {count:,} combinations of values", "Give at= fewer.")
    return [
        Held(
            {name: value for name, (value, _) in zip(choices, chosen, strict=True)},
            ", ".join(label for _, label in chosen),
        )
        for chosen in product(*choices.values())
    ]
