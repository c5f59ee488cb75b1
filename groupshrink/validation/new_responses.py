"""Reads the response of new data, coded as the fitted one was."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Table, any_missing, take
from groupshrink.design.records import Outcome, Sample
from groupshrink.design.responses import response_numbers, with_plain_columns
from groupshrink.families.poisson import RiskRatio
from groupshrink.fit.model import Model
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.functions.levels import values_of
from groupshrink.formula.learning import read_response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly


def _from_formula(encoder: FormulaEncoder, table: Table) -> tuple[Array, Array, Outcome]:
    formula = encoder.formula
    factors = {place: formula.factors[place] for place in formula.responses}
    names = [name for each in factors.values() for name in each.node.columns()]
    if absent := [name for name in names if name not in table]:
        raise ValueError(
            f"The new data have no column {absent[0]!r}, so the response "
            f"{encoder.layout.response} is unknown. validate() compares predictions with what was "
            "observed. For predictions alone, use predict()."
        )
    if not all(each.predicts for each in factors.values()):
        raise ValueError(
            f"The response {encoder.layout.response} depends on all the rows together, so it has "
            "no value for a new row. Compute it as a column of the data."
        )
    required = (table.column(name) for each in factors.values() for name in each.required)
    rows = np.flatnonzero(~any_missing(required, len(table)))
    if not len(rows):
        return rows, np.empty(0), Outcome()
    variables = {name: take(table.column(name), rows) for name in names}
    results = {place: each.compute(variables, len(rows)) for place, each in factors.items()}
    known = ~any_missing(map(values_of, results.values()), len(rows))
    results = {place: take(each, known) for place, each in results.items()}
    return rows[known], *read_response(formula, results, table.index[rows[known]])


def _as_fitted(y: Array, levels: list[Any] | None, model: Model) -> Array:
    """Number the last column as the fit did, whichever of the levels the new rows have."""
    fitted, y = model.layout.outcome.levels, y.copy()
    if fitted is None and levels is None:
        return y
    last = y if y.ndim == 1 else y[:, -1]
    values, places = np.unique(last, return_inverse=True)
    labels = values.tolist() if levels is None else [levels[int(each)] for each in values]
    if fitted is None and not any(isinstance(each, str) for each in labels):
        last[:] = np.array(labels, dtype=float)[places]
        return y
    if unknown := [each for each in labels if each not in (fitted or [])]:
        raise ValueError(
            f"In the new data, the response {model.layout.response} has {listing(unknown, 5)}, but "
            f"the fit knows only {listing(fitted, 12) if fitted else 'numbers'}. Code it as it was "
            "coded for the fit."
        )
    last[:] = np.array([(fitted or []).index(each) for each in labels])[places]
    return y


def new_response(model: Model, table: Table, endog: Any) -> tuple[Array, Array]:
    """Return the rows that have a response, and its numbers."""
    if isinstance(model.encoder, FormulaEncoder):
        if endog is not None:
            raise ValueError("The formula says what the response is, so leave endog= out.")
        rows, y, outcome = _from_formula(model.encoder, table)
        return rows, _as_fitted(y, outcome.levels, model)
    if endog is None:
        raise ValueError(
            "This model has no formula, so give the new rows' response too, as in "
            "validate(new_exog, endog=new_endog)."
        )
    values = table.aligned(with_plain_columns(endog), "endog")
    rows = np.flatnonzero(~any_missing([values], len(table)))
    y, levels = response_numbers(take(values, rows), "endog", table.index[rows])
    if y.shape[1:] != ((len(parts),) if (parts := model.layout.outcome.parts) else ()):
        raise ValueError("endog must have as many columns as the fitted response had.")
    return rows, _as_fitted(y, levels, model)


@quietly()
def checked(model: Model, sample: Sample) -> Sample:
    """Refuse a response that the family could not have been fitted to, such as one class alone."""
    layout = replace(model.layout, random=[])
    if model.codes_events_as_two:  # also in new rows that have no event
        sample = replace(sample, variables={layout.outcome.parts[-1]: pd.Series([1.0, 2.0])})
    try:
        sample = model.family.read(sample, layout, model.weighted)
    except ValueError as error:
        raise ValueError(f"The new data cannot be scored. {error}") from None
    if isinstance(model.family, RiskRatio) and np.ptp(sample.y) * sample.y.max() != 1:
        raise ValueError(
            f"The new data cannot be scored. The response {layout.response} must be 0 or 1, with "
            "some rows of each."
        )
    return sample
