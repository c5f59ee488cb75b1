"""An interaction's columns, averaged over the rows in the variables that a margin lacks."""

from collections.abc import Collection

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.formula.coding import Product, term_columns, width
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array


class TermAverager:
    """Averages terms over one sample, with a share of the average for each row."""

    def __init__(self, encoder: FormulaEncoder, sample: Sample, shares: Array) -> None:
        self._encoder = encoder
        self._sample = sample
        self._shares = shares
        self._factors = encoder.formula.factors

    def columns(self, number: int, variables: Collection[str]) -> Array:
        """Return a term's columns, with each factor that reads none of `variables` averaged."""
        encoder = self._encoder
        places = self._encoder.formula.terms[number]
        averaged = {
            place
            for place in places
            if not any(name in variables for name in self._factors[place].node.columns())
        }
        if not averaged or not all(self._factors[place].predicts for place in places):
            return self._sample.X[:, encoder.layout.terms[number].columns]
        values = {place: self._values(place) for place in places}
        products = [self._product(each, values, averaged) for each in encoder.products[number]]
        return np.hstack(products)[:, encoder.kept[number]]

    def _values(self, place: int) -> Array:
        factor = self._factors[place]
        sample = self._sample
        variables = {name: self._encoder.variable(sample, name) for name in factor.node.columns()}
        return factor.encode(factor.compute(variables, len(sample.y)), sample.index, True)

    def _product(self, product: Product, values: dict[int, Array], averaged: set[int]) -> Array:
        """Multiply the columns of the factors that stay by the mean product of the others."""
        widths = [width(self._factors, [[part]]) for part in product]
        # For each factor, which of its own columns is in each column of the product.
        indices = np.unravel_index(np.arange(np.prod(widths)), widths, order="F")
        result = np.ones((len(self._shares), len(indices[0])))
        for is_averaged in (False, True):
            some = [j for j, (place, _) in enumerate(product) if (place in averaged) == is_averaged]
            if not some:
                continue
            columns = term_columns(self._factors, [[product[j] for j in some]], values, len(result))
            if is_averaged:
                columns = self._shares @ columns
            which = np.ravel_multi_index(
                [indices[j] for j in some], [widths[j] for j in some], order="F"
            )
            result *= columns[..., which]
        return result
