"""One fold of a cross-validation: learn, fit, select and predict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Block
from groupshrink.design.usable_rows import is_constant
from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.diagnostics.run_length import fit_model
from groupshrink.families.links import IDENTITY
from groupshrink.fit.assembly import estimable, keeping, with_own_grades
from groupshrink.fit.model import Model
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.completing import completed, filled_sample
from groupshrink.imputation.drawing.chain import with_imputations
from groupshrink.prediction.expected import Expectation
from groupshrink.sampler.chains import Run
from groupshrink.selection.criteria import RULES
from groupshrink.selection.sparse import select
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly
from groupshrink.support.resources import one_blas_thread
from groupshrink.survival.point_curves import survival_of
from groupshrink.validation.scores import risk_by


class Fold(NamedTuple):
    """What a fold gave."""

    problem: str  #: why it could not be fitted, or could not learn its own design
    predictions: Array  #: (test row, method), or (test row, method, grade)
    risks: Array  #: (test row, method, time)
    ancillary: float = 1.0
    selected: Sequence[list[str]] = ()  #: by criterion; empty if it could not be fitted
    converged: bool = True
    unseen: int = 0


def _relearned(model: Model, test: Array) -> tuple[Model, Block, int]:
    encoder, sample, held_out, unseen = model.encoder.split(model.training("Folds"), test)
    if np.isnan(held_out.offset).any():
        raise ValueError("A term had no value for some of the test rows.")
    grouping = model.grouping.moved(model.layout, encoder.layout)
    return replace(model, encoder=encoder, sample=sample, grouping=grouping), held_out, unseen


def _borrowed(model: Model, test: Array) -> tuple[Model, Block, int]:
    """Use the whole sample's design, which has seen the test rows' predictors but no response."""
    sample = model.training("Folds")
    fold, held_out = sample.take(~test), sample.block(test)
    kept = ~is_constant(fold.X) if model.is_centred else np.asarray(fold.X.any(axis=0))
    kept[: int(model.layout.intercept)] = True
    return keeping(replace(model, sample=fold), kept), held_out._replace(X=held_out.X[:, kept]), 0


def _imputed_without(model: Model, test: Array, seed: int) -> Model:
    """Impute every missing value from the training rows, without the test rows' responses."""
    if model.missing is None:
        return model
    model.family.check_informative(model.training("Folds").take(~test), model.layout)
    model = with_imputations(model, np.random.default_rng(seed), test)
    return replace(completed(model, 0), missing=model.missing)


def _with_its_own_missing_values(fold: Model, whole: Model) -> Model:
    if whole.missing is None:
        return fold
    missing = whole.missing.take(np.isin(whole.training("Folds").rows, fold.training("Folds").rows))
    return replace(fold, missing=missing if missing.rows else None)


def _versions(fold: Model, whole: Model, test: Array, held_out: Block) -> Iterator[Block]:
    """Yield the test rows, as each imputation completes them."""
    if whole.missing is None or not (missing := whole.missing.take(test)).rows:
        yield held_out
        return
    rows = replace(
        whole.training("Folds").take(test), X=held_out.X, clusters=list(held_out.clusters)
    )
    for number in range(missing.count):
        filled = filled_sample(fold.encoder, rows, missing, missing.imputation(number))
        yield held_out._replace(X=filled.X, clusters=filled.clusters)


def _for_all_grades(probabilities: Array, fold: Model, whole: Model) -> Array:
    """Give each grade that a fold lacks the chance of half a row."""
    seen = [each in fold.family.outcomes for each in whole.family.outcomes]
    result = np.full(
        (*probabilities.shape[:2], len(seen)), 0.5 / fold.training("Folds").counts.sum()
    )
    result[..., seen] = probabilities
    return result / result.sum(axis=-1, keepdims=True)


def _block_means(fit: Fit, linear: LinearDraws, whole: Model, test: Array) -> Array:
    """Return the mean linear predictor of the training rows in each test row's stratum and period.

    An interaction with those moves all their rows by an amount that depends on the variables'
    origins. It differs from fold to fold, and the folds' rows meet in the risk sets.
    """
    sample, training = whole.training("Folds"), fit.model.training("Folds")
    blocks = np.asarray(whole.family.absorbed_blocks(sample)) + 1
    own, weights = (
        blocks[np.searchsorted(sample.rows, training.rows)],
        training.weights * training.counts,
    )
    values = linear.mean(training.block()) - training.offset
    sums, totals = (
        np.bincount(own, each, blocks.max() + 1) for each in (weights * values, weights)
    )
    return (sums / np.where(totals > 0, totals, 1))[blocks[test]]


def _overall_risks(model: Model, test: Array, times: Array) -> Array:
    """Give every test row, by every method, the training rows' observed risks."""
    training = model.training("Folds").take(~test)
    risks = [risk_by(training, min(each, training.follow_up.stop.max())).estimate for each in times]
    return np.tile(risks, (test.sum(), len(RULES) + 1, 1))


def _risks(
    fit: Fit,
    linears: list[LinearDraws],
    whole: Model,
    test: Array,
    versions: list[Block],
    times: Array,
) -> Array:
    """Predict the test rows' risks. Those of a stratum that the fold lacks get overall ones."""
    risks, known = _overall_risks(whole, test, times), np.ones(test.sum(), dtype=bool)
    if not len(times):
        return risks
    if (strata := whole.training("Folds").strata) is not None:
        places = {label: j for j, label in enumerate(fit.model.layout.strata)}
        strata = np.array([places.get(each, -1) for each in whole.layout.strata])[strata[test]]
        known = np.isin(strata, np.asarray(fit.model.training("Folds").strata))
    blocks = [each._replace(rows=slice(None), strata=strata).take(known) for each in versions]
    for j, linear in enumerate(linears if known.any() else []):
        risks[known, j] = 1 - np.mean([survival_of(fit, linear, e, times) for e in blocks], axis=0)
    return risks


def _without_predictors(model: Model, test: Array, times: Array, problem: str) -> Fold:
    """Predict the training rows' mean. Leaving the fold out would flatter the errors."""
    sample, family = model.training("Folds"), model.family
    y, offset, intercept = sample.y[~test], sample.offset[~test], np.zeros(1)
    weights, risks = (
        (sample.weights * sample.multipliers)[~test],
        _overall_risks(model, test, times),
    )
    if family.outcomes:
        totals = np.bincount(y.astype(int), weights, len(family.outcomes)) + 0.5
        return Fold(problem, np.tile(totals / totals.sum(), (test.sum(), len(RULES) + 1, 1)), risks)
    if family.link is IDENTITY:
        intercept = np.average(y - offset, weights=weights)
    elif family.has_intercept:  # half an event keeps it finite
        mean = (weights @ y + 0.5) / (weights.sum() + 1)
        intercept = family.link(mean) - np.log(np.average(np.exp(offset), weights=weights))
    mean = np.tile(family.link.inverse(intercept + sample.offset[test])[:, None], len(RULES) + 1)
    return Fold(problem, mean, risks, float(sample.y.std()) if family.noise else 1.0)


@one_blas_thread()
@quietly()
def run_fold(
    model: Model, test: Array, df: str, level: str, times: Array, run: Run, seed: int
) -> Fold:
    """Fit without the rows marked `test`, and predict them by each criterion."""
    try:
        problem, model = "", _imputed_without(model, test, seed)
    except ValueError as error:
        return _without_predictors(model, test, times, str(error))
    try:
        refit, held_out, unseen = _relearned(model, test)
    except ValueError as error:
        (refit, held_out, unseen), problem = _borrowed(model, test), str(error)
    try:
        model.family.check_informative(refit.training("Folds"), refit.layout)
        refit = with_own_grades(refit)
        kept = estimable(refit, any_aliased=True)
        refit, held_out = keeping(refit, kept), held_out._replace(X=held_out.X[:, kept])
        refit = _with_its_own_missing_values(refit, model)
        fit = fit_model(refit, run._replace(n_jobs=1, progress=False), seed)
    except ValueError as error:
        return _without_predictors(model, test, times, str(error))
    selections = [select(fit, criterion, df, level) for criterion in RULES]
    linears = [fit.posterior.linear, *(each.point for each in selections)]
    # Averaged over draws, one uncertain row's hazard can swamp every risk set that holds it.
    plug_in = model.family.is_partial
    versions = list(_versions(refit, model, test, held_out))
    predictors = [Expectation(refit.family, each, plug_in) for each in linears]
    means = np.stack([np.mean(list(map(each, versions)), axis=0) for each in predictors], axis=1)
    if model.family.is_partial and any(len(term.variables) > 1 for term in refit.layout.terms):
        means /= np.exp(np.column_stack([_block_means(fit, e, model, test) for e in linears]))
    if refit.family.outcomes != model.family.outcomes:
        means = _for_all_grades(means, refit, model)
    return Fold(
        problem,
        means,
        _risks(fit, linears, model, test, versions, times),
        float(fit.posterior.ancillary[0]),
        [each.selected for each in selections],
        not check_convergence(fit).problems,
        unseen,
    )
