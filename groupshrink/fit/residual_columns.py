"""The columns that the prior, the sampler and the working model see."""

import numpy as np
from scipy.sparse import csr_array

from groupshrink.fit.margins import Margins, find_margins
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.support.aliases import Array


def _several_blocks(model: Model) -> Array | None:
    """Return the blocks that a baseline hazard absorbs, unless plain centring does as much."""
    codes = model.family.absorbed_blocks(model.training("fit"))
    if codes is None or codes.max() < 1:
        return None
    return codes


def _centred_in_blocks(columns: Array, codes: Array, weights: Array) -> Array:
    """Take out each block's mean. A row in no block says nothing, and is set to zero."""
    rows = np.flatnonzero(codes >= 0)
    shares = weights[rows] / np.bincount(codes[rows], weights[rows])[codes[rows]]
    averaging = csr_array((shares, (codes[rows], rows)), (codes.max() + 1, len(codes)))
    for _ in range(2):  # the second pass removes the first one's rounding error
        columns = columns - (averaging @ columns)[codes]
    columns[codes < 0] = 0
    return columns


def within_blocks(model: Model, columns: Array) -> Array:
    """Remove from centred columns all else that a partial likelihood ignores."""
    codes = _several_blocks(model)
    if codes is None:
        return columns
    return _centred_in_blocks(columns, codes, model.family.repeats(model.training("fit")))


def _product_columns(model: Model) -> Array:
    """Return the columns of the terms that have several variables."""
    products = [term.columns for term in model.layout.terms if len(term.variables) > 1]
    return np.concatenate([np.empty(0, dtype=int), *products])


def least_squares_margins(model: Model) -> Margins | None:
    """Regress each interaction on its margins, and on what any baseline hazard absorbs."""
    sample = model.training("fit")
    X = within_blocks(model, sample.X) if len(_product_columns(model)) else sample.X
    return find_margins(model.encoder, X, sample.weights * sample.multipliers, model.is_centred)


def residual_columns(model: Model, margins: Margins | None) -> Array:
    """Return the design, less what the margins and any baseline hazard can say of each product.

    So no product's scale, and hence its prior, depends on a variable's origin.
    """
    sample, products = model.training("fit"), _product_columns(model)
    X = margins.residual_columns(sample.X) if margins else sample.X
    if len(products) and (codes := _several_blocks(model)) is not None:
        X, repeats = X.copy(), model.family.repeats(sample)
        means = np.average(X[:, products], axis=0, weights=repeats)
        X[:, products] = _centred_in_blocks(X[:, products], codes, repeats) + means
    return X


def centred_columns(model: Model, posterior: Posterior) -> Array:
    """Return the residual columns about their centre. An intercept's stays all ones."""
    X = residual_columns(model, posterior.margins) - posterior.on_residuals.center
    return within_blocks(model, X)
