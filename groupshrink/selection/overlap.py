"""Finds, among overlapping groups that all pass their tests, the few that account for the rest.

A true set's genes make every set that holds one of them significant. Such a set is *accounted
for* if most of its effect lies in the columns of the sets that are kept, and its other columns
show no effect. Those sets also make it easier for any other to pass, as the false discovery rate
counts each as a discovery. So the rate is applied again without them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groupshrink.design.groups import Group
from groupshrink.fit.kept import ColumnSet
from groupshrink.fit.model import NoRowsError
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.pvalues import benjamini_hochberg, group_tests, set_tests
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn

_MOST, _NEARLY_AS_MUCH = 0.9, 0.95  # shares of an effect


@remembered
def column_effects(fit: Fit) -> Array:
    """Return the sum of squares that each column's posterior mean adds to the fitted values."""
    root = fit.working.marginal_root[int(fit.posterior.intercept) :]
    return fit.posterior.on_residuals.mean**2 * np.einsum("ij,ij->j", root, root)


def leading(effects: Array) -> Array:
    """Return the places of the fewest effects that carry 90% of their sum, the largest first."""
    order = np.argsort(-effects, kind="stable")
    return order[: np.searchsorted(effects[order].cumsum(), _MOST * effects.sum()) + 1]


def _covered(fit: Fit, groups: Sequence[Group]) -> Array:
    covered = np.zeros(len(fit.posterior.mean), dtype=bool)
    for group in groups:
        covered[group.columns] = True
    return covered


def _is_mostly(fit: Fit, group: Group, covered: Array) -> bool:
    """Say whether most of a group's effect lies in the marked columns."""
    effects = column_effects(fit)[group.columns]
    return bool(effects @ covered[group.columns] > effects.sum() / 2)


def accounting_groups(fit: Fit, others: Sequence[Group], kept: Sequence[Group]) -> dict[str, str]:
    """For each of the `others` whose effect lies mostly in the kept groups, name the main one."""
    covered, effects, found = _covered(fit, kept), column_effects(fit), {}
    for group in others:
        if _is_mostly(fit, group, covered):
            shared = [effects[np.intersect1d(group.columns, each.columns)].sum() for each in kept]
            found[group.name] = kept[int(np.argmax(shared))].name
    return found


class Redundancy(NamedTuple):
    """The discoveries that add nothing to the others, and the tests that it took to find them."""

    names: frozenset[str]
    batches: list[tuple[ColumnSet, ...]]


class _Search:
    """Tests what is left of a discovery, once the columns of the kept ones are set aside."""

    def __init__(self, fit: Fit, cutoff: float) -> None:
        self._fit, self._cutoff = fit, cutoff
        self._pvalues: dict[ColumnSet, float] = {(): 1.0}
        self.batches: list[tuple[ColumnSet, ...]] = []

    def unexplained(self, groups: list[Group], kept: list[Group]) -> list[Group]:
        """Return the groups for which the kept ones do not account."""
        covered = _covered(self._fit, kept)
        rests = {
            each.name: tuple(each.columns[~covered[each.columns]].tolist())
            for each in groups
            if _is_mostly(self._fit, each, covered)
        }
        if new := tuple(
            each for each in dict.fromkeys(rests.values()) if each not in self._pvalues
        ):
            self.batches.append(new)
            tests = set_tests(self._fit, new)
            self._pvalues.update(zip(new, (each.pvalue for each in tests), strict=True))
        # This is what Benjamini and Hochberg's rule would ask of one more discovery.
        cutoff = self._cutoff * (len(kept) + 1)
        return [e for e in groups if e.name not in rests or self._pvalues[rests[e.name]] <= cutoff]


def _strongest(fit: Fit, groups: list[Group], kept: list[Group]) -> Group:
    """Of the groups whose further columns have about the most effect, choose the smallest."""
    effects = np.where(_covered(fit, kept), 0, column_effects(fit))
    totals = [effects[each.columns].sum() for each in groups]
    best = [j for j, total in enumerate(totals) if total >= _NEARLY_AS_MUCH * max(totals)]
    return groups[min(best, key=lambda j: (len(groups[j].columns), -totals[j]))]


def _needed(fit: Fit, found: list[Group], search: _Search) -> list[Group]:
    """Add the strongest discovery until none is unexplained, and then drop any that is spare."""
    kept, waiting = list[Group](), found
    while waiting:
        kept.append(_strongest(fit, waiting, kept))
        waiting = search.unexplained([each for each in waiting if each is not kept[-1]], kept)
    for group in list(kept):
        others = [each for each in kept if each is not group]
        covered = _covered(fit, others)
        if all(_is_mostly(fit, e, covered) for e in found) and not search.unexplained(
            [group], others
        ):
            kept = others
    return kept


@remembered
def redundant_discoveries(fit: Fit, level: str, q: float) -> Redundancy:
    """Find the discoveries at the rate q that others account for."""
    named, tests = fit.model.grouping.levels.get(level, {}), group_tests(fit, level)
    groups = fit.model.groups(level)
    places = [j for j, each in enumerate(groups) if each.penalized and each.name in named]
    found = [groups[j] for j in places if tests.qvalues[j] <= q]
    if _covered(fit, found).sum() == sum(len(each.columns) for each in found):
        return Redundancy(frozenset(), [])
    search = _Search(fit, q / len(named))
    try:
        kept = _needed(fit, found, search)
    except NoRowsError:
        kept = found
        warn(
            "approximate_without_rows",
            "This fit was saved without its data, so it cannot test which of the overlapping "
            "discoveries account for the others. The selection keeps them all.",
        )
    spare = {each.name for each in found} - {each.name for each in kept}
    needed = accounting_groups(fit, [each for each in found if each.name in spare], kept).values()
    rest = [j for j in places if groups[j].name not in spare]
    for j, qvalue in zip(rest, benjamini_hochberg(tests.pvalues[rest]), strict=True):
        if tests.qvalues[j] <= q < qvalue and groups[j].name not in needed:
            spare.add(groups[j].name)
    return Redundancy(frozenset(spare), search.batches)
