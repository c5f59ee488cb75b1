"""Categorical values: how a formula declares them, and their levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy

from groupshrink.design.frames import Column, clean
from groupshrink.formula.functions.contrast_schemes import SCHEMES, Scheme
from groupshrink.formula.functions.spellings import as_written, however_held
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing


@dataclass(frozen=True)
class Declared:
    """Values that the formula says are categorical."""

    values: Column
    contrast: Any = None
    levels: list[Any] | None = None
    renamed: dict[Any, Any] | None = None  #: from the data's values to the levels
    given: list[Any] | None = None  #: the levels before factor() forgot the unused ones


def values_of(result: Any) -> Column:
    """Return an expression's values, whether or not it declares them categorical."""
    return result.values if isinstance(result, Declared) else result


def plain_level(value: Any) -> Any:
    """Turn NumPy's scalars into Python's, which print without their type."""
    if type(value) is tuple:
        return tuple(map(plain_level, value))
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return pd.Series([value]).iloc[0]
    if isinstance(value, np.floating) and value.itemsize < 8 and value % 1:
        return float(str(value))
    if isinstance(value, pd.Interval):
        return pd.Interval(plain_level(value.left), plain_level(value.right), value.closed)
    return value.item() if isinstance(value, np.generic) else value


def _as_list(values: Any) -> list[Any]:
    return [values] if isinstance(values, str) else list(map(plain_level, values))


def declare(data: Any, contrast: Any = None, levels: Any = None, *, base: Any = None) -> Declared:
    """patsy's C(), and R's."""
    declared = data if isinstance(data, Declared) else Declared(clean(data, "the factor"))
    if levels is not None:
        if np.isscalar(levels):
            raise ValueError("levels= must list the levels, as in c('a', 'b')")
        declared = replace(declared, levels=_as_list(levels), given=None)
    if isinstance(contrast, str) and contrast.removeprefix("contr.") in SCHEMES:
        is_level = contrast in find_levels(declared)
        contrast = contrast if is_level else Scheme(contrast.removeprefix("contr."))
    if isinstance(contrast, str) and contrast in find_levels(declared):
        contrast = patsy.Treatment(contrast)
    elif np.isscalar(contrast):
        raise ValueError(
            f"{contrast!r} is not a contrast. To choose the reference level, write "
            "relevel(factor(x), 'level') or C(x, Treatment('level'))"
        )
    if base is not None:
        if not isinstance(contrast, (Scheme, type(None))):
            raise ValueError("base= belongs to contr.treatment")
        scheme = Scheme("treatment") if contrast is None else contrast
        contrast = scheme(base=base)
    return declared if contrast is None else replace(declared, contrast=contrast)


def _factor(data: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False) -> Declared:
    declared = declare(data, Scheme("poly") if ordered else None, levels)
    old = find_levels(declared, observed=False)
    # R's factor() forgets a column's unused levels.
    if levels is None and (labels is None or len(_as_list(labels)) != len(old)):
        declared = replace(declared, levels=find_levels(declared), given=old)
        old = find_levels(declared)
    if labels is None:
        return declared
    new = _as_list(labels)
    if len(old) != len(new):
        raise ValueError(f"{len(new)} labels were given for the {len(old)} levels {listing(old)}")
    renamed = dict(zip(old, new, strict=True))
    values = rename(declared.values, renamed)
    return Declared(values, declared.contrast, list(dict.fromkeys(new)), renamed)


def _ordered(data: Any, levels: Any = None, labels: Any = None) -> Declared:
    return _factor(data, levels, labels, ordered=True)


def rename(values: Column, renamed: dict[Any, Any]) -> Column:
    """Apply factor(labels=), leaving unknown values for the check of levels to report."""
    codes = level_codes(values, list(renamed))
    labels = np.fromiter([*renamed.values(), None], object)[codes]
    return pd.Series(np.where(codes < 0, values.astype(object), labels)).infer_objects()


@dataclass(frozen=True)
class Level:
    """A reference that is known to be a level, and not a position."""

    value: Any


def _relevel(data: Any, ref: Any) -> Declared:
    declared = declare(data)
    levels = find_levels(declared)
    every = find_levels(declared, observed=False)
    if isinstance(ref, Level):
        matches = [ref.value]
    else:
        matches = [each for each in levels if each == ref or ref in _spellings(each)]
        # In R a number is a position, but people also write it for the level of that name.
        if isinstance(ref, (int, float)) and not isinstance(ref, bool):
            matches += [each for j, each in enumerate(every, start=1) if j == ref]
    if len(set(matches)) > 1:
        raise ValueError(f"ref={ref} could be a level or a position; write the level, as '{ref}'")
    if not matches:
        raise ValueError(f"ref={ref!r} is not one of the levels {listing(levels)}")
    if matches[0] not in levels:
        raise ValueError(f"the level at that position, {matches[0]!r}, has no rows; name another")
    order = [matches[0], *(each for each in every if each != matches[0])]
    return replace(declared, levels=order, given=None)


def _spellings(level: Any) -> tuple[str, ...]:
    return (str(level), str(level).upper() if isinstance(level, bool) else level_label(level))


DECLARATIONS: dict[str, Callable[..., Declared]] = {
    "C": declare,
    "factor": _factor,
    "as_factor": declare,
    "ordered": _ordered,
    "as_ordered": _ordered,
    "relevel": _relevel,
}


def find_levels(declared: Declared, observed: bool = True) -> list[Any]:
    """Return the levels in order: as declared, else as the column has them, else sorted."""
    values = declared.values
    seen = [plain_level(each) for each in values.dropna().unique()]
    if declared.levels is not None:
        order = declared.levels
        if len(set(order)) < len(order):
            raise ValueError(f"levels= repeats a level: {listing(order)}")
        codes = level_codes(pd.Series(seen, dtype=object), order)
        seen = [each if code < 0 else order[code] for each, code in zip(seen, codes, strict=True)]
        if unknown := set(seen) - set(order):
            raise ValueError(f"the data hold {listing(sorted(unknown, key=str))}, not in levels=")
    elif isinstance(values.dtype, pd.CategoricalDtype):
        order = _as_list(values.cat.categories.array)
        seen = [order[code] for code in values.cat.codes.unique() if code >= 0]
    else:
        try:
            return sorted(seen)
        except TypeError:
            return sorted(seen, key=str)
    present = set(seen)
    return [each for each in order if each in present or not observed]


def level_label(level: Any) -> str:
    """Write a level for people. A missing value turns codes into floats, but 2.0 is still 2."""
    return str(
        int(level)
        if isinstance(level, float) and level.is_integer() and abs(level) < 1e15
        else level
    )


def level_codes(values: Column, levels: list[Any]) -> Array:
    """Number the values by their level, with -1 for any that has none."""
    codes, distinct = pd.factorize(values)
    place = {level: number for number, level in enumerate(levels)}
    numbers = [place.get(each, -1) for each in distinct]
    if -1 in numbers:
        place = {however_held(level): number for number, level in enumerate(levels)}
        pairs = zip(distinct, numbers, strict=True)
        numbers = [place.get(however_held(each), -1) if n < 0 else n for each, n in pairs]
    if -1 in numbers and all(type(level) is float for level in levels):
        # Levels that were learned as floats have lost the last digits of any long integer.
        pairs = zip(distinct, numbers, strict=True)
        numbers = [place.get(float(e), -1) if isinstance(e, Integral) else n for e, n in pairs]
    if -1 in numbers and values.dtype.kind == "f":  # 0.1 + 0.2 is the level 0.3
        place = {as_written(e): j for j, e in enumerate(levels) if isinstance(e, (int, float))}
        pairs = zip(distinct, numbers, strict=True)
        numbers = [place.get(as_written(each), -1) if n < 0 else n for each, n in pairs]
    return np.array([*numbers, -1])[codes]


def combinations(columns: Sequence[Column]) -> tuple[list[tuple[Any, ...]], Array]:
    """Return the combinations of values that occur, in order, and each row's number."""
    levels = [find_levels(Declared(each)) for each in columns]
    codes = [level_codes(*pair) for pair in zip(columns, levels, strict=True)]
    numbers = np.zeros(len(codes[0]), dtype=int)
    for each, known in zip(codes, levels, strict=True):
        numbers = pd.factorize(numbers * len(known) + each, sort=True)[0]
    first = np.unique(numbers, return_index=True)[1]
    found = [[known[j] for j in each[first]] for each, known in zip(codes, levels, strict=True)]
    return list(zip(*found, strict=True)), numbers


def stratum_names(*columns: Column) -> Column:
    """R's strata(a, b) as a factor, with a level for each combination that occurs."""
    found, numbers = combinations(columns)
    codes, names = pd.factorize(pd.Index([", ".join(map(level_label, each)) for each in found]))
    return pd.Series(pd.Categorical.from_codes(codes[numbers], names))
