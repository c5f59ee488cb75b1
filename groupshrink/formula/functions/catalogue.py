"""The fixed list of functions, operators and methods that any formula may use.

A loaded fit can call nothing else, except what its user passes to `load`. So nothing here
may touch files, import modules, or look up a method by a name given as data.
"""

import datetime
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.functions import vectors
from groupshrink.formula.functions.dates import as_date, difftime, is_time, like_dates
from groupshrink.formula.functions.levels import stratum_names
from groupshrink.formula.functions.logic import (
    comparison,
    connective,
    if_else,
    is_in,
    negation,
    select,
    whole,
)
from groupshrink.formula.functions.summaries import SUMMARIES
from groupshrink.formula.functions.vectors import in_floats


def _arithmetic(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Count booleans as 0 and 1, as R does."""
    return lambda *operands: operation(*(in_floats(each, "b") for each in operands))


def _check_units(left: Any, right: Any) -> None:
    """R adds days to a date and seconds to a time, and pandas holds both alike."""
    for one, other in ((left, right), (right, left)):
        if is_time(one) and np.asarray(other).dtype.kind in "fiu":
            raise ValueError("it adds or subtracts dates and numbers; use as.numeric() for days")


def _add(left: Any, right: Any) -> Any:
    _check_units(left, right)
    return left + right


def _subtract(left: Any, right: Any) -> Any:
    _check_units(left, right)
    is_day = type(left) is datetime.date or type(right) is datetime.date
    return like_dates(left, right) - like_dates(right, left) if is_day else left - right


#: By the names of Python's syntax nodes.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": _arithmetic(_add),
    "Sub": _arithmetic(_subtract),
    "Mult": _arithmetic(operator.mul),
    "Div": _arithmetic(operator.truediv),
    "FloorDiv": _arithmetic(operator.floordiv),
    "Mod": _arithmetic(operator.mod),
    "MatMult": _arithmetic(operator.matmul),
    "USub": _arithmetic(operator.neg),
    "UAdd": _arithmetic(operator.pos),
    "Pow": lambda x, power: (in_floats(x, "b") * 1.0) ** in_floats(power, "b"),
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

_AS_IN_NUMPY = "log2 log10 log1p exp expm1 sqrt abs sign sin cos tan sinh cosh tanh floor trunc"
#: Usable with no import. They are R's where R has one of that name.
NAMED: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "offset": lambda x: x,
    "c": vectors.combine,
    "seq": vectors.seq,
    "log": vectors.log,
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
    "ceiling": np.ceil,
    "round": vectors.round_digits,
    "signif": vectors.signif,
    "pmin": vectors.parallel(np.minimum, np.fmin),
    "pmax": vectors.parallel(np.maximum, np.fmax),
    **SUMMARIES,
    "ifelse": if_else,
    "xor": lambda x, y: OPERATORS["NotEq"](negation(x), negation(y)),
    "cut": vectors.cut,
    "is_na": pd.isna,
    "is_finite": lambda x: np.isfinite(in_floats(x, "b")),
    "as_numeric": vectors.as_numeric,
    "as_integer": lambda x: np.trunc(vectors.as_numeric(x)),
    "as_character": vectors.as_character,
    "as_Date": as_date,
    "difftime": difftime,
    **{each.__name__: each for each in (len, int, float, bool, str)},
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
FUNCTIONS = {**OPERATORS, **NAMED, **LIBRARY, "np.where": if_else, "np.select": select}
FUNCTIONS["strata"] = stratum_names
_KEEP_INTEGERS = frozenset(
    {"I", "Eq", "NotEq", "In", "NotIn", "Subscript", "pd.to_datetime", "as_character", "range"}
    | {"strata"}
    | {
        name
        for name in LIBRARY
        if "bitwise" in name or "shift" in name or name in ("np.gcd", "np.lcm")
    }
)


def kinds_to_float(name: str) -> str:
    """Return the NumPy kinds that a function gets as floats.

    Integers would overflow, and NumPy takes the exp() of a boolean in half precision.
    """
    if name in _KEEP_INTEGERS:
        return ""
    function = FUNCTIONS[name]
    if isinstance(function, np.ufunc):
        return "iu" if any(loop[0] == "?" for loop in function.types) else "iub"
    return "iub" if name in ("log", "cut", "np.sinc", "np.round", "np.quantile") else "iu"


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

#: For these, the last digits of an argument change only the last digits of the result.
CONTINUOUS = frozenset(
    {"Add", "Sub", "Mult", "Div", "Pow", "USub", "UAdd", "I", "offset", "ifelse", "pmin", "pmax"}
    | {"as_numeric", "mean", "sd", "np.where", ".mean", ".std", ".fillna", ".clip"}
    | {
        owner + name
        for owner in ("", "np.")
        for name in "log log2 log10 log1p exp expm1 sqrt abs absolute sin cos power square".split()
    }
)
#: These work row by row, and give a missing value for a missing value.
ARITHMETIC = frozenset(
    {name for name, each in FUNCTIONS.items() if isinstance(each, np.ufunc)}
    | (set(OPERATORS) - {"Subscript"})
    | {"I", "offset", "log", "c"}
)

CONSTANTS = {
    **{"TRUE": True, "T": True, "FALSE": False, "F": False},
    **{"NULL": None, "Inf": np.inf, "pi": np.pi},
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan),
}
