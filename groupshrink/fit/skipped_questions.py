"""Finds variables that are never observed at some level of another, as after a skipped question."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from groupshrink.design.frames import is_numeric
from groupshrink.fit.model import Model
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain
from groupshrink.support.notices import warn

_MOST_LEVELS = 20
_BY_CHANCE = 0.001  # the chance of any false alarm


def _factors(model: Model) -> Iterator[tuple[str, Array, list[object]]]:
    """Yield each variable with few values: its name, its codes, and those values."""
    assert model.missing is not None
    names = dict.fromkeys(name for term in model.layout.terms for name in term.variables)
    kept = {name for term in model.layout.terms if len(term.columns) for name in term.variables}
    columns = {name: model.observed(name) for name in names if name in kept}
    for name, column in (columns | model.missing.auxiliary).items():
        if column.ndim == 1:
            codes, levels = pd.factorize(column)
            if 1 < len(levels) <= _MOST_LEVELS:
                yield name, codes, list(levels)


def warn_of_skipped_questions(model: Model) -> None:
    """Warn where the imputed values would stand for people who had none to give."""
    assert model.missing is not None
    sample, factors = model.training("Imputation"), list(_factors(model))
    chances = len(model.missing.rows) * sum(len(levels) for _, _, levels in factors)
    # A person's rows are missing together, so each person counts once.
    people = np.ones(len(sample.y)) if sample.shares is None else sample.shares
    for name, rows in model.missing.rows.items():
        is_missing = np.isin(np.arange(len(people)), rows)
        for other, codes, levels in factors:
            sizes = np.bincount(codes + 1, people, len(levels) + 1)[1:]
            seen = np.bincount(codes + 1, ~is_missing, len(levels) + 1)[1:]
            unlikely = sizes * np.log(is_missing.mean()) < np.log(_BY_CHANCE / chances)
            if other != name and len(empty := np.flatnonzero((seen == 0) & unlikely)):
                count = int(np.isin(codes, empty).sum())
                _warn(model, name, other, [plain(levels[j]) for j in empty], count)
                break


def _warn(model: Model, name: str, other: str, levels: list[object], count: int) -> None:
    condition = f"{other} == {levels[0]!r}"
    if len(levels) > 1:
        condition = f"{other} %in% c({listing(levels, _MOST_LEVELS)})"
    remedy = f"set {name} to 0 in those rows"
    if model.formula and is_numeric(model.observed(name)):
        remedy = f"write ifelse({condition}, 0, {name}) in place of {name}"
    elif model.formula:
        remedy = f"write ifelse({condition}, 'not asked', as.character({name})) in place of {name}"
    warn(
        "never_observed",
        f"{name} is never observed where {condition} ({counted(count, 'row')}), so its values "
        f"there are extrapolated from other people, and the effects of {name} and {other} may be "
        f"far off. If the question did not apply to them, {remedy}. Otherwise leave those rows out "
        "with subset=.",
        [name, other],
    )
