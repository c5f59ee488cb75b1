"""Warns that under t noise the test of a level with one row may take an outlier for an effect."""

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import Notice


def lone_rows(fit: Fit) -> list[Notice]:
    """The test takes an estimate to be normal, but that of one row has the tails of the noise."""
    model, names = fit.model, []
    if not model.family.noise or model.family.has_normal_noise or model.robust:
        return []
    sample = model.training("A check of the levels")
    for term in model.layout.terms:
        if len(term.variables) != 1 or not len(term.columns):
            continue
        levels, codes = np.unique(sample.X[:, term.columns], axis=0, return_inverse=True)
        if len(levels) == len(term.columns) + 1 and 1 in np.bincount(codes.ravel(), sample.counts):
            names.append(term.name)
    message = (
        f"A level of {whole_listing(names)} has only one row. Under t noise that row may be an "
        "outlier, which the test would take for an effect, so the p-value can be far too small. "
        "Merge rare levels."
    )
    return [Notice("lone_row", message, tuple(names))] if names else []
