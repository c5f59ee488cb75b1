"""Centres and scales a design, and refuses one that cannot be fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groupshrink.fit.margins import DEPENDENT
from groupshrink.fit.model import Model
from groupshrink.sampler.gaussian.likelihood import NOISE_FLOOR, NoNoiseError
from groupshrink.sampler.hierarchy import Hierarchy, build_hierarchy
from groupshrink.sampler.reduction import reduce_rows
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, whole_listing
from groupshrink.support.notices import warn


class Standardised(NamedTuple):
    """A design with its unpenalised columns first, reduced to a triangle.

    The triangle's last column is the response, if the family has noise.
    """

    order: Array
    free: int
    observations: int
    triangle: Array
    center: Array  #: of each column in order, and then of the response
    scale: Array
    unit: float  #: of the response, once the unpenalised columns are taken out


def standardise(model: Model, X: Array, given: Array | None = None) -> Standardised:
    """Give each column a weighted sum of squares of n, and each curve that sum in all.

    A `given` scale, from another completed data set, takes the place of the columns' own.
    """
    sample, layout, family = model.training("fit"), model.layout, model.family
    penalized, weights = model.grouping.penalized, sample.weights * sample.multipliers
    order = np.argsort(penalized, kind="stable")
    free, count = int(np.sum(~penalized)), round(family.repeats(sample).sum())
    _check_rows(model, max(count, len(X)), free)
    y = sample.y - sample.offset if family.noise else np.arange(len(X), dtype=float)
    if model.is_centred and not layout.intercept:
        with_ones = np.column_stack([X, np.ones(len(X))])
        triangle, center, scale = reduce_rows(with_ones, y, weights, np.append(-1, order), True)
        triangle, center, scale = triangle[1:, 1:], center[1:], scale[1:]
    else:
        triangle, center, scale = reduce_rows(X, y, weights, order, layout.intercept)
    if count != len(X):
        triangle, scale = _as_if_repeated(triangle, scale, count, len(X))
    names = [layout.names[j] for j in order]
    _check_units(scale, names)
    _check_identified(triangle[:, :-1], names, free, count)
    unit = 1.0
    if family.noise:
        left = triangle[-1, -1] if count > len(names) else np.linalg.norm(triangle[free:, -1])
        rounding = 2 * np.finfo(float).eps * np.linalg.norm(y * np.sqrt(weights)) / scale[-1]
        if left < max(rounding, 10 * NOISE_FLOOR * np.sqrt(count)):
            raise NoNoiseError
        unit = float(np.linalg.norm(triangle[free:, -1]) / np.sqrt(count))
        triangle[:, -1] /= unit
        unit *= scale[-1]

    place = np.argsort(order)
    for term in layout.terms:
        if term.curve and len(columns := place[term.columns]):
            common = np.linalg.norm(scale[columns])
            triangle[:, columns] *= scale[columns] / common
            scale[columns] = common
    if given is not None:
        triangle[:, :-1] *= scale[:-1] / given[:-1]
        scale[:-1] = given[:-1]
    return Standardised(order, free, count, triangle, center, scale, unit)


def _as_if_repeated(triangle: Array, scale: Array, count: int, rows: int) -> tuple[Array, Array]:
    """Give the reduction of some weighted rows the size and scale of `count` plain ones."""
    width, factor = triangle.shape[1], np.sqrt(count / rows)
    absent = min(count - 1, width) - len(triangle)
    if absent > 0:
        triangle = np.pad(triangle, [(0, absent + 1), (0, 0)])
    return (triangle * factor)[:width], scale / factor


def hierarchy_of(model: Model) -> Hierarchy:
    """Lay out the scales of the penalised columns."""
    prior, terms, penalized = model.prior, model.layout.terms, model.grouping.penalized
    groups = model.grouping.shrunk_together([term.columns for term in terms if model.formula])
    curves = np.zeros(len(penalized), dtype=bool)
    for term in terms:
        curves[term.columns] = term.curve
    return build_hierarchy(
        int(penalized.sum()),
        groups,
        prior.groups,
        prior.local,
        prior.global_scale,
        curves[penalized],
    )


def _check_rows(model: Model, count: int, free: int) -> None:
    """Refuse too few rows for the unpenalised columns, and for any sigma or alpha."""
    family, unshrunk = model.family, "its intercept and unpenalised columns"
    if family.noise and count < free + 3:
        raise ValueError(
            f"{counted(count, 'row')} cannot support this model: the posterior mean of sigma^2 "
            f"would be infinite. It needs at least {free + 3}, which is 3 more than {unshrunk}."
        )
    needed = free + 1 if family.parameters or model.grouping.penalized.any() else free
    if count < needed:
        raise ValueError(
            f"{counted(count, 'row')} cannot support this model. It needs at least {needed}, as "
            f"{unshrunk} take {free}. Use fewer terms."
        )


def _check_identified(triangle: Array, names: Sequence[str], free: int, rows: int) -> None:
    """Refuse columns that the data say nothing of, and warn of any that only a prior separates."""
    floor = DEPENDENT * np.sqrt(rows)
    dependent = np.flatnonzero(triangle.diagonal() < floor).tolist()
    if dependent and dependent[0] < free:
        raise ValueError(
            f"The unpenalised column {names[dependent[0]]!r} is a linear combination of the "
            "intercept and the unpenalised columns before it. Remove it, or let it be penalised."
        )
    left = np.linalg.norm(triangle[free:], axis=0)
    if absorbed := [names[j] for j in range(free, len(names)) if left[j] < floor]:
        raise ValueError(
            f"The unpenalised columns already account for {listing(absorbed)}, so the data say "
            "nothing about it. Remove it, or let those columns be penalised too."
        )
    if rows > len(names) and dependent:
        warn(
            "collinear_columns",
            f"The design is collinear: earlier columns determine "
            f"{whole_listing(names[j] for j in dependent)} exactly. Predictions are sound, but "
            "only the prior divides the effect between such columns. Consider removing them.",
            [names[j] for j in dependent],
        )


def _check_units(scale: Array, names: Sequence[str]) -> None:
    """Refuse units so extreme that variances would overflow."""
    extreme = np.flatnonzero(np.abs(np.log10(scale)) > 60).tolist()
    if extreme:
        name = repr(names[extreme[0]]) if extreme[0] < len(names) else "The response"
        raise ValueError(
            f"{name} varies on a scale of {scale[extreme[0]]:.0e}, too extreme for floating-point "
            "arithmetic. Change its units, or those of the weights."
        )
