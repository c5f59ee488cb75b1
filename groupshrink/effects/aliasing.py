"""Finds the effects that the data do not determine, for empty cells or nested factors."""

import math

import numpy as np

from groupshrink.design.records import Term
from groupshrink.effects.variables import Variable, absorbed, describe, row_positions
from groupshrink.fit.providers import kept_without_rows
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder

_ROUNDING = 1e-6


def _partners_in_aliasing(fit: Fit, term: Term) -> set[str]:
    """Return the variables whose columns, with a factor's own, make up its missing levels."""
    variable, sample = describe(fit, term.variables[0], held=True), fit.model.training("Aliasing")
    if not variable.labels:
        return set()
    # Unpenalised columns are the only ones that are checked against each other.
    columns = np.flatnonzero(~fit.posterior.penalized)
    columns = np.union1d(columns[columns >= fit.model.layout.intercept], term.columns)
    X = sample.X[:, columns] - sample.X[:, columns].mean(axis=0)
    X /= np.linalg.norm(X, axis=0)
    levels = np.equal.outer(row_positions(fit, variable), np.arange(len(variable.labels)))
    centred = levels - levels.mean(axis=0)
    weights = np.linalg.lstsq(X, centred)[0]
    if np.abs(X @ weights - centred).max() > _ROUNDING:  # a baseline absorbed them instead
        return set()
    used = columns[np.abs(weights).max(axis=1) > _ROUNDING]
    terms = [each for each in fit.model.layout.terms if np.isin(each.columns, used).any()]
    return {name for each in terms for name in each.variables}


def shortened_factors(fit: Fit) -> list[Term]:
    """Return the factors that lost some of their columns, but not all."""
    encoder = fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return []
    return [
        term
        for term, kept in zip(encoder.layout.terms, encoder.kept, strict=True)
        if term.discrete and len(term.variables) == 1 and kept.any() and not kept.all()
    ]


@kept_without_rows
def nested_factors(fit: Fit) -> dict[str, str]:
    """For each variable that is tied up with a factor which lost some columns, name that factor."""
    terms = shortened_factors(fit)
    return {name: term.name for term in terms for name in sorted(_partners_in_aliasing(fit, term))}


def _has_empty_cells(fit: Fit, term: Term) -> bool:
    variables = [describe(fit, name, held=True) for name in term.variables]
    factors = [each for each in variables if each.labels]
    if not factors:
        return False
    cells = np.unique([row_positions(fit, each) for each in factors], axis=1)
    return cells.shape[1] < math.prod(len(each.labels) for each in factors)


@kept_without_rows
def terms_with_empty_cells(fit: Fit) -> list[str]:
    """Name the interactions with an absorbed variable that lack some combination of levels."""
    return [
        term.name
        for term in fit.model.layout.terms
        if len(term.variables) > 1
        and len(term.columns)
        and not absorbed(fit).isdisjoint(term.variables)
        and _has_empty_cells(fit, term)
    ]


def undetermined(fit: Fit, variable: Variable) -> str:
    """Say so if setting a variable in every row makes combinations that the model cannot tell."""
    encoder = fit.model.encoder
    if not isinstance(encoder, FormulaEncoder):
        return ""
    if factor := nested_factors(fit).get(variable.name):
        return (
            f"Some levels of {factor} are determined by other terms, as when clinics are nested in "
            f"arms, so the effect of {variable.name} is in part arbitrary. Leave out one of those "
            "terms, or make the nested factor a random effect, as in (1 | clinic)."
        )
    short = []
    for term, kept in zip(encoder.layout.terms, encoder.kept, strict=True):
        if variable.name not in term.variables or len(term.variables) == 1 or kept.all():
            continue
        # A column that the baseline absorbs is left out too, but no comparison needs it.
        if absorbed(fit).isdisjoint(term.variables) or term.name in terms_with_empty_cells(fit):
            short.append(term.name)
    if not short:
        return ""
    return (
        f"Some combinations in {', '.join(short)} are not in the data, so the average "
        f"effect of {variable.name} is in part arbitrary. Merge levels, or fit only the "
        "rows in which every combination occurs."
    )
