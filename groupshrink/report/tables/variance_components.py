"""The part of the table for a paper that gives standard deviations and correlations."""

from itertools import combinations

import numpy as np

from groupshrink.effects.labels import Labels
from groupshrink.estimates.random_effects import (
    correlation_draws,
    intraclass_correlations,
    noise_variance,
    sd_draws,
)
from groupshrink.fit.records import Fit
from groupshrink.report.formats.summary_classes import SummaryTable, estimate_cells
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles


def variance_tables(
    fit: Fit, label: Labels, bounds: list[float], interval: str
) -> list[SummaryTable]:
    """Tabulate the standard deviations and correlations apart, as each has its own scale."""

    def cells(draws: Array) -> list[str]:
        ends = quantiles(draws[:, None], bounds)[:, 0]
        return list(estimate_cells([draws.mean(), *ends]).values())

    family, terms = fit.model.family, fit.model.layout.random
    described = {
        f"{column} | {term.name}": [f"{label(term.name)}: {label(column)}", f"{len(term.levels):,}"]
        for term in terms
        for column in term.columns
    }
    scale = f"SD of {family.linear_name}" if family.linear_name else "SD"
    rows = [["Random effect", "Levels", scale, interval]]
    rows += [[*described[name], *cells(draws)] for name, draws in sd_draws(fit).items()]
    weight = ", at weight 1" if family.noise and fit.model.weighted else ""
    if family.noise:
        name, variance = "Residual", noise_variance(fit)
        if variance is None:
            name, variance = "Residual scale (its SD is infinite)", fit.posterior.sigma2.ravel()
        rows.append([name + weight, "", *cells(np.sqrt(variance))])
    if not terms:
        rows = [["Variation", *rows[0][2:]], *([row[0], *row[2:]] for row in rows[1:])]

    paired = {
        f"{a}, {b} | {term.name}": f"{label(term.name)}: {label(a)} with {label(b)}"
        for term in terms
        for a, b in combinations(term.columns, 2)
    }
    pairs = [["Random effects", "Correlation", interval]]
    pairs += [[paired[name], *cells(draws)] for name, draws in correlation_draws(fit).items()]
    shares = [["Intraclass correlation", "ICC" if family.noise else "Latent ICC", interval]]
    for name, draws in intraclass_correlations(fit).items():
        shares.append([label(name) + weight, *cells(draws)])
    return [SummaryTable(each, has_header=True) for each in (rows, pairs, shares) if len(each) > 1]
