"""Writes and opens fits."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from groupshrink.design.frames import take
from groupshrink.design.records import Encoder
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.syntax.tree import Node
from groupshrink.storage.archive import (
    FORMAT_VERSION,
    Content,
    FileFormatError,
    check_array,
    open_archive,
    read_archive,
    write_archive,
)
from groupshrink.storage.builders import Stored
from groupshrink.storage.codec import Reader, Writer
from groupshrink.storage.consistency import check_fit
from groupshrink.storage.expressions import forbidden
from groupshrink.storage.fields import require
from groupshrink.storage.migration import migrate
from groupshrink.storage.old_tests import stored_ratios
from groupshrink.storage.plausibility import check_values
from groupshrink.storage.schema import SCHEMA
from groupshrink.storage.without_rows import without_rows
from groupshrink.support.messages import listing

_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def _factors(encoder: Encoder) -> list[Factor]:
    return encoder.formula.factors if isinstance(encoder, FormulaEncoder) else []


def _without_functions(node: Node) -> Node:
    return replace(
        node,
        args=[_without_functions(each) for each in node.args],
        keywords={name: _without_functions(each) for name, each in node.keywords.items()},
        value=None if node.kind == "user" else node.value,
    )


def _with_kinds_of_weight(fit: Fit) -> Fit:
    if (sample := fit.model.sample) is None:
        return fit
    if fit.model.family.response is Response.PROPORTION:
        sample = sample.with_trials(sample.y, sample.precisions)
    elif sample.people and np.any(sample.precisions != 1):
        sample = replace(sample, shares=sample.precisions, precisions=np.ones(len(sample.y)))
    return replace(fit, model=replace(fit.model, sample=sample))


def _decode(content: Content) -> Fit:
    stored = Reader(SCHEMA, content.arrays, content.version).decode(content.fit)
    require(isinstance(stored, Stored), "it holds no fit")
    check_fit(stored.fit, content.version)
    check_values(stored.fit)
    fit = _with_kinds_of_weight(stored.fit)
    if stored.pvalues:
        return replace(fit, known_tests=stored_ratios(fit, stored.pvalues))
    return fit


def write_fit(fit: Fit, path: str | os.PathLike[str], remove_data: bool) -> None:
    """Write a fit, without the user's functions and without rows that it did not use."""
    if remove_data or fit.kept:
        fit = without_rows(fit)
    model = fit.model
    encoder, sample = model.encoder, model.sample
    if isinstance(encoder, FormulaEncoder):
        for factor in _factors(encoder):
            if step := forbidden(factor.node):
                raise ValueError(
                    f"{factor.name} cannot be saved, because a saved formula may not use {step}. "
                    "Move it into a named function of your own, and pass that to load()."
                )
        factors = [replace(each, node=_without_functions(each.node)) for each in _factors(encoder)]
        encoder = replace(encoder, formula=replace(encoder.formula, factors=factors))
    if sample is not None:
        used = {name: take(column, sample.rows) for name, column in sample.variables.items()}
        sample = replace(sample, variables=used, rows=np.arange(len(sample.y)))
    # A subset's text may name someone whose rows were left out.
    subset = _QUOTED.sub("'...'", model.subset)
    model = replace(model, encoder=encoder, sample=sample, subset=subset)
    fit = replace(fit, model=model, known_profiles=fit.profiles)
    writer = Writer(SCHEMA)
    encoded = writer.encode(fit)
    try:  # what load() would refuse must be found now, while the fit still exists
        for array in writer.arrays:
            check_array(array.shape, array.dtype)
        _decode(Content(json.loads(json.dumps(encoded)), writer.arrays, FORMAT_VERSION))
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"The fit cannot be saved, because the file would not open again ({error}). Use "
            "numbers, text or dates for levels and row labels, and move any unusual step of the "
            "formula into a named function of your own."
        ) from error
    write_archive(path, encoded, writer.arrays)


def read_fit(path: str | os.PathLike[str], functions: Mapping[str, Any] | None) -> Fit:
    """Open a fit, and put the user's own functions back into its formula."""
    with open_archive(path) as file:
        try:
            content = read_archive(file, path)
            fit = _decode(content)
        except (FileFormatError, MemoryError):
            raise
        except Exception as error:
            raise FileFormatError(
                f"{path} is truncated or damaged ({error}). Restore a copy, or fit and save again."
            ) from error

    own = [n for each in _factors(fit.model.encoder) for n in each.node.walk() if n.kind == "user"]
    for node in own:
        node.value = (functions or {}).get(node.name)
    if absent := list(dict.fromkeys(n.name for n in own if not callable(n.value) or forbidden(n))):
        raise ValueError(
            f"The formula calls {listing(absent)}, which a file cannot hold. Pass the same "
            f"function again: load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    return migrate(fit, content.version)
