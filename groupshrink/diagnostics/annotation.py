"""Finds estimates that owe their size to the number of groups that list them.

A column's prior variance is the product of the scales of all its groups, so a gene in thirty sets
has a far heavier tail than a gene in one.
"""

import numpy as np
from scipy.special import expit

from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice

_FEWEST_MORE, _TIMES_MORE = 4, 3  # groups than its rival has
_NOTABLE = 1.0  # an estimate, in standard errors
_MOST_CHECKED, _MOST_DESCRIBED = 20, 3
_NEIGHBOURS = 0.5  # the correlation from which two columns compete for one effect
_FAIR = 0.75  # the least that a rival should keep, of the share that the data give it
_CLEAR_PREFERENCE = np.log(20)  # a likelihood ratio


def _group_counts(fit: Fit) -> Array:
    counts = np.zeros(len(fit.posterior.mean), dtype=int)
    for groups in fit.model.grouping.levels.values():
        for columns in groups.values():
            counts[columns] += len(columns) > 1
    return counts[fit.posterior.penalized]


def _best_rival(unit: Array, sizes: Array, scores: Array, column: int, rivals: Array) -> int | None:
    """Return the best rival, if the column has more of their effect than the data give it.

    `unit` has columns of length 1, `sizes` their estimates, and `scores` their products with the
    residuals, all in standard errors.
    """
    correlations = unit[:, column] @ unit[:, rivals]
    # Each one's z if it alone had to explain what the two explain now.
    own = scores[column] + sizes[column] + correlations * sizes[rivals]
    theirs = scores[rivals] + sizes[rivals] + correlations * sizes[column]
    log_odds = (own**2 - theirs**2) / 2
    kept = np.abs(sizes[rivals]) / (abs(sizes[column]) + np.abs(sizes[rivals]))
    is_unfair = kept < _FAIR * expit(-log_odds)
    is_unfair &= (np.abs(correlations) >= _NEIGHBOURS) & (log_odds < _CLEAR_PREFERENCE)
    if not is_unfair.any():
        return None
    return int(rivals[np.argmax(np.where(is_unfair, np.abs(theirs), -1))])


def decided_by_annotation(fit: Fit) -> list[Notice]:
    """Warn of columns that many groups list, and that take a correlated column's effect."""
    posterior, counts = fit.posterior.on_residuals, _group_counts(fit)
    if not len(counts) or np.ptp(counts) < _FEWEST_MORE:
        return []
    working, penalized = fit.working, posterior.penalized
    whole = working.integrated.roots[0] if working.integrated else working.with_target
    rows = whole[posterior.free_count :] / np.sqrt(posterior.sigma2_mean * working.tempered_by)
    columns = rows[:, :-1][:, penalized]
    lengths = np.linalg.norm(columns, axis=0)
    unit, sizes = columns / lengths, posterior.mean[penalized] * lengths
    scores = (rows[:, -1] - unit @ sizes) @ unit

    names, pairs = np.array(fit.model.layout.names, dtype=object)[penalized], []
    for j in np.argsort(-np.abs(sizes))[:_MOST_CHECKED].tolist():
        rivals = np.flatnonzero(counts <= min(counts[j] - _FEWEST_MORE, counts[j] / _TIMES_MORE))
        if (
            abs(sizes[j]) > _NOTABLE
            and (k := _best_rival(unit, sizes, scores, j, rivals)) is not None
        ):
            pairs.append((j, k))
    if not pairs:
        return []
    described = [
        f"{names[j]!r}, in {counts[j]} groups, takes from the correlated {names[k]!r}, in "
        f"{counts[k]}, though the data do not clearly prefer it"
        for j, k in pairs[:_MOST_DESCRIBED]
    ]
    if len(pairs) > _MOST_DESCRIBED:
        described.append(f"there are {len(pairs) - _MOST_DESCRIBED} more such pairs")
    message = (
        "Some estimates are large partly because many groups list them, which the prior rewards: "
        f"{'; '.join(described)}. Before you credit one of them, or its groups, compare a fit "
        "without groups=."
    )
    return [Notice("annotation_decides", message, tuple(dict.fromkeys(names[np.ravel(pairs)])))]
