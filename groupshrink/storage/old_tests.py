"""The tests of fits from older formats, where today's code could not make them from the file.

Each is handed on as a fit's `KnownTests`, so that no other module knows of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from groupshrink.fit.absorption import absorbed_columns
from groupshrink.fit.assembly import keeping
from groupshrink.fit.kept import ColumnSet, GroupTest, KnownTests
from groupshrink.fit.margins import regress
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import least_squares_margins, within_blocks
from groupshrink.fit.working.linearisation import working_model
from groupshrink.significance.averaging import averaged_tests
from groupshrink.significance.computation import compute_tests
from groupshrink.significance.draws import draws_wanted
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.methods import (
    LIKELIHOOD_RATIO,
    NOT_TESTED,
    POOLED,
    WALD,
    choose_method,
    method_without_rows,
)
from groupshrink.significance.tested_sets import column_sets, level_sets
from groupshrink.storage.consistency import check_test_columns
from groupshrink.storage.fields import require
from groupshrink.storage.plausibility import check_pvalues
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced
from groupshrink.support.resources import one_blas_thread


@dataclass(frozen=True, kw_only=True)
class _OnDemand(KnownTests):
    """Tests that are made when they are asked for, from a fit that is kept for that alone."""

    source: Fit
    made: dict[tuple[ColumnSet, ...], list[GroupTest]] = field(default_factory=dict)

    def find(self, sets: tuple[ColumnSet, ...]) -> Sequence[GroupTest | None]:
        if sets not in self.made:
            with one_blas_thread():
                self.made[sets] = self._make([np.array(each) for each in sets]) if sets else []
        return self.made[sets]

    def _make(self, groups: list[Array]) -> list[GroupTest]:
        raise NotImplementedError


class PooledTests(_OnDemand):
    """Format 3 kept the working model of each imputation, even without the rows."""

    def _make(self, groups: list[Array]) -> list[GroupTest]:
        return compute_tests(self.source, groups, POOLED)


class TestsOfRelease2(_OnDemand):
    """The tests as 0.2 made them, for a file with no rows from which to correct them."""

    def _make(self, groups: list[Array]) -> list[GroupTest]:
        fit = self.source
        if (integrated := fit.working.integrated) is not None:
            # It paired evenly spaced draws of the prior variances with those of the covariance.
            variances, drawn = fit.posterior.variances, integrated.roots[1:]
            chosen = evenly_spaced(len(variances), draws_wanted(fit))
            count = len(chosen)
            # A test takes so many neighbouring draws for each covariance, here all alike.
            variances = variances[chosen].repeat(max(1, draws_wanted(fit) // count), axis=0)
            integrated = replace(
                integrated,
                roots=integrated.roots[np.append(0, 1 + np.arange(count) * len(drawn) // count)],
                draws=chosen,
                positions=(np.arange(count) + 0.5) / count,
                probabilities=np.full(count, 1 / count),
            )
            fit = replace(
                fit,
                posterior=replace(fit.posterior, variances=variances),
                working=replace(fit.working, integrated=integrated),
            )
        nulls = [Hypothesis(each) for each in groups]
        return averaged_tests(fit, nulls, method_without_rows(fit))


class EstimableTests(_OnDemand):
    """Release 0.2 fitted Cox models with columns that their strata absorb. These leave them out."""

    def _make(self, groups: list[Array]) -> list[GroupTest]:
        restated, kept = _without_absorbed_columns(self.source)
        sets = [(kept.cumsum() - 1)[columns[kept[columns]]] for columns in groups]
        found = iter(compute_tests(restated, [e for e in sets if len(e)], choose_method(restated)))
        return [next(found) if len(each) else GroupTest(0, np.nan, NOT_TESTED) for each in sets]


@remembered
def _without_absorbed_columns(fit: Fit) -> tuple[Fit, Array]:
    """Restate a Cox fit of 0.2 in the columns that can be estimated, and mark those."""
    model, posterior, sample = fit.model, fit.posterior, fit.model.training("Testing")
    blocks = model.family.absorbed_blocks(sample)
    assert blocks is not None
    kept = ~absorbed_columns(model, np.ones(len(posterior.mean), dtype=bool), blocks)
    X, restating = within_blocks(model, sample.X), np.eye(len(kept))[:, kept]
    restating[~kept] = regress(X[:, ~kept], X[:, kept], sample.counts, centred=True)[0].T
    model = keeping(model, kept)
    posterior = replace(
        posterior,
        penalized=posterior.penalized[kept],
        params=posterior.params @ restating,
        mean=posterior.mean @ restating,
        variances=posterior.variances[:, kept[posterior.penalized]],
        center=posterior.center[kept],
        column_sds=posterior.column_sds[kept],
        margins=least_squares_margins(model),
    )
    return Fit(model, posterior, fit.warmup, fit.seed, working_model(model, posterior)), kept


@one_blas_thread()
def stored_ratios(fit: Fit, pvalues: dict[str, Array]) -> KnownTests:
    """Read the p-values that format 3 kept without the rows, by level or by a list of columns."""
    levels = {f"level {name}": name for name in (*fit.model.grouping.levels, "term", "coef")}
    batches = {}
    for name, stored in pvalues.items():
        if name in levels:
            sets = level_sets(fit, levels[name])
        else:
            sets = column_sets([np.array(name.split()[1:], dtype=int)])
        require(len(stored) == len(sets), "its p-values do not match its groups")
        check_test_columns(fit, sets)
        check_pvalues(stored)
        # It did not name their methods, but those that were refined differ from the Wald test's.
        tests = compute_tests(fit, [np.array(each) for each in sets], WALD) if sets else []
        batches[sets] = [
            test
            if np.isclose(test.pvalue, pvalue, rtol=1e-7, atol=0, equal_nan=True)
            else test._replace(pvalue=pvalue, method=LIKELIHOOD_RATIO)
            for test, pvalue in zip(tests, stored.tolist(), strict=True)
        ]
    return KnownTests(batches)
