"""The model of one completed data set, and the variables as they were observed."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from groupshrink.design.frames import Column, take
from groupshrink.design.missing import MissingValues, with_values
from groupshrink.design.records import Encoder, Sample
from groupshrink.fit.model import Model
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly


@quietly()
def filled_sample(
    encoder: Encoder, sample: Sample, missing: MissingValues, imputation: Mapping[str, Column]
) -> Sample:
    """Put one imputation's values in place, and encode afresh the terms that read them."""
    X = sample.X.copy(order="K")
    if not sample.variables:  # arrays, whose variables are the columns
        for term in encoder.layout.terms:
            if term.name in imputation and len(term.columns):
                X[missing.rows[term.name], term.columns[0]] = imputation[term.name]
        return replace(sample, X=X)
    filled = {
        name: with_values(sample.variables[name], sample.rows[missing.rows[name]], values)
        for name, values in imputation.items()
    }
    sample = replace(sample, variables=ChainMap(filled, sample.variables))  # type: ignore[arg-type]
    for term in encoder.layout.terms:
        if len(term.columns) and (names := [each for each in term.variables if each in imputation]):
            rows = np.unique(np.concatenate([missing.rows[name] for name in names]))
            variables = {n: take(sample.variables[n], sample.rows[rows]) for n in term.variables}
            X[np.ix_(rows, term.columns)] = encoder.term_matrix(term, variables)
    if any(name in imputation for name in encoder.slope_variables()):
        pairs = zip(sample.clusters, encoder.varied(sample, {}).clusters, strict=True)
        sample = replace(sample, clusters=[replace(old, values=new.values) for old, new in pairs])
    return replace(sample, X=X)


def completed(model: Model, number: int) -> Model:
    """Return the ordinary model of the data with one imputation's values."""
    missing, sample = model.missing, model.with_responses(number)
    assert missing is not None
    sample = filled_sample(model.encoder, sample, missing, missing.imputation(number))
    return replace(model, sample=sample, missing=None)


def design_with_missing(model: Model) -> Array:
    """Return the design, with NaN wherever it depends on a missing value."""
    X = model.training("exog").X
    if model.missing is None:
        return X
    X = X.copy()
    for term in model.layout.terms:
        for name in set(term.variables) & set(model.missing.rows):
            X[np.ix_(model.missing.rows[name], term.columns)] = np.nan
    return X


def without_drawn_values(model: Model) -> Model:
    """Forget the imputations of an earlier fit, so that a new seed draws new ones."""
    if model.missing is None or model.missing.are_given:
        return model
    return replace(model, missing=replace(model.missing, values={}))
