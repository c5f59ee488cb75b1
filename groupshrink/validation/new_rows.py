"""Reads how new rows were sampled, as the fit read its own: weights, people and clusters."""

from typing import Any, NamedTuple

import numpy as np

from groupshrink.design.frames import Table
from groupshrink.design.records import RowOptions, Sample
from groupshrink.design.row_labels import RowLabels
from groupshrink.design.usable_rows import read_frequencies
from groupshrink.fit.model import GIVEN, Model
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.formula.cluster_labels import number_labels
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn

_CONSEQUENCES = {
    "sampling_weights": "the scores are unweighted, and describe these rows, not the population",
    "freq_weights": "each row counts once",
    "cluster": "the intervals take the rows as independent, and may be too narrow",
    "id": "the intervals take each row as another person, and may be too narrow",
}
_MANY, _TIMES_CHANCE = 0.1, 3


class NewRows(NamedTuple):
    """A value for every new row, which is NaN where it is missing."""

    labels: RowLabels
    frequencies: Array | None
    options: RowOptions  #: from which they were read


def _names(model: Model) -> dict[str, str]:
    """Return the column, or `GIVEN`, of each argument that the fit had."""
    robust, names = model.robust, {"freq_weights": model.freq_weights_name, "id": model.id_name}
    if robust:
        names["sampling_weights"] = robust.weights
        if robust.cluster not in ("(people)", "(matched sets)"):
            names["cluster"] = robust.cluster
    return {argument: name for argument, name in names.items() if name}


def read_new_rows(model: Model, table: Table, options: RowOptions) -> NewRows:
    """Read each argument that was given, or else the model's column. Warn of any that is absent."""
    for argument, name in _names(model).items():
        if getattr(options, argument) is not None:
            continue
        if name != GIVEN and name in table:
            column: dict[str, Any] = {argument: name}
            options = options._replace(**column)
        else:
            lack = "the new data give none" if name == GIVEN else f"the new data lack {name!r}"
            warn(
                "unknown_sampling",
                f"The model was fitted with {argument}=, but {lack}, so {_CONSEQUENCES[argument]}. "
                f"Pass {argument}= to validate() too.",
                [] if name == GIVEN else [name],
            )
    frequencies = read_frequencies(table, options.freq_weights)
    return NewRows(RowLabels.read(table, options, number_labels), frequencies, options)


def fingerprint_weights(model: Model, columns: Array | None) -> Array:
    """Return weights under which two different rows of the design all but never sum alike."""
    weights = np.random.default_rng(0).uniform(1, 2, len(model.layout.names))
    return weights if columns is None else weights * columns


def _fingerprints(design: Array, y: Array) -> Array:
    last = y.reshape(len(y), -1)[:, -2:]  # a start may be infinite
    response = last @ np.sqrt([2, 3])[: last.shape[1]]
    return design.astype(np.float32) + 1j * response.astype(np.float32)


@or_without_rows(lambda *_: 0)
def count_training_rows(fit: Fit, sample: Sample, design: Array, weights: Array) -> int:
    """Count the rows that the fit has seen, if they are too many for chance.

    `design` is the new rows' design times the `fingerprint_weights`. Where many rows are alike, as
    with factors alone, only the whole training sample can be recognised.
    """
    training = fit.model.training("Comparing rows")
    old, new = _fingerprints(training.X @ weights, training.y), _fingerprints(design, sample.y)
    if np.array_equal(np.sort(old), np.sort(new)):
        return len(new)
    # A new row has a twin among the training rows about as often as one of those does.
    repeats, count = np.unique(old, return_counts=True)[1], int(np.isin(new, old).sum())
    by_chance = repeats[repeats > 1].sum() / len(old)
    return count if count > (_MANY + _TIMES_CHANCE * by_chance) * len(new) else 0
