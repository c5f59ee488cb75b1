"""What a saved fit holds.

The fields of the records below are the file format. To change one, raise the format
version, migrate older files as they are read, and add a fixture.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from groupshrink.arrays import ArrayEncoder
from groupshrink.design import Encoder, Layout, Sample, Term
from groupshrink.effects import Profile
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Coding, Factor
from groupshrink.formula.parser import Formula
from groupshrink.formula.tree import Node, forbidden
from groupshrink.frames import take
from groupshrink.groups import Grouping
from groupshrink.messages import listing
from groupshrink.model import GroupShrink
from groupshrink.posterior import Posterior
from groupshrink.results import GroupShrinkResults
from groupshrink.specification import Prior, Specification
from groupshrink.storage.archive import FileFormatError, read_archive, write_archive
from groupshrink.storage.codec import Writer, decode


@dataclass(frozen=True)
class Fit:
    """The root of a file."""

    encoder: Encoder
    specification: Specification
    sample: Sample | None
    posterior: Posterior
    profiles: dict[str, Profile]
    warmup: int
    seed: int


_RECORDS: dict[str, type] = {
    each.__name__: each
    for each in (
        *(Fit, Specification, Prior, Grouping, Posterior, Profile, Sample, Layout, Term),
        *(ArrayEncoder, FormulaEncoder, Formula, Factor, Coding, Node),
    )
}


def _factors(encoder: Encoder) -> list[Factor]:
    return encoder.formula.factors if isinstance(encoder, FormulaEncoder) else []


def _without_functions(node: Node) -> Node:
    return replace(
        node,
        args=[_without_functions(each) for each in node.args],
        keywords={name: _without_functions(each) for name, each in node.keywords.items()},
        value=None if node.kind == "user" else node.value,
    )


def save(results: GroupShrinkResults, path: str | os.PathLike[str], remove_data: bool) -> None:
    """Write a fit, without the user's functions and without rows that it did not use."""
    model = results.model
    encoder, sample = model._encoder, None if remove_data else model._sample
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
    fit = Fit(
        encoder, model._specification, sample, results._posterior, results._profiles,
        results._warmup, results.seed,
    )  # fmt: skip
    writer = Writer(_RECORDS)
    write_archive(path, writer.encode(fit), writer.arrays)


def _check(fit: Fit) -> None:
    """Refuse parts that do not belong together, and steps that no saved formula may take."""
    posterior, layout = fit.posterior, fit.encoder.layout
    chains, draws, count = posterior.params.shape
    by_column = (layout.names, layout.labels, posterior.mean, posterior.center, posterior.root.T)
    by_draw = (posterior.sigma2, posterior.tau, posterior.level)
    if (
        any(len(each) != count for each in by_column)
        or any(each.shape != (chains, draws) for each in by_draw)
        or not np.array_equal(posterior.penalized, fit.specification.grouping.penalized)
        or (fit.sample is not None and fit.sample.X.shape != (posterior.nobs, count))
    ):
        raise ValueError("its parts differ in size")
    for factor in _factors(fit.encoder):
        if step := forbidden(factor.node):
            raise ValueError(f"its formula uses {step}, which is not allowed")


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> GroupShrinkResults:
    """Open a fit written by `GroupShrinkResults.save`. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict, optional
        Your own functions that the formula calls, by the names that it calls them.

    Returns
    -------
    GroupShrinkResults
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise TypeError("functions must be a dict such as {'dose': dose}.")
    try:
        fit = decode(*read_archive(path), _RECORDS)
        _check(fit)
    except (FileFormatError, FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise FileFormatError(
            f"{path} is truncated or damaged ({error}). Restore a copy, or fit and save again."
        ) from error

    own = [n for each in _factors(fit.encoder) for n in each.node.walk() if n.kind == "user"]
    for node in own:
        node.value = (functions or {}).get(node.name)
    if absent := list(dict.fromkeys(node.name for node in own if not callable(node.value))):
        raise ValueError(
            f"The formula calls {listing(absent)}, which a file cannot hold. Pass the same "
            f"function again: load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    model = GroupShrink._from_parts(fit.encoder, fit.sample, fit.specification)
    results = GroupShrinkResults(model, fit.posterior, fit.warmup, fit.seed)
    results._profiles = fit.profiles
    return results
