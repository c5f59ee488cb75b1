"""Finds the bands into which thresholds, such as ifelse(age > 72, 1, 0), divide a variable."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, is_numeric
from groupshrink.design.records import Encoder
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import (
    Declared,
    find_levels,
    level_codes,
    level_label,
    values_of,
)
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly

_MOST_RUNS = 3


def expressions_by_variable(encoder: Encoder) -> dict[str, list[Factor]]:
    """Return the expressions that read each variable, in terms, random slopes and offsets."""
    found = defaultdict(list)
    if isinstance(encoder, FormulaEncoder):
        formula = encoder.formula
        for place in sorted({*formula.predictors, *formula.offsets}):
            for name in formula.factors[place].node.columns():
                found[name].append(formula.factors[place])
    return dict(found)


@quietly()
def expression_values(factor: Factor, variables: Mapping[str, Column]) -> Array:
    """Return an expression's numbers, or the numbers of its levels, as (row, column)."""
    count = len(next(iter(variables.values())))
    result = factor.compute(variables, count)
    if factor.levels:
        return factor.encode(result, pd.RangeIndex(count), lenient=True)[:, None]
    return np.asarray(values_of(result), dtype=float).reshape(count, -1)


def _signatures(factors: Sequence[Factor], column: Column) -> Array:
    return np.hstack([expression_values(f, {f.node.columns()[0]: column}) for f in factors])


def find_bands(factors: Sequence[Factor], column: Column) -> Array | None:
    """Number the rows by band, if the model sees no more of a variable than a few steps."""
    if not factors:
        return None
    for each in factors:
        if each.node.kind == "column" or len(each.node.columns()) > 1 or not each.predicts:
            return None
        if not each.levels and (
            each.width > 1 or len(pd.unique(_signatures([each], column)[:, 0])) > 2
        ):
            return None
    codes = np.unique(_signatures(factors, column), axis=0, return_inverse=True)[1].ravel()
    merges = codes.max() + 1 < column.nunique() or column.isna().any()
    return codes if merges and codes.any() else None


def band_codes(factors: Sequence[Factor], column: Column, members: Column) -> Array:
    """Number values by their band, given a member of each; -1 for none."""
    found, codes = _signatures(factors, column), np.full(len(column), -1)
    for band, signature in enumerate(_signatures(factors, members)):
        codes[np.all(found == signature, axis=1)] = band
    return codes


def value_label(value: object) -> str:
    """Write a value briefly: a number to six digits, and a date without its midnight."""
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.6g}"
    return level_label(value).removesuffix(" 00:00:00")


def band_labels(column: Column, codes: Array) -> list[str]:
    """Name each band by the values that it holds in the data, as in "73 to 79"."""
    values = find_levels(Declared(column))
    places, labels = level_codes(column, values), []
    for band in range(codes.max() + 1):
        held = np.unique(places[codes == band])
        known = held[held >= 0]
        runs = list(known[:, None])
        if len(known) and (is_numeric(column) or column.dtype.kind in "mM"):
            runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        ends = [dict.fromkeys(value_label(values[j]) for j in run[[0, -1]]) for run in runs]
        label = listing(map(" to ".join, ends), _MOST_RUNS, quote=False)
        if held[0] < 0:
            label = f"{label} or missing" if label else "missing"
        labels.append(label)
    return labels
