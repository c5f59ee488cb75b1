"""The effect of each variable, or pair of variables, on the variable's own scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, clean
from groupshrink.design.records import Encoder, Term
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import quietly
from groupshrink.support.numerics import quantiles

_MOST_CURVES = 6


@dataclass(frozen=True)
class Effect:
    """The summed terms of some variables, along the first and at a few values of the second."""

    variables: list[str]
    discrete: bool
    grid: list[Any]
    curves: dict[Any, Array]  #: by the second variable's value: mean, lower and upper
    note: str
    observed: Column | None  #: the first variable in the training rows
    partial_residuals: Array | None


def compute_effect(fit: Fit, variables: Sequence[str], bounds: list[float]) -> Effect:
    """Add up every term that uses these variables and no others."""
    encoder, sample = fit.model.encoder, fit.model.sample
    profiles, posterior = fit.profiles, fit.posterior
    terms = [term for term in encoder.layout.terms if len(term.columns)]
    inside = [term for term in terms if set(term.variables) <= set(variables)]
    columns = np.concatenate([term.columns for term in inside])
    # Continuous variables go on the axis; failing that, the factor with the most levels.
    first, *others = sorted(variables, key=lambda name: -len(profiles[name].grid()))
    grid, notes = profiles[first].grid(), []
    if any(set(variables) < set(term.variables) for term in terms):
        notes.append("without its interactions")
    fixed = {name: profiles[name].typical() for name in others[1:]}
    notes += [f"at {name} = {shown(value)}" for name, value in fixed.items()]
    settings = profiles[others[0]].few() if others else [None]
    if len(settings) > _MOST_CURVES:
        notes.append(f"first {_MOST_CURVES} of {len(settings)} levels of {others[0]}")

    matrices = {}
    for setting in settings[:_MOST_CURVES]:
        held = {**fixed, others[0]: setting} if others else {}
        values = {first: grid, **{name: [value] * len(grid) for name, value in held.items()}}
        matrices[setting] = _design(encoder, inside, values)
    # A lone factor is shown against its reference level; anything else against its average.
    anchor = posterior.center[columns]
    if profiles[first].discrete and not others and posterior.intercept:
        anchor = matrices[None][np.argmin(matrices[None].any(axis=1))]
    draws, mean = posterior.flat[:, columns], posterior.mean[columns]
    curves = {
        setting: np.vstack(
            [(matrix - anchor) @ mean, quantiles(draws @ (matrix - anchor).T, bounds)]
        )
        for setting, matrix in matrices.items()
    }

    observed = partial = None
    if sample is not None:
        observed = encoder.variable(sample, first)
        residuals = sample.y - posterior.linear.mean(sample.block())
        partial = residuals + (sample.X[:, columns] - anchor) @ mean
    return Effect(
        [first, *others],
        profiles[first].discrete,
        grid,
        curves,
        ", ".join(notes),
        observed,
        partial,
    )


@quietly()
def _design(encoder: Encoder, terms: list[Term], values: dict[str, list[Any]]) -> Array:
    variables = {name: clean(pd.Series(each, dtype=object), name) for name, each in values.items()}
    return np.hstack([encoder.term_matrix(term, variables) for term in terms])


def shown(value: Any) -> str:
    """Write a level or a percentile for a label."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
