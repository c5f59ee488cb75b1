"""Finds the groups that the tests find, and that a selection leaves out all the same."""

from groupshrink.design.groups import Group
from groupshrink.selection.criteria import DEFAULT_FDR
from groupshrink.selection.overlap import accounting_groups
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.pvalues import group_tests
from groupshrink.significance.tested_sets import copy_names
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import warn

_DECISIVE = 0.01


def _left_out(selection: Sparse, q: float) -> list[Group]:
    """Return those whose q-value is at most `q`. A selected copy stands for the others."""
    fit, level = selection.fit, selection.level
    if not fit.has_tests or len(selection.selected) == len(selection.groups):
        return []
    outside = {each.name for each in selection.groups} - set(selection.selected)
    for names in copy_names(fit, level):
        if not outside.issuperset(names):
            outside -= set(names)
    groups = fit.model.groups(level)
    pairs = zip(groups, group_tests(fit, level).qvalues, strict=True)
    return [group for group, qvalue in pairs if qvalue <= q and group.name in outside]


def accounted_for(selection: Sparse, q: float = DEFAULT_FDR) -> dict[str, str]:
    """For each discovery that is left out, name any kept group that holds most of its effect."""
    chosen = set(selection.selected)
    kept = [each for each in selection.groups if each.penalized and each.name in chosen]
    return accounting_groups(selection.fit, _left_out(selection, q), kept)


def found_but_left_out(selection: Sparse, q: float = DEFAULT_FDR) -> list[str]:
    """Name the other discoveries that are left out."""
    accounted = accounted_for(selection, q)
    return [each.name for each in _left_out(selection, q) if each.name not in accounted]


def warn_of_evidence_left_out(selection: Sparse) -> None:
    """Warn if the default criterion leaves out a group with strong evidence of an effect."""
    if names := found_but_left_out(selection, _DECISIVE):
        warn(
            "evidence_left_out",
            f"The default criterion, {selection.criterion}, leaves out {whole_listing(names)}, "
            f"despite strong evidence of an effect (q <= {_DECISIVE:g}). It seeks a small model, "
            "and does not use the tests. fit(criterion='combined') keeps what the tests find.",
            names,
        )
