"""Takes the rows out of a fit, keeping what stands in for them."""

from dataclasses import replace
from itertools import product

from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.inference.absorbed import absorbed_variables
from groupshrink.inference.survival import find_baseline
from groupshrink.selection.criteria import CRITERIA, FDR
from groupshrink.selection.refit import full_refit
from groupshrink.selection.sparse import select
from groupshrink.selection.testing.pvalues import pvalues_to_save


def without_data(fit: Fit) -> Fit:
    """Return the fit as `save(remove_data=True)` writes it."""
    model = fit.model
    if model.sample is None:
        return fit
    refits, baseline = [], None
    if not model.family.noise:
        refits.append(full_refit(fit))
        for criterion, level in product((*CRITERIA, FDR), (*model.grouping.levels, "term", "coef")):
            sparse = select(fit, criterion, level=level)
            refits.append(sparse.refit)
    if model.family.response is Response.SURVIVAL:
        baseline = find_baseline(fit, fit.posterior.linear)
    return replace(
        fit,
        model=replace(model, sample=None, gaps=model.gaps and replace(model.gaps, values={})),
        saved_working=fit.working,
        saved_pvalues=pvalues_to_save(fit),
        saved_absorbed=absorbed_variables(fit),
        saved_profiles=fit.profiles,
        saved_refits=refits,
        saved_baseline=baseline,
        saved_events=fit.events,
    )
