"""Finds the rows that can be fitted, and refuses the values that no fit could use."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, any_missing, is_numeric
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, counted, listing, plain
from groupshrink.support.notices import warn
from groupshrink.support.rounding import nearly_whole

_MANY_COLUMNS, _FEW_MISSING = 10, 0.1


def read_frequencies(table: Table, freq_weights: Any) -> Array | None:
    """Read `freq_weights=`, which must be counts."""
    if freq_weights is None:
        return None
    counts = nearly_whole(table.numbers(freq_weights, "freq_weights"))
    bad = np.flatnonzero((counts < 0) | np.isinf(counts) | (np.floor(counts) < counts))
    if len(bad):
        raise ValueError(
            "freq_weights must be whole numbers, as they count repeats of a row, but row "
            f"{plain(table.index[bad[0]])!r} has {counts[bad[0]]:.15g}. For survey weights, use "
            "sampling_weights=, and for precisions, weights=."
        )
    return counts


def usable_rows(
    columns: Mapping[str, Column],
    weights: Array,
    frequencies: Array | None,
    chosen: Array,
    missing: str,
    index: pd.Index,
    predictors: Collection[str],
) -> Array:
    """Return the places of the chosen rows that are complete and have some weight."""
    check_choice("missing", missing, ("drop", "raise", "impute"))
    bad = np.flatnonzero(chosen & ((weights < 0) | np.isinf(weights)))
    if len(bad):
        raise ValueError(
            f"weights must be finite and not negative, but row {plain(index[bad[0]])!r} has "
            f"{weights[bad[0]]}."
        )
    named = {**columns, "weights=": weights}
    weightless = weights == 0
    if frequencies is not None:
        named["freq_weights="] = frequencies
        weightless = weightless | (frequencies == 0)
    absent = chosen & any_missing(named.values(), len(chosen))
    rows = np.flatnonzero(chosen & ~absent & ~weightless)
    if absent.any():
        counts = {
            name: int(np.sum(any_missing([each], len(chosen)) & chosen))
            for name, each in named.items()
        }
        worst = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
        counts = {name: counts[name] for name in worst}
        where = [f"{name!r} ({count:,})" for name, count in counts.items()]
        filling = _filling_advice({name: counts.get(name, 0) for name in predictors}, named, chosen)
        if missing == "raise" or not len(rows):
            remedy = "Fill them in, or pass missing='drop' or 'impute'."
            if not len(rows):
                remedy = "No row is complete. Leave those columns out, or pass missing='impute'."
            raise ValueError(
                f"Values are missing in {listing(where, quote=False)}, first in row "
                f"{plain(index[absent.argmax()])!r}. {remedy}{filling}"
            )
        others = any_missing(
            (e for name, e in named.items() if name not in predictors), len(chosen)
        )
        can_impute = missing == "drop" and frequencies is None
        imputable = int(np.sum(absent & ~others)) if can_impute else 0
        _report_dropped(int(absent.sum()), int(chosen.sum()), counts, imputable, filling)
    if count := int(np.sum(chosen & ~absent & weightless)):
        warn("zero_weights", f"Dropped {counted(count, 'row')} of weight zero.")
    if not len(rows):
        raise ValueError("There are no rows to fit. Check the data, subset and weights.")
    return rows


def _filling_advice(counts: dict[str, int], columns: Mapping[str, Column], chosen: Array) -> str:
    """Offer the mean where many numbers each lack a few values, as genotypes do."""
    numbers = [count for name, count in counts.items() if count and is_numeric(columns[name])]
    shares = np.array(numbers) / chosen.sum()
    if len(shares) < _MANY_COLUMNS or np.median(shares) > _FEW_MISSING:
        return ""
    return (
        f" Here {len(shares):,} columns each lack a few values. If they are genotypes, it is usual "
        "to fill those with the column's mean: for a frame X of the SNPs alone, write "
        "X = X.fillna(X.mean()), and for an array, X = np.where(np.isnan(X), np.nanmean(X, 0), X)."
    )


def _report_dropped(
    count: int, total: int, counts: dict[str, int], imputable: int, filling: str
) -> None:
    where = [f"{name!r} ({each:,})" for name, each in counts.items()]
    warn(
        "dropped_rows",
        f"Dropped {counted(count, 'row')} with missing values, in {', '.join(where)}.",
        counts,
    )
    if 5 * count > total:
        remedy = f"They are missing in {listing(counts)}."
        if 10 * imputable > count:
            remedy = f"missing='impute' keeps the {imputable:,} that lack only predictors."
        warn(
            "many_dropped_rows",
            f"Missing values cost {count / total:.0%} of the rows, which loses power and can bias "
            f"the estimates. {remedy}{filling}",
            counts,
        )


def check_finite(values: Array, name: str, index: pd.Index) -> None:
    """Refuse infinite and undefined values, naming the term and the row."""
    if np.isfinite(values).all():
        return
    bad = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
    kind = "infinite" if np.isinf(values[bad[0]]).any() else "undefined"
    raise ValueError(
        f"{name} is {kind} in row {plain(index[bad[0]])!r} ({counted(len(bad), 'row')} in all). "
        "Correct or drop such rows, or choose a transform that is defined for them."
    )


def is_constant(values: Array) -> Array:
    """Say of each column whether it varies by no more than rounding error."""
    low, high = values.min(axis=0), values.max(axis=0)
    return high - low <= 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))


def known_subset(condition: Array, missing: str) -> tuple[Array, int]:
    """Mark the rows in a subset, given as 1, 0 or NaN, and count those where it is unknown."""
    if count := int(np.isnan(condition).sum()):
        message = f"Dropped {counted(count, 'row')} in which the condition of subset= is missing."
        if missing == "impute":
            warn(
                "unknown_subset",
                f"{message} A subset is never imputed. To keep them, fit all the rows with that "
                "variable in the formula, and ask for effects with by=.",
            )
        else:
            warn("dropped_rows", message)
    return condition == 1, count
