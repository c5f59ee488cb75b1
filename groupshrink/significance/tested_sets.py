"""The sets of columns that are tested: each group's own, with those of any copies."""

from collections.abc import Iterable

import numpy as np

from groupshrink.fit.kept import ColumnSet
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.copies import copies
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.notices import Notice

_MOST_NAMED = 12  # sets of copies; SNPs have hundreds


def column_sets(groups: Iterable[Array]) -> tuple[ColumnSet, ...]:
    """Put groups of columns in the form by which their tests are remembered."""
    return tuple(tuple(np.unique(columns).tolist()) for columns in groups)


@remembered
def level_sets(fit: Fit, level: str) -> tuple[ColumnSet, ...]:
    """Return the columns of each group of a level."""
    return column_sets(each.columns for each in fit.model.groups(level))


def tested_sets(fit: Fit, level: str) -> tuple[ColumnSet, ...]:
    """Return the columns of each group of a level, with those of its copies."""
    sets = list(level_sets(fit, level))
    for members in copies(fit, level):
        (together,) = column_sets([np.concatenate([sets[j] for j in members])])
        for j in members:
            sets[j] = together
    return tuple(sets)


def with_copies(fit: Fit, groups: Iterable[Array]) -> tuple[ColumnSet, ...]:
    """Return any sets of columns, each with the copies of the groups that it holds."""
    level = "term" if fit.model.formula else fit.model.grouping.level_name(None)
    places = [j for members in copies(fit, level) for j in members]
    if not places:
        return column_sets(groups)
    own, together = level_sets(fit, level), tested_sets(fit, level)
    return column_sets(
        np.concatenate([each, *(together[j] for j in places if np.isin(own[j], each).all())])
        for each in groups
    )


def copy_names(fit: Fit, level: str) -> list[tuple[str, ...]]:
    """Name the groups of each set that is tested together."""
    groups = fit.model.groups(level)
    return [tuple(groups[j].name for j in members) for members in copies(fit, level)]


def copy_warnings(fit: Fit, level: str) -> list[Notice]:
    """Say which groups of a level are tested together."""
    sets = copy_names(fit, level)
    if not sets or not fit.has_tests:
        return []
    most = len(sets) if len(sets) <= _MOST_NAMED else 3
    message = (
        "These groups are copies of each other, or exact combinations, so they are tested together "
        f"and share one p-value: {listing(map(whole_listing, sets), most, False, '; ')}. The data "
        "cannot say which of them has the effect. Leave one out, make them one group, or see "
        "credible_sets()."
    )
    return [Notice("tested_together", message, tuple(name for each in sets for name in each))]
