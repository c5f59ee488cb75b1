"""Cross-validation of the whole analysis."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed

from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.formula.cluster_labels import Numbering, find_labels
from groupshrink.imputation.completing import design_with_missing
from groupshrink.sampler.chains import Run
from groupshrink.selection.criteria import RULES
from groupshrink.selection.degrees import ESTIMATORS
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, check_count, counted
from groupshrink.support.notices import Notice, collecting, warn
from groupshrink.support.resources import check_memory, progress_bar, workers
from groupshrink.validation.folds import Fold, run_fold

_METHODS = ["posterior mean", *RULES]
_MOST_PIECES = 20_000


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """The result of `GroupShrink.cross_validate`.

    Attributes
    ----------
    errors : pandas.DataFrame
        For the posterior mean and each criterion: ``mse``, the mean squared test error
        (times the weights, if any); ``se``, its standard error over rows; ``ratio``, ``mse``
        over the posterior mean's; and ``groups``, the mean number of groups in the model,
        unpenalised ones included. Families other than the Gaussian have the mean ``deviance``
        in place of ``mse``; binomial adds ``auc``, and Cox and ordinal ``concordance``.
    frequency : pandas.DataFrame
        The share of folds in which each criterion selected each group.
    predictions : pandas.DataFrame
        Each row's held-out predictions, for one repeat after another. Random folds deal the
        repeats of `freq_weights` separately, so such a row appears several times. Graded
        outcomes have a column for each method and grade.
    """

    errors: pd.DataFrame
    frequency: pd.DataFrame
    predictions: pd.DataFrame
    _model: Model = field(compare=False)
    _scheme: str = field(compare=False)  #: how the rows were dealt, in words
    _warnings: list[Notice] = field(compare=False)

    def __repr__(self) -> str:
        errors = self.errors.to_string(
            float_format="{:.6g}".format, formatters={"ratio": "{:.3f}".format}
        )
        frequency, some = self.frequency, ""
        if len(frequency) > 30:
            some = f" (the 30 most frequent of {len(frequency):,})"
            frequency = frequency.loc[frequency.sum(axis=1).nlargest(30).index]
        shares = frequency.to_string(float_format="{:.2f}".format, index_names=False)
        return f"Test error\n{errors}\n\nShare of folds that select each group{some}\n{shares}"


def _deal(model: Model, folds: Any, repeats: int, rng: np.random.Generator) -> list[Array]:
    """Return, for each repeat, the fold of each row."""
    check_count("repeats", repeats, 1)
    sample = model.training("Cross-validation")
    units, noun = np.arange(len(sample.y)), "rows"
    if sample.sampling and sample.sampling.clusters is not None:
        units, noun = np.unique(sample.sampling.clusters, return_inverse=True)[1], "clusters"
    elif model.family.response is Response.MATCHED:
        units, noun = np.unique(np.asarray(sample.strata), return_inverse=True)[1], "matched sets"
    elif sample.ids is not None:
        units, noun = sample.ids, "people"
    count = units.max() + 1
    if np.ndim(folds) == 0 and not isinstance(folds, str):
        if check_count("folds", folds, 2) > count:
            raise ValueError(f"folds={folds} is more than the {count} {noun}.")
        return [(rng.permutation(count) % folds)[units] for _ in range(repeats)]
    labels = model.per_row(folds, "folds")
    codes = pd.factorize(labels)[0]
    if codes.min() >= 0:  # 7 and "7" are one fold, as they are one cluster
        codes = pd.factorize(Numbering("folds", find_labels([labels]))([labels]))[0]
    if codes.min() < 0 or codes.max() < 1 or repeats > 1:
        raise ValueError("Labels in folds need two values or more, none missing, and repeats=1.")
    if np.unique([units, codes], axis=1).shape[1] > count:
        raise ValueError(f"Labels in folds must keep each of the {noun} whole.")
    return [codes]


def _unrepeated(model: Model) -> Model:
    """Split each repeated row, into single ones if there is room, to be dealt separately.

    Dealt whole, the rows of a table of counts would give each fold outcomes of its own.
    """
    sample = model.training("Cross-validation")
    is_clustered = sample.sampling is not None and sample.sampling.clusters is not None
    if sample.frequencies is None or sample.ids is not None or is_clustered:
        return model
    counts = sample.frequencies.astype(np.int64)
    pieces = np.minimum(counts, max(10, _MOST_PIECES // len(counts)))
    rows = np.repeat(np.arange(len(counts)), pieces)
    turn = np.arange(len(rows)) - (pieces.cumsum() - pieces)[rows]
    shares = (counts[rows] + turn) // pieces[rows]
    return replace(model, sample=replace(sample.take(rows), frequencies=shares.astype(float)))


def _report(folds: list[Fold]) -> None:
    """Warn of what went amiss in the folds, and refuse a run in which none could be fitted."""
    failures = [each.problem for each in folds if not each.selected]
    if len(failures) == len(folds):
        raise ValueError(f"Every cross-validation fold failed. {failures[0]}")
    if failures:
        warn(
            "failed_folds",
            f"{len(failures)} of {len(folds)} folds could not be fitted, so every method predicts "
            f"their rows by the other rows' mean. {failures[0]}",
        )
    fitted = [each for each in folds if each.selected]
    if borrowed := [each.problem for each in fitted if each.problem]:
        warn(
            "failed_folds",
            f"{len(borrowed)} of {len(folds)} folds could not learn the formula from their own "
            f"rows, and used the knots and levels of all the rows. {borrowed[0]}",
        )
    if failed := sum(not each.converged for each in fitted):
        warn(
            "not_converged",
            f"{failed} of {len(folds)} folds did not converge. Raise draws= and warmup=.",
        )
    if unseen := sum(each.unseen for each in fitted):
        warn(
            "unseen_levels",
            f"In {counted(unseen, 'test row')}, a level was absent from the training rows. Such a "
            "level is given the average effect of the others.",
        )


def _errors(
    model: Model, deals: list[Array], predictions: Array, ancillary: Array, is_random: bool
) -> dict[str, Array]:
    """Score predictions, given as (repeat, row, method), by the family's measures."""
    sample, family = model.training("Cross-validation"), model.family
    losses, counts = np.zeros((2, *predictions.shape[1:3]))
    ranked = np.zeros((2, predictions.shape[2], 2))
    for deal, predicted, own in zip(deals, predictions, ancillary, strict=True):
        members = (
            [deal == fold for fold in np.unique(deal)] if family.ranking_name and is_random else []
        )
        folds = [(each, sample.take(each)) for each in members]
        for j, mean in enumerate(predicted.swapaxes(0, 1)):
            loss, count = family.losses(sample, mean, own)
            losses[:, j] += loss * count
            counts[:, j] += count
            for each, part in folds:
                ranked[0, j] += family.ranked_pairs(part, mean[each])
            if not ranked[0, j, 1]:
                ranked[1, j] += family.ranked_pairs(sample, mean)
    mean = losses.sum(axis=0) / counts.sum(axis=0)
    squares = np.sum((losses - mean * counts) ** 2 / np.maximum(counts, 1), axis=0)
    error = np.sqrt(squares / counts.sum(axis=0) / max(1, counts[:, 0].sum() / len(deals) - 1))
    errors = {family.loss_name: mean, "se": error, "ratio": mean / mean[0]}
    if family.ranking_name:
        # Random folds are alike, so pairs within them avoid the bias that their intercepts bring.
        # Given folds, such as patients, differ, and telling them apart is part of the task.
        ordered, pairs = (ranked[0] if ranked[0, 0, 1] else ranked[1]).T
        errors[family.ranking_name] = ordered / np.where(pairs > 0, pairs, np.nan)
    return errors


def cross_validate(
    model: Model, folds: Any, repeats: int, df: str, level: str | None, run: Run, seed: int
) -> CrossValidation:
    """Refit the model without each fold in turn, and score the predictions for that fold."""
    check_choice("df", df, ESTIMATORS)
    if model.missing and model.missing.are_given:
        raise ValueError(
            "Completed frames were imputed with every row's response, so held-out rows would seem "
            "easier to predict than they are. Pass the data with missing values, and "
            "missing='impute'."
        )
    given, original = np.ndim(folds) > 0 or isinstance(folds, str), model
    model = model if given else _unrepeated(model)
    level, rng = model.grouping.level_name(level), np.random.default_rng(seed)
    deals = _deal(model, folds, repeats, rng)
    done, predictions, ancillary = _run_folds(model, deals, df, level, run, rng)
    with collecting() as found:
        _report(done)
    groups = model.grouping.groups(level, model.layout)
    names = pd.Index([group.name for group in groups], name="group")
    chosen = [[names.isin(each) for each in fold.selected] for fold in done if fold.selected]
    frequency = pd.DataFrame(np.mean(chosen, axis=0).T, names, _METHODS[1:])
    errors = pd.DataFrame(_errors(model, deals, predictions, ancillary, not given), _METHODS)
    errors.insert(3, "groups", [len(names), *frequency.sum()])
    scheme = f"{len(done) // len(deals)} {'given' if given else 'random'} folds"
    if repeats > 1:
        scheme += f", dealt {repeats} times"
    return CrossValidation(errors, frequency, _stacked(model, predictions), original, scheme, found)


def _stacked(model: Model, predictions: Array) -> pd.DataFrame:
    index, columns = model.training("Cross-validation").index, pd.Index(_METHODS)
    if model.family.outcomes:
        columns = pd.MultiIndex.from_product([_METHODS, model.family.outcomes])
    return pd.concat(
        pd.DataFrame(each.reshape(len(each), -1), index, columns) for each in predictions
    )


def _run_folds(
    model: Model, deals: list[Array], df: str, level: str, run: Run, rng: np.random.Generator
) -> tuple[list[Fold], Array, Array]:
    """Return the folds, and for each repeat the rows' predictions and ancillary parameters."""
    tests = [(repeat, fold) for repeat, deal in enumerate(deals) for fold in range(deal.max() + 1)]
    seeds = rng.integers(2**32, size=len(tests)).tolist()
    rows, columns = model.training("Cross-validation").X.shape
    seconds = run.seconds(rows, columns) * (1 if model.is_normal else 4 + rows / 1000)
    if model.missing:
        seconds *= 5
    runner = workers(run.n_jobs, len(tests), len(tests) * (0.2 + seconds))
    check_memory(
        8 * runner.n_jobs * columns * (2 * rows + run.draws * run.chains),
        f"Cross-validation with {counted(runner.n_jobs, 'worker')}",
        "Lower n_jobs or draws.",
    )
    grades = (len(model.family.outcomes),) if model.family.outcomes else ()
    predictions = np.full((len(deals), rows, len(_METHODS), *grades), np.nan)
    ancillary, done = np.ones((len(deals), rows)), list[Fold]()
    with runner, progress_bar(run.progress, len(tests), "Cross-validating", " folds") as bar:
        tasks = (
            delayed(run_fold)(model, deals[repeat] == fold, df, level, run, each)
            for (repeat, fold), each in zip(tests, seeds, strict=True)
        )
        for (repeat, fold), result in zip(tests, runner(tasks), strict=True):
            predictions[repeat, deals[repeat] == fold] = result.predictions
            ancillary[repeat, deals[repeat] == fold] = result.ancillary
            done.append(result)
            bar.update()
    return done, predictions, ancillary


def describe_validation(validation: Any, model: Model) -> tuple[str, list[Notice]]:
    """Say how the rows were dealt and what went amiss; refuse the validation of another model."""
    if not isinstance(validation, CrossValidation):
        raise TypeError(
            "validation must be a result of model.cross_validate(), not a "
            f"{type(validation).__name__}."
        )
    if _outline(validation._model) != _outline(model) or not _same_rows(validation._model, model):
        raise ValueError(
            "validation comes from another model or other rows. Use this fit's own "
            "model.cross_validate()."
        )
    return validation._scheme, validation._warnings


def _outline(model: Model) -> tuple[Any, ...]:
    layout, grouping = model.layout, model.grouping
    levels = [
        {name: list(each) for name, each in level.items()} for level in grouping.levels.values()
    ]
    names = (layout.response, layout.names, layout.random, layout.strata)
    return (
        model.family,
        replace(model.prior, automatic=False),
        names,
        levels,
        list(grouping.penalized),
    )


def _same_rows(first: Model, second: Model) -> bool:
    """A fit saved without its data has no rows to compare."""
    if not second.has_rows:
        return True
    return np.array_equal(
        design_with_missing(first), design_with_missing(second), equal_nan=True
    ) and all(
        np.array_equal(getattr(first.sample, name), getattr(second.sample, name))
        for name in ("y", "weights", "offset", "multipliers")
    )
