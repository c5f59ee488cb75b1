"""Draws one variable's missing values, given all else.

The candidates come from a regression on the other predictors, and one is chosen in proportion to
the likelihood of its row. With the present value among them, that is conditional importance
sampling, which leaves the posterior as it is however few the candidates are.
"""

import numpy as np
from scipy.sparse import csr_array

from groupshrink.design.records import INTERCEPT
from groupshrink.fit.model import Model
from groupshrink.imputation.drawing.cluster_means import ClusterMeans
from groupshrink.imputation.drawing.coding import Levels, Numbers
from groupshrink.imputation.drawing.follow_up_questions import FollowUpQuestion
from groupshrink.imputation.drawing.parameters import Parameters
from groupshrink.imputation.drawing.predictors import Predictors
from groupshrink.imputation.drawing.proposals import choose_proposal
from groupshrink.imputation.drawing.regression import Regressors
from groupshrink.imputation.drawing.table import dense_regressors
from groupshrink.imputation.drawing.units import coarser, find_units
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

# More candidates reach a long tail sooner, and cost little while the missing values are few.
_FEWEST_CANDIDATES, _MOST_CANDIDATES, _AFFORDABLE = 20, 100, 20_000
_FIRST_ROUNDS = 4


class Update:
    """The step for one variable. A *unit* is a row, or a cluster in which it is constant."""

    def __init__(
        self, model: Model, predictors: Predictors, name: str, clusterings: list[Array]
    ) -> None:
        self._name, self._predictors, self._coding = name, predictors, predictors.codings[name]
        self._sample, self._random = model.training("Imputation"), model.layout.random
        self._rows, table = predictors.rows[name], predictors.table
        observed = self._coding.values.copy()
        observed[self._rows] = np.nan
        self._fitted, excluded = table.training, [name]
        if name in predictors.conditional:
            self._fitted = table.training & self._rows_that_read_it()
            # It says nothing of itself among those who were not asked.
            gates = (each for each in predictors.partners(name) if each in predictors.rows)
            excluded += [each for each in gates if isinstance(predictors.codings[each], Levels)]
        if not np.any(self._fitted & ~np.isnan(observed)):
            raise ValueError(
                f"{name!r} is not observed in any row that it could be imputed from. In a "
                "cross-validation, use other folds; otherwise take it out of the model."
            )
        self._observed, self._round = ~np.isnan(observed), 0
        self._questions = self._follow_up_questions(observed)
        self._units = find_units(self._sample, observed, clusterings)
        #: A row of each unit that has no observed value, and which of them each of `_rows` is in.
        self._wanted, self._unit_of = self._rows, np.arange(len(self._rows))
        count = int(self._fitted.sum())
        if self._units:
            self._share_within_units(observed)
            clusterings, count = coarser(self._units, clusterings), self._units.averaging.shape[0]
        features = self._coding.features(
            np.nan_to_num(self._coding.values, nan=np.nanmax(observed))
        )
        self._columns = table.choose(table.columns_of(excluded), features, self._fitted, count)
        is_curved = table.is_curved[self._columns[1:]]
        # A mean over periods of follow-up would tell who survived.
        averaged = clusterings if self._units or self._sample.shares is None else []
        self._cluster_means = ClusterMeans(self._regressors()[0], is_curved, averaged)
        is_curved = np.append(is_curved, np.zeros(self._cluster_means.count, dtype=bool))
        self._proposal = choose_proposal(self._coding, is_curved, clusterings)
        affordable = _AFFORDABLE // sum(map(len, predictors.rows.values()))
        self._count, self._stays_in_range = _FEWEST_CANDIDATES, False
        if isinstance(self._coding, Numbers):
            self._count = min(max(affordable, _FEWEST_CANDIDATES), _MOST_CANDIDATES)

    def _rows_that_read_it(self) -> Array:
        rows = np.arange(len(self._coding.values))
        columns, slopes = self._predictors.encode(self._name, rows, np.full(len(rows), np.nan))
        is_read = np.isnan(np.hstack([columns, *slopes])).any(axis=1)
        return is_read & ~np.isnan(self._coding.values)

    def _follow_up_questions(self, observed: Array) -> list[FollowUpQuestion]:
        predictors, found = self._predictors, []
        for name in predictors.partners(self._name) if isinstance(self._coding, Levels) else []:
            if name in predictors.conditional and name in predictors.codings:
                answers = np.where(
                    predictors.observed(name).isna(), np.nan, predictors.codings[name].values
                )
                found.append(FollowUpQuestion.find(observed, answers))
        return [each for each in found if each]

    def _share_within_units(self, observed: Array) -> None:
        """Give all the rows of a unit one value, which is the observed one if there is any."""
        assert self._units is not None
        codes, values = self._units.codes, self._coding.values
        order = np.lexsort([np.isnan(values), np.isnan(observed), codes])
        self._leaders = order[np.unique(codes[order], return_index=True)[1]]
        leaders = self._leaders[codes[self._rows]]
        self._predictors.store(self._name, self._rows, values[leaders])
        self._rows = self._rows[np.isnan(observed[leaders])]
        self._wanted, self._unit_of = np.unique(
            self._leaders[codes[self._rows]], return_inverse=True
        )
        self._summing = csr_array(
            (np.ones(len(self._rows)), (self._unit_of, np.arange(len(self._rows)))),
            (len(self._wanted), len(self._rows)),
        )

    def _by_unit(self, by_row: Array) -> Array:
        return (self._summing @ by_row.T).T if self._units else by_row

    def _regressors(self) -> tuple[Regressors, Array, Array]:
        """Return the regressors and the values of every unit, and the places of the wanted ones."""
        table, values = self._predictors.table, self._coding.values
        fitted = self._fitted
        # Where nothing was observed, a regression on the first, arbitrary values would stay there.
        if self._round <= _FIRST_ROUNDS:
            fitted = fitted & self._observed
        if not self._units:
            return table.regressors(self._columns, fitted), values, self._wanted
        codes, averaging, _ = self._units
        means = averaging @ table.matrix[:, self._columns]
        # Clusters' means vary less than rows do.
        sds = means[:, 1:].std(axis=0)
        means[:, 1:] = (means[:, 1:] - means[:, 1:].mean(axis=0)) / np.where(
            sds > 1e-6, sds, np.inf
        )
        fitted = np.bincount(codes, fitted) > 0
        return dense_regressors(means, fitted), values[self._leaders], codes[self._wanted]

    def _changes(self, candidates: Array, parameters: Parameters) -> Array:
        """Return how each row's linear predictor would change, as (candidate, row)."""
        predictors, rows, name = self._predictors, self._rows, self._name
        if name in predictors.auxiliary:
            every = predictors.table.columns_of(predictors.auxiliary)
            own = np.isin(every, predictors.table.columns_of([name]))
            parts = (
                self._coding.features(candidates) @ parameters.slopes[predictors.X.shape[1] :][own]
            )
            return parts - parts[0]
        own, changes = predictors.design_columns(name), np.empty(candidates.shape)
        present = predictors.X[np.ix_(rows, own)]
        for part in blocks(len(candidates), 4 * len(rows) * max(1, len(own))):
            count = part.stop - part.start
            columns, slopes = predictors.encode(
                name, np.tile(rows, count), candidates[part].ravel()
            )
            steps = columns.reshape(count, *present.shape) - present
            changes[part] = parameters.changes(rows, own, steps)
            for number, new in enumerate(slopes):
                effects = parameters.effects[number][self._sample.clusters[number].codes[rows]]
                moved = new.reshape(count, *effects.shape) - predictors.slopes[number][rows]
                changes[part] += np.vecdot(moved, effects)
        return changes

    def _candidates(self, parameters: Parameters, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return each unit's candidates, its present value first, and each row's `_changes`."""
        coding, present = self._coding, self._coding.values[self._wanted]
        regressors, values, wanted = self._regressors()
        regressors = self._cluster_means.added_to(regressors)
        drawn = self._proposal.draw(regressors, values, wanted, self._count - 1, rng)
        if self._stays_in_range and isinstance(coding, Numbers):
            drawn[(drawn < coding.low) | (drawn > coding.high)] = np.nan
        is_possible = np.vstack([np.ones(len(present), dtype=bool), ~np.isnan(drawn)])
        candidates = np.where(is_possible, np.vstack([present, drawn]), present)
        try:
            changes = self._changes(candidates[:, self._unit_of], parameters)
        except ValueError:  # the formula takes no values beyond those that it learned from
            if self._stays_in_range:
                raise
            self._stays_in_range = True
            return self._candidates(parameters, rng)
        changes[~is_possible[:, self._unit_of]] = np.nan
        return candidates, changes

    def _trade_with_intercepts(self, changes: Array, parameters: Parameters) -> tuple[Array, Array]:
        """Let each cluster's random intercept make up for most of a change in its variable.

        Given that intercept, the rows of a large cluster would hardly let the variable move.
        Returns what each intercept loses, and the log of its prior's ratio.
        """
        assert self._units is not None and self._units.factor is not None
        number, sizes = self._units.factor, np.bincount(self._unit_of)
        place = self._random[number].columns.index(INTERCEPT)
        precision = parameters.precisions[number][place]
        effects = parameters.effects[number][self._sample.clusters[number].codes[self._wanted]]
        shifts = self._by_unit(changes) / (sizes + precision[place] / parameters.information)
        return shifts, shifts * (effects @ precision) - shifts**2 * precision[place] / 2

    @np.errstate(all="ignore")  # a wild candidate may overflow, and is then not chosen
    def __call__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        """Draw the missing values afresh."""
        if not len(rows := self._rows):
            return
        self._round += 1
        candidates, changes = self._candidates(parameters, rng)
        scores, factor = rng.gumbel(size=candidates.shape), self._units and self._units.factor
        if trades := factor is not None and INTERCEPT in self._random[factor].columns:
            shifts, log_priors = self._trade_with_intercepts(changes, parameters)
            changes, scores = changes - shifts[:, self._unit_of], scores + log_priors
        scores += self._by_unit(parameters.log_likelihood(rows, changes))
        for each in self._questions:
            scores += each.log_chances(self._wanted, candidates[0], candidates, rng)
        chosen = np.argmax(np.where(np.isfinite(scores), scores, -np.inf), axis=0)

        units = np.arange(len(chosen))
        if trades and factor is not None:
            levels = self._sample.clusters[factor].codes[self._wanted]
            place = self._random[factor].columns.index(INTERCEPT)
            parameters.effects[factor][levels, place] -= shifts[chosen, units]
        parameters.move(rows, changes[chosen[self._unit_of], np.arange(len(rows))])
        self._predictors.store(self._name, rows, candidates[chosen, units][self._unit_of])
