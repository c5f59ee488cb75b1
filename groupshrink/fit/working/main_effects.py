"""A margin's effect as an average over the rows, which is what tables print and tests test."""

import numpy as np

from groupshrink.fit.margins import Margins, regress
from groupshrink.fit.model import Model
from groupshrink.formula.averaging import TermAverager
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.notices import quietly


@quietly()
def averaging_slopes(model: Model, margins: Margins | None) -> Margins | None:
    """Return `WorkingModel.averaging`, for the residual columns that `margins` makes."""
    encoder, sample, terms = model.encoder, model.training("fit"), model.layout.terms
    if margins is None or not isinstance(encoder, FormulaEncoder):
        return None
    repeats, beneath = model.family.repeats(sample) * sample.sampling_weights, encoder.margins()
    averager, entries = TermAverager(encoder, sample, repeats / repeats.sum()), []
    for upper, lowers in enumerate(beneath):
        for lower in lowers:
            own, above = terms[lower].columns, terms[upper].columns
            if not len(own) or not len(above):
                continue
            given = np.concatenate([own, *(terms[each].columns for each in beneath[lower])])
            averaged = averager.columns(upper, terms[lower].variables)
            slopes, _ = regress(
                averaged, sample.X[:, given], sample.weights * sample.multipliers, model.is_centred
            )
            entries.append((own, above, slopes[: len(own)]))
    # The averages are (I + A) b, and b is (I - G) times the residual columns' coefficients.
    A, G = Margins.from_blocks(margins.count, entries).matrix, margins.matrix
    return Margins.from_matrix(A - G - A @ G)
