"""Writes and opens fits."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from groupshrink.design.frames import take
from groupshrink.design.records import Encoder
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.tree import Node, forbidden
from groupshrink.storage.archive import FileFormatError, read_archive, write_archive
from groupshrink.storage.codec import Writer, decode
from groupshrink.storage.schema import SCHEMA
from groupshrink.support.messages import listing


def _factors(encoder: Encoder) -> list[Factor]:
    return encoder.formula.factors if isinstance(encoder, FormulaEncoder) else []


def _without_functions(node: Node) -> Node:
    return replace(
        node,
        args=[_without_functions(each) for each in node.args],
        keywords={name: _without_functions(each) for name, each in node.keywords.items()},
        value=None if node.kind == "user" else node.value,
    )


def write_fit(fit: Fit, path: str | os.PathLike[str], remove_data: bool) -> None:
    """Write a fit, without the user's functions and without rows that it did not use."""
    model = fit.model
    encoder, sample = model.encoder, None if remove_data else model.sample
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
    fit = replace(
        fit, model=replace(model, encoder=encoder, sample=sample), saved_profiles=fit.profiles
    )
    writer = Writer(SCHEMA)
    write_archive(path, writer.encode(fit), writer.arrays)


def _check(fit: Fit) -> None:
    """Refuse parts that do not belong together, and steps that no saved formula may take."""
    posterior, layout = fit.posterior, fit.model.encoder.layout
    chains, draws, count = posterior.params.shape
    by_column = (layout.names, layout.labels, posterior.mean, posterior.center, posterior.root.T)
    by_draw = (posterior.sigma2, posterior.tau, posterior.level)
    if (
        any(len(each) != count for each in by_column)
        or any(each.shape != (chains, draws) for each in by_draw)
        or not np.array_equal(posterior.penalized, fit.model.grouping.penalized)
        or (fit.model.sample is not None and fit.model.sample.X.shape != (posterior.nobs, count))
    ):
        raise ValueError("its parts differ in size")
    for factor in _factors(fit.model.encoder):
        if step := forbidden(factor.node):
            raise ValueError(f"its formula uses {step}, which is not allowed")


def read_fit(path: str | os.PathLike[str], functions: Mapping[str, Any] | None) -> Fit:
    """Open a fit, and put the user's own functions back into its formula."""
    try:
        fit = decode(*read_archive(path), SCHEMA)
        _check(fit)
    except (FileFormatError, FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise FileFormatError(
            f"{path} is truncated or damaged ({error}). Restore a copy, or fit and save again."
        ) from error

    own = [n for each in _factors(fit.model.encoder) for n in each.node.walk() if n.kind == "user"]
    for node in own:
        node.value = (functions or {}).get(node.name)
    if absent := list(dict.fromkeys(node.name for node in own if not callable(node.value))):
        raise ValueError(
            f"The formula calls {listing(absent)}, which a file cannot hold. Pass the same "
            f"function again: load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    return fit
