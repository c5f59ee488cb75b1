"""The fixed list of functions, operators and methods that any formula may use.

A loaded fit can call nothing else, except what its user passes to `load`. So nothing here
may touch files, import modules, or look up a method by a name given as data.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.logic import comparison, connective, if_else, is_in, negation, whole


def in_floats(values: Any, kinds: str) -> Any:
    """Convert arrays of some NumPy kinds to floats, which do not overflow."""
    kind = getattr(getattr(values, "dtype", None), "kind", "-")
    return values.astype(float) if kind in kinds else values


def _arithmetic(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Count booleans as 0 and 1, as R does."""
    return lambda *operands: operation(*(in_floats(each, "b") for each in operands))


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(x) / np.log(base)


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    labels = labels if labels is None or labels is False else list(labels)
    if include_lowest and not right and np.ndim(breaks):  # R then closes the highest interval
        x = np.where(x == max(breaks), np.nextafter(max(breaks), -np.inf), x)
    result = pd.cut(pd.Series(x), breaks, right, labels, include_lowest=include_lowest and right)
    if labels is None:
        return result.cat.rename_categories(str)
    return result + 1 if labels is False else result


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("R would give the level numbers here; convert the column in the data")
    return pd.to_numeric(x).astype(float)


def _combine(*values: Any) -> Any:
    return np.concatenate([np.atleast_1d(each) for each in values])


#: By the names of Python's syntax nodes.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": _arithmetic(operator.add),
    "Sub": _arithmetic(operator.sub),
    "Mult": _arithmetic(operator.mul),
    "Div": _arithmetic(operator.truediv),
    "FloorDiv": _arithmetic(operator.floordiv),
    "Mod": _arithmetic(operator.mod),
    "MatMult": _arithmetic(operator.matmul),
    "USub": _arithmetic(operator.neg),
    "UAdd": _arithmetic(operator.pos),
    "Pow": lambda x, power: (x * 1.0) ** power,
    "Eq": comparison(operator.eq),
    "NotEq": comparison(operator.ne),
    "Lt": comparison(operator.lt),
    "LtE": comparison(operator.le),
    "Gt": comparison(operator.gt),
    "GtE": comparison(operator.ge),
    "In": is_in,
    "NotIn": lambda x, values: negation(is_in(x, values)),
    "And": connective(operator.and_),
    "Or": connective(operator.or_),
    "Not": negation,
    "Invert": negation,
    "Subscript": lambda values, key: values[whole(key)],
    "List": lambda *items: list(items),
    "Tuple": lambda *items: items,
    "Slice": slice,
}

_AS_IN_NUMPY = "log2 log10 log1p exp expm1 sqrt abs sign sin cos tan tanh floor mean median"
#: Usable with no import. They are R's where R has one of that name.
NAMED: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "offset": lambda x: x,
    "c": _combine,
    "log": _log,
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "ceiling": np.ceil,
    "round": lambda x, digits=0: np.round(x, digits),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: np.min(_combine(*values)),
    "max": lambda *values: np.max(_combine(*values)),
    "sd": lambda x: np.std(x, ddof=1),
    "quantile": lambda x, probs: np.quantile(x, probs),
    "ifelse": if_else,
    "cut": _cut,
    "is_na": pd.isna,
    "as_numeric": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    **{each.__name__: each for each in (len, sum, int, float, bool, str)},
}

_NUMPY = (
    "where clip round digitize interp isin select nan_to_num column_stack array asarray sinc "
    "mean median std var min max sum quantile percentile cumsum float64 int64"
)
_PANDAS = "cut qcut isna notna to_numeric to_datetime"
LIBRARY: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": each for name, each in vars(np).items() if isinstance(each, np.ufunc)},
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    **{f"pd.{name}": getattr(pd, name) for name in _PANDAS.split()},
}
FUNCTIONS = {**OPERATORS, **NAMED, **LIBRARY, "np.where": if_else}
#: All the other functions get integers as floats.
KEEP_INTEGERS = frozenset(
    {"I", "Eq", "NotEq", "In", "NotIn", "Subscript", "pd.to_datetime"}
    | {
        name
        for name in LIBRARY
        if "bitwise" in name or "shift" in name or name in ("np.gcd", "np.lcm")
    }
)

ATTRIBUTES = frozenset(
    "abs astype between clip eq ne lt le gt ge fillna isin isna isnull notna notnull map replace "
    "round pow where values to_numpy mean median std var min max sum quantile rank shift diff "
    "cumsum str lower upper strip startswith endswith contains len cat codes dt year quarter "
    "month day hour minute weekday dayofweek dayofyear days total_seconds".split()
)

#: The attributes that are values, not methods.
PROPERTIES = frozenset(
    "values str cat codes dt year quarter month day hour minute weekday dayofweek dayofyear "
    "days".split()
)

#: These say what to do with a missing value.
HANDLES_MISSING = frozenset("fillna isna isnull notna notnull isnan nan_to_num is_na".split())
#: These need a value only in the rows that take its branch.
BRANCHES = frozenset({"ifelse", "np.where"})
#: These work row by row, and give a missing value for a missing value.
ARITHMETIC = frozenset(
    {name for name, each in FUNCTIONS.items() if isinstance(each, np.ufunc)}
    | (set(OPERATORS) - {"Subscript"})
    | {"I", "offset", "log", "c"}
)

CONSTANTS = {
    **{"TRUE": True, "T": True, "FALSE": False, "F": False},
    **{"NULL": None, "NA": np.nan, "Inf": np.inf, "pi": np.pi},
}
