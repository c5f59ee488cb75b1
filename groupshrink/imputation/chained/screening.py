"""The choice of an equation's predictors, where the rows cannot bear them all.

Leaving out a variable that predicts both the outcome and the imputed variable would credit its
part to the outcome, and so make a false association. Shrinking it would too. So an equation keeps,
all but unshrunk, the predictors of either: this is double selection.
"""

import numpy as np

from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

ROWS_PER_PREDICTOR = 3
_SHORTLIST = 30
_MOST_STEPS = 40


def _threshold(candidates: int) -> float:
    """Return the squared t statistic that about one useless candidate passes by chance."""
    return max(2.0, 2 * float(np.log(max(candidates, 1) / 4)))


def select(gram: Array, kept: int, targets: list[Array], rows: int, searched: int) -> Array:
    """Return the places of the columns that best predict each set of targets, by forward steps.

    The Gram matrix has the intercept first, and candidates from place `kept` up to the last set of
    targets. They were the best of `searched` columns.
    """
    centred = gram - np.outer(gram[0], gram[0]) / gram[0, 0]
    candidates = np.arange(kept, len(gram) - len(targets[-1]))
    room = min(_MOST_STEPS, max(rows // ROWS_PER_PREDICTOR - kept + 1, rows // 8))
    paths = [_forward(centred, candidates, each, rows, searched, room) for each in targets]
    # The paths take turns, so that neither uses up the room.
    in_turn = [path[step] for step in range(room) for path in paths if step < len(path)]
    return np.array(list(dict.fromkeys(in_turn))[:room], dtype=int)


def _forward(
    gram: Array, candidates: Array, targets: Array, rows: int, searched: int, room: int
) -> list[int]:
    if not len(candidates) or not len(targets):
        return []
    threshold = _threshold(searched * len(targets))
    floor = 1e-6 * gram.diagonal() + 1e-9
    left = gram.diagonal().copy()
    cross = gram[targets]
    directions = np.empty((room, len(gram)))
    path: list[int] = []
    for step in range(room):
        variances = np.where(left > floor, left, np.inf)
        shares = (cross[:, candidates] ** 2 / variances[targets, None]).max(axis=0)
        shares /= variances[candidates]
        share, best = shares.max(), int(candidates[shares.argmax()])
        if share * (rows - step - 2) <= threshold * max(1 - share, 0.0):
            break
        direction = (gram[best] - directions[:step, best] @ directions[:step]) / np.sqrt(left[best])
        directions[step] = direction
        left -= direction**2
        cross -= np.outer(direction[targets], direction)
        path.append(best)
    return path


def shortlists(matrix: Array, usable: Array, targets: Array) -> dict[int, Array]:
    """For each target column, return the usable columns most correlated with it."""
    weights = _inverse_lengths(matrix)[usable]
    most = min(_SHORTLIST, len(usable))
    found: dict[int, Array] = {}
    for part in blocks(len(targets), max(matrix.shape)):
        strength = np.abs(matrix[:, targets[part]].T @ matrix)[:, usable] * weights
        best = usable[np.argpartition(-strength, most - 1, axis=1)[:, :most]]
        found.update(zip(targets[part].tolist(), best, strict=True))
    return found


def leading_predictors(matrix: Array, usable: Array, target: int) -> list[int]:
    """Return the usable columns that predict a target together, by orthogonal matching pursuit."""
    weights = _inverse_lengths(matrix)[usable]
    residual = matrix[:, target]
    chosen: list[int] = []
    for step in range(min(_MOST_STEPS, len(matrix) // ROWS_PER_PREDICTOR)):
        gains = ((residual @ matrix)[usable] * weights) ** 2
        if gains.max() * (len(matrix) - step) <= _threshold(len(usable)) * (residual @ residual):
            break
        chosen.append(int(usable[gains.argmax()]))
        basis = matrix[:, [0, *chosen]]
        residual = residual - basis @ np.linalg.lstsq(basis, residual)[0]
    return chosen


def _inverse_lengths(matrix: Array) -> Array:
    return np.asarray(1 / np.sqrt(np.einsum("ij,ij->j", matrix, matrix) + 1e-9))
