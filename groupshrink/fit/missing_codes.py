"""Points out numbers such as -99 and 999, which often stand for a missing value."""

import numbers
from collections.abc import Iterator

import numpy as np

from groupshrink.design.frames import is_numeric
from groupshrink.fit.model import Model
from groupshrink.fit.variables.bands import expressions_by_variable
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import warn

_CODES = np.array([9, 88, 97, 98, 99, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999, 999999])
_CODES = np.concatenate([_CODES, -_CODES, [-1, -7, -8, -77, 99.9, 999.9, -99.9, -999.9]])
#: Programs store a missing genotype so, in one byte or in two.
_GENOTYPE_CODES = (-1, -9, -127, -128, 127, 255, -32767, -32768, 65535)
_MANY_VALUES, _MOST_WARNINGS = 10, 3


def _genotype_code(values: Array) -> list[float]:
    """Return any such code among counts of an allele, or their dosages."""
    for code in {values.min(), values.max()}.intersection(_GENOTYPE_CODES):
        rest = values[values != code]
        if len(rest) and rest.min() >= 0 and rest.max() <= 2:
            # Genotypes are often coded -1, 0 and 1.
            return [float(code)] if code != -1 or (rest.max() == 2 and rest.min() < 2) else []
    return []


def suspected_codes(values: Array) -> list[float]:
    """Return the customary codes that lie far outside a variable's other values."""
    values = values[~np.isnan(values)].astype(float)
    if len(values) and (code := _genotype_code(values)):
        return code
    if not len(values) or not _is_code(np.array([values.min(), values.max()])).any():
        return []
    is_code = _is_code(values)
    rest = np.unique(values[~is_code])
    if len(rest) < 2:
        return []
    low, high, found = rest[0], rest[-1], []
    for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
        distance = max(low - code, code - high) / (high - low)
        # One far value may be a count with a long tail, and 9 may be the top of a scale.
        is_far = distance > (0.5 if count > 1 and abs(code) > 9 else 2)
        if is_far or (code < 0 <= low and count > 1 and len(rest) > _MANY_VALUES):
            found.append(round(float(code), 1))
    return found


def _is_code(values: Array, codes: Array = _CODES) -> Array:
    return np.isin(values.clip(-1e30, 1e30).astype(np.float32), codes.astype(np.float32))


def _measurements(model: Model) -> Iterator[tuple[str, Array]]:
    """Yield the response and the predictors that the model takes as numbers."""
    sample, encoder = model.training("Checking values"), model.encoder
    if not model.family.is_partial and model.layout.outcome.levels is None:
        yield model.layout.response, sample.y
    grades = model.family.outcomes
    if grades and all(isinstance(each, numbers.Real) for each in grades):
        yield model.layout.response, np.array(grades)[sample.y.astype(int)]
    if not isinstance(encoder, FormulaEncoder):
        terms = (term for term in model.layout.terms if len(term.columns))
        yield from ((term.name, sample.X[:, term.columns[0]]) for term in terms)
        return
    factors = encoder.levels()
    for name, expressions in expressions_by_variable(encoder).items():
        # A formula that names such a number deals with it.
        nodes = (node for each in expressions for node in each.node.walk())
        if name in factors or any(
            type(n.value) in (int, float) and abs(n.value) > 8 and _is_code(np.array(n.value))
            for n in nodes
        ):
            continue
        column = encoder.variable(sample, name)
        if column.ndim == 1 and is_numeric(column):
            yield name, column.to_numpy()


def warn_of_missing_codes(model: Model) -> None:
    """Warn of each variable that seems to have such a code; of many, in one message."""
    suspects = {}
    for name, values in _measurements(model):
        if codes := suspected_codes(values):
            others = values[~_is_code(values, np.array(codes))]
            suspects[name] = codes, np.nanmin(others), np.nanmax(others)
    batches = [[name] for name in suspects] if len(suspects) <= _MOST_WARNINGS else [list(suspects)]
    for names in batches:
        found, lowest, highest = zip(*(suspects[name] for name in names), strict=True)
        shown = ", ".join(f"{each:g}" for each in sorted(set().union(*found)))
        subject, whose = f"{names[0]} has", "its"
        if len(names) > 1:
            subject, whose = f"{len(names):,} variables, {whole_listing(names)}, have", "their"
        warn(
            "missing_code",
            f"{subject} the value {shown}, while {whose} other values run from {min(lowest):g} to "
            f"{max(highest):g}. It is fitted like any other. If it marks a missing value, set it "
            "to NaN, or read the file with na_values=.",
            names,
        )
