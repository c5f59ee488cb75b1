"""What the answer to a follow-up question says of a missing answer to the question before it.

Whoever gave a number of cigarettes is a smoker, if only smokers were asked.
"""

from typing import NamedTuple

import numpy as np

from groupshrink.support.aliases import Array

_UNANSWERED, _COMMONEST, _OTHER = range(3)
_TELLING = 5  # the rows that chance would have put into a cell, before its emptiness is a rule


class FollowUpQuestion(NamedTuple):
    """The kind of answer in each row, and which kinds each level of the first question allows."""

    kinds: Array
    allowed: Array  #: (level, kind)

    @classmethod
    def find(cls, levels: Array, answers: Array) -> "FollowUpQuestion | None":
        """Both have NaN where they are missing. It is None if the answers rule no level out."""
        distinct, counts = np.unique(answers[~np.isnan(answers)], return_counts=True)
        kinds = np.where(answers == distinct[counts.argmax()], _COMMONEST, _OTHER)
        kinds[np.isnan(answers)] = _UNANSWERED
        seen = ~np.isnan(levels)
        table = np.zeros((int(np.nanmax(levels)) + 1, 3))
        np.add.at(table, (levels[seen].astype(int), kinds[seen]), 1)
        allowed = (table > 0) | (
            np.outer(table.sum(axis=1), table.sum(axis=0)) < _TELLING * seen.sum()
        )
        # A level that was never asked has neither kind of answer, however rare the commonest is.
        allowed[(table[:, 1:].sum(axis=1) == 0) & ~allowed[:, _OTHER], _COMMONEST] = False
        allowed[:, _UNANSWERED] = True
        return None if allowed.all() else cls(kinds, allowed)

    def log_chances(
        self, rows: Array, levels: Array, candidates: Array, rng: np.random.Generator
    ) -> Array:
        """Return the log chance of each row's kind of answer, under each candidate level.

        The chances are drawn from these rows alone, since whoever skipped the first question is
        more likely to have skipped the next.
        """
        counts = np.ones(self.allowed.shape)
        np.add.at(counts, (levels.astype(int), self.kinds[rows]), 1)
        chances = rng.standard_gamma(counts) * self.allowed
        chances /= chances.sum(axis=1, keepdims=True)
        return np.log(np.maximum(chances, 1e-300))[candidates.astype(int), self.kinds[rows]]
