"""Averages over the training rows, with some variables set to one value in all of them.

Each result has the point estimate in its first row, and the draws in the others.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from groupshrink.design.frames import Column, take
from groupshrink.design.records import Block, Clusters, Sample, Term
from groupshrink.effects.sampling_error import is_weighted_sample, sampling_errors
from groupshrink.effects.subgroups import Subgroups
from groupshrink.effects.variables import NoEffectError, Variable, as_column, describe
from groupshrink.families.family import Family
from groupshrink.families.links import LOG
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_fits
from groupshrink.prediction.rows import without_clusters
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain
from groupshrink.support.notices import quietly
from groupshrink.support.resources import blocks

Settings = Mapping[str, Sequence[Any]]  #: for each variable that is set, a value in each setting
Setting = Mapping[str, Any]  #: one value for each variable that is set
#: Takes some rows' linear predictor, as (point and draws, row), and their design. It returns a
#: quantity as (point and draws, row, ...), such as the risk, or the survival at several times.
#: The design's `rows` are their places in the sample.
RowFunction = Callable[[Array, Block], Array]


@contextmanager
def _encoding(settings: Settings) -> Iterator[None]:
    """Blame the values that were set for an error, which would otherwise name a training row."""
    try:
        with quietly():
            yield
    except NoEffectError:
        raise
    except ValueError as error:
        shown = (f"{name} = {listing(dict.fromkeys(each))}" for name, each in settings.items())
        reason = re.sub(r" in row .*", ".", str(error))
        raise NoEffectError(f"The model has no value at {'; '.join(shown)}: {reason}") from error


def _check_defined(values: Array, settings: Settings, where: str) -> None:
    """Refuse the first setting, on the first axis of `values`, that gives a missing value."""
    if (bad := ~np.isfinite(values).reshape(len(values), -1).all(axis=1)).any():
        shown = (f"{name} = {plain(each[int(bad.argmax())])!r}" for name, each in settings.items())
        raise NoEffectError(f"{where} has no value at {', '.join(shown)}. Choose other values.")


def _set_term(
    fit: Fit, term: Term, settings: Settings, others: Mapping[str, Column], rows: Array
) -> Array:
    """Return a term's columns, as (setting, row, column), in some rows of the other variables."""
    count = len(next(iter(settings.values())))
    which, places = np.repeat(np.arange(count), len(rows)), np.tile(rows, count)
    variables = {name: take(column, places) for name, column in others.items()}
    variables |= {name: take(as_column(list(each), name), which) for name, each in settings.items()}
    with _encoding(settings):
        matrix = fit.model.encoder.term_matrix(term, variables).reshape(count, len(rows), -1)
    _check_defined(matrix, settings, term.name)
    return matrix


def _distinct(columns: list[Column], shares: Any) -> tuple[Array, Any]:
    """Return one row for each combination of values, and the shares of all the rows like it."""
    count = shares.shape[1]
    if any(each.ndim > 1 for each in columns):
        return np.arange(count), shares
    codes = np.zeros(count, dtype=int)
    for each in columns:
        codes = pd.factorize(codes * (count + 1) + pd.factorize(each)[0] + 1)[0]
    merging = sparse.csc_array((np.ones(count), (np.arange(count), codes)))
    return np.unique(codes, return_index=True)[1], shares @ merging


def _mean_term(fit: Fit, term: Term, settings: Settings, subgroups: Subgroups | None) -> Array:
    encoder = fit.model.encoder
    count = len(subgroups.labels) if subgroups else 1
    if not (free := [name for name in term.variables if name not in settings]):
        return _set_term(fit, term, settings, {}, np.arange(1)).repeat(count, axis=1)
    if subgroups is None:
        raise NoEffectError(
            f"The effect of {listing(settings, quote=False)} depends on "
            f"{listing(free, quote=False)}, so its average needs the training rows, but this fit "
            "was saved with remove_data=True. Use predict() on rows of your own."
        )
    if fit.model.missing and any(name in fit.model.missing.rows for name in free):
        means = [_mean_term(each, term, settings, subgroups) for each in completed_fits(fit)]
        return np.mean(means, axis=0)
    result = np.zeros((len(next(iter(settings.values()))), count, len(term.columns)))
    sample = fit.model.training("An average")
    others = {name: encoder.variable(sample, name) for name in free}
    places, merged = _distinct(list(others.values()), subgroups.shares)
    for part in blocks(len(places), len(term.columns)):
        rows, shares = places[part], merged[:, part]
        for some in blocks(len(result), len(rows) * len(term.columns)):
            batch = {name: each[some] for name, each in settings.items()}
            result[some] += [shares @ each for each in _set_term(fit, term, batch, others, rows)]
    return result


def mean_design(
    fit: Fit, terms: Sequence[Term], settings: Settings, subgroups: Subgroups | None
) -> Array:
    """Return the average of some terms' columns, as (setting, subgroup, column).

    Terms that read only the variables that are set need no rows.
    """
    return np.concatenate([_mean_term(fit, each, settings, subgroups) for each in terms], axis=2)


def combine(linear: LinearDraws, columns: Array, weights: Array) -> Array:
    """Weigh the coefficients of some columns, which are on the last axis of `weights`."""
    present = np.isin(columns, linear.columns)
    places = np.searchsorted(linear.columns, columns[present])
    slopes = np.vstack([linear.slopes[places], linear.slope_draws[:, places]])
    return np.tensordot(slopes, weights[..., present], (1, -1)) + 0.0


def fixed_changes(
    fit: Fit,
    linear: LinearDraws,
    variable: Variable,
    values: list[Any],
    subgroups: Subgroups | None,
    held: Setting | None = None,
) -> Array:
    """Return how the fixed terms change from the first value, as (draw, value, subgroup)."""
    if not (variable := variable.within(linear.columns)).terms:
        count = len(subgroups.labels) if subgroups else 1
        return np.zeros((1 + len(linear.intercept_draws), len(values) - 1, count))
    settings = {name: [value] * len(values) for name, value in (held or {}).items()}
    design = mean_design(fit, variable.terms, {variable.name: values, **settings}, subgroups)
    return combine(linear, variable.columns, design[1:] - design[0])


def _set_block(fit: Fit, sample: Sample, setting: Setting) -> Block:
    """Encode rows with some variables set. Each stays in its own cluster and stratum."""
    encoder, settings = fit.model.encoder, {name: [value] for name, value in setting.items()}
    variables = [describe(fit, name, held=True) for name in setting]
    if any(each.in_offset or each.slopes for each in variables):
        with _encoding(settings):
            block = encoder.varied(sample, setting)
        _check_defined(block.offset[None], settings, "The model")
        pairs = zip(sample.clusters, block.clusters, strict=True)
        return block._replace(clusters=[Clusters(old.codes, new.values) for old, new in pairs])
    X = sample.X.copy()
    for term in {term.name: term for each in variables for term in each.terms}.values():
        others = {n: encoder.variable(sample, n) for n in term.variables if n not in setting}
        X[:, term.columns] = _set_term(fit, term, settings, others, np.arange(len(X)))[0]
    return sample.block()._replace(X=X)


def _linear_sum(linear: LinearDraws, block: Block, shares: Any) -> Array:
    """Sum the linear predictor by way of the design's sum, so that no row meets a draw."""
    design = shares @ (block.X[:, linear.columns] - linear.center)
    draws = linear.slope_draws @ design.T + shares @ block.offset
    draws += np.outer(linear.intercept_draws, shares.sum(axis=1))
    for each, clusters in zip(linear.random, block.clusters, strict=True):
        rows = np.flatnonzero(~each.is_unseen(clusters))
        for j, values in enumerate(clusters.values[rows].T):
            shape = (len(block.X), len(each.mean))
            by_level = shares @ sparse.csr_array((values, (rows, clusters.codes[rows])), shape)
            for part in blocks(len(draws), len(each.mean)):
                draws[part] += (by_level @ each.effects[part, :, j].T).T
    return np.vstack([shares @ linear.mean(block), draws])


def _function_sum(
    linear: LinearDraws, block: Block, shares: Any, function: RowFunction, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the sum, and each row's value at the point estimate."""
    # A block has few rows and many draws, so the draws lie side by side in memory.
    total, point = np.zeros(shape, order="F"), linear.mean(block)
    at_point = np.empty((len(point), *shape[2:]))
    for part in blocks(len(point), 4 * total[:, 0].size):  # small enough to stay in the cache
        some, weights = block.take(part), shares[:, part]
        some = some._replace(
            rows=slice(block.rows.start + part.start, block.rows.start + part.stop)
        )
        values = function(np.column_stack([point[part], linear.draws(some).T]).T, some)
        present = np.unique(weights.indices)
        total.T[..., present, :] += weights[present].toarray() @ values.T
        at_point[part] = values[0]
    return total, at_point


def average(
    fit: Fit,
    linear: LinearDraws,
    setting: Setting,
    subgroups: Subgroups,
    population: bool,
    function: RowFunction | None = None,
    shape: tuple[int, ...] = (),
) -> Array:
    """Set some variables in every row, and average a function of the linear predictor.

    The result is (point and draws, subgroup, *shape), where `shape` is that of the function's
    value in one row. With no function, it is the average of the linear predictor itself. For the
    `population`, every row is in an unseen cluster, whose variance the function must allow for.
    """
    sample = fit.model.training("This average")
    total = np.zeros((1 + len(linear.intercept_draws), len(subgroups.labels), *shape))
    is_sampled, at_point, offsets = is_weighted_sample(fit), [], []
    for part in blocks(*sample.X.shape):
        block = _set_block(fit, sample.take(np.arange(part.start, part.stop)), setting)
        block = block._replace(rows=part)
        if population:
            block = without_clusters(block)
        shares = subgroups.shares[:, part]
        if function is None:
            sums, values = _linear_sum(linear, block, shares), linear.mean(block)
        else:
            sums, values = _function_sum(linear, block, shares, function, total.shape)
        total += sums
        if is_sampled:
            at_point.append(values)
            offsets.append(block.offset)
    if is_sampled:
        exposures = np.ones(len(sample.y))
        if function and _has_exposure(fit):
            exposures = np.exp(np.concatenate(offsets))
        values = np.concatenate(at_point)
        errors = sampling_errors(sample, subgroups, values, exposures, len(total) - 1)
        if function is None:
            total[1:] += errors
        else:  # which must stay positive
            total[1:] *= np.exp(errors / np.maximum(total[0], np.finfo(float).tiny))
    return total


def _has_exposure(fit: Fit) -> bool:
    family, sample = fit.model.family, fit.model.training("An exposure")
    return not family.is_partial and family.link is LOG and bool(sample.offset.any())


def expected_response(family: Family, linear: LinearDraws) -> RowFunction:
    """Return the function that gives each row's mean, risk, or grades' probabilities."""
    ancillary = np.vstack([linear.ancillary.mean(axis=0), linear.ancillary])

    def expected(predictor: Array, block: Block) -> Array:
        variance = linear.unseen_variance(block, typical=True)
        if variance is not None and family.link is not LOG:
            variance = np.vstack([variance, np.asarray(linear.unseen_variance(block))])
        return family.expected(predictor, variance, ancillary)

    return expected


def mean_exposure(fit: Fit, setting: Setting, subgroups: Subgroups) -> Array | None:
    """Return each subgroup's mean of exp(offset); None unless it multiplies the response."""
    sample = fit.model.training("An exposure")
    if not _has_exposure(fit):
        return None
    if any(describe(fit, name, held=True).in_offset for name in setting):
        return subgroups.shares @ np.exp(_set_block(fit, sample, setting).offset)
    return subgroups.shares @ np.exp(sample.offset)
