"""Checks that the records of a fit belong together: their sizes, and the places that they name."""

import numpy as np

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.records import Layout, Sample
from groupshrink.fit.records import Fit
from groupshrink.formula.coding import width
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.storage.expressions import check_expression
from groupshrink.storage.fields import NUMBER, require

# No table has more rows, and a count beyond it would overflow later arithmetic.
_MOST_ROWS = 10**15


def check_fit(fit: Fit) -> None:
    """Refuse a fit whose fields have the right types, but contradict each other."""
    model, layout = fit.model, fit.model.layout
    _check_layout(layout)
    _check_posterior(fit)
    for groups in model.grouping.levels.values():
        for columns in groups.values():
            inside = np.all((columns >= 0) & (columns < len(layout.names)))
            require(len(columns) and inside, "a group names columns that are not there")
    for profile in fit.profiles.values():
        points = len(profile.values) == 5 and all(map(NUMBER, profile.values))
        require(profile.values if profile.discrete else points, "a variable has no values")
    if model.sample is not None:
        _check_sample(model.sample, fit.posterior.nobs, len(layout.names))
    if isinstance(model.encoder, FormulaEncoder):
        _check_formula(model.encoder, model.sample)
    elif isinstance(model.encoder, ArrayEncoder):
        known = set(layout.names[1:]) <= set(model.encoder.given)
        alone = all(term.variables == (term.name,) for term in layout.terms)
        require(layout.intercept and known and alone, "its predictors are not those given")


def _check_layout(layout: Layout) -> None:
    count = len(layout.names)
    require(0 < count == len(set(layout.names)) == len(layout.labels), "its names do not match")
    columns = [j for term in layout.terms for j in term.columns.tolist()]
    require(columns == list(range(layout.intercept, count)), "its terms do not cover its columns")
    require(all(term.variables for term in layout.terms), "a term has no variables")


def _check_posterior(fit: Fit) -> None:
    posterior, layout = fit.posterior, fit.model.layout
    chains, draws, count = posterior.params.shape
    by_column = (layout.names, posterior.mean, posterior.center, posterior.penalized)
    by_draw = (posterior.sigma2, posterior.tau, posterior.level)
    require(
        chains
        and draws
        and all(len(each) == count for each in (*by_column, posterior.root.T))
        and all(each.shape == (chains, draws) for each in by_draw)
        and posterior.free_count <= len(posterior.root) <= count + 1
        and len(posterior.variances)
        and posterior.variances.shape[1] == count - posterior.free_count
        and posterior.free_count < posterior.nobs < _MOST_ROWS
        and posterior.intercept == layout.intercept
        and np.array_equal(posterior.penalized, fit.model.grouping.penalized),
        "its parts differ in size",
    )


def _check_sample(sample: Sample, rows: int, columns: int) -> None:
    by_row = (sample.y, sample.weights, sample.offset, sample.extra_offset, sample.index)
    require(
        sample.X.shape == (rows, columns)
        and all(len(each) == rows for each in (*by_row, *sample.variables.values()))
        and np.array_equal(sample.rows, np.arange(rows)),
        "its training rows differ in size",
    )


def _check_factor(factor: Factor) -> None:
    if factor.levels is None:
        bare = factor.shares is None and factor.codings is None and factor.renamed is None
        require(bare, f"{factor.name} has contrasts but no levels")
        return
    count = len(factor.levels)
    require(
        0 < count == len(set(factor.levels))
        and factor.shares is not None
        and len(factor.shares) == count
        and factor.codings is not None
        and all(each.matrix.shape == (count, len(each.suffixes)) for each in factor.codings),
        f"the contrasts of {factor.name} do not match its levels",
    )


def _check_formula(encoder: FormulaEncoder, sample: Sample | None) -> None:
    formula, layout, factors = encoder.formula, encoder.layout, encoder.formula.factors
    for factor in factors:
        _check_factor(factor)
        check_expression(factor.node, len(layout.names))
        held = sample is None or set(factor.node.columns()) <= sample.variables.keys()
        require(held, f"the training rows lack a variable of {factor.name}")
    places = [formula.response, *formula.offsets, *(p for term in formula.terms for p in term)]
    require(set(places) == set(range(len(factors))), "its terms do not match its expressions")
    require(all(factors[p].levels is None for p in formula.offsets), "an offset has levels")
    require(
        len(formula.terms) == len(layout.terms) == len(encoder.products) == len(encoder.kept)
        and formula.intercept == layout.intercept,
        "its formula does not match its terms",
    )
    for term, own, products, kept in zip(
        layout.terms, formula.terms, encoder.products, encoder.kept, strict=True
    ):
        require(
            all(place in own for product in products for place, _ in product)
            and set(term.variables) == {name for p in own for name in factors[p].node.columns()}
            and width(factors, products) == len(kept)
            and kept.sum() == len(term.columns),
            f"the columns of {term.name} do not match its expressions",
        )
