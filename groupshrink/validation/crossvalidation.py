"""Cross-validation of the whole analysis."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed

from groupshrink.design.records import Sampling
from groupshrink.diagnostics.run_length import first_run
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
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
from groupshrink.validation.horizons import read_horizons
from groupshrink.validation.scores import Predicted, score

_METHODS = ["posterior mean", *RULES]
_MOST_PIECES = 20_000


class FoldScores(NamedTuple):
    """What a cross-validation found, and of what."""

    errors: pd.DataFrame
    frequency: pd.DataFrame
    predictions: pd.DataFrame
    first_repeat: dict[str, Predicted]  #: by method
    model: Model
    scheme: str  #: how the rows were dealt, in words
    warnings: list[Notice]
    candidates: list[str]  #: the penalised groups

    def of_rule(self, rule: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the errors of the full model and of one rule, and how often that chose a group."""
        methods = [_METHODS[0], rule] if self.candidates else [_METHODS[0]]
        return self.errors.loc[methods], self.frequency.loc[self.candidates, [rule]]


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


def _gathered(model: Model, deal: Array, folds: list[Fold], times: Array) -> dict[str, Predicted]:
    """Put one repeat's folds together, as each method's predictions of all the rows."""
    sample = model.training("Cross-validation")
    if sample.ids is not None and (not sample.sampling or sample.sampling.clusters is None):
        sample = replace(sample, sampling=Sampling(sample.sampling_weights, sample.ids))
    places = np.argsort(np.argsort(deal, kind="stable"))
    means = np.concatenate([each.predictions for each in folds])[places]
    risks = np.concatenate([each.risks for each in folds])[places]
    ancillary = np.array([each.ancillary for each in folds])[deal]
    return {
        method: Predicted(sample, means[:, j], ancillary, times, risks[:, j])
        for j, method in enumerate(_METHODS)
    }


def _errors(
    model: Model, deals: list[Array], repeats: list[dict[str, Predicted]], is_random: bool
) -> pd.DataFrame:
    """Score each repeat, and average. Telling given folds apart is a part of the task."""
    rows, loss = [], model.family.loss_name
    for deal, predicted in zip(deals, repeats, strict=True):
        for each in predicted.values():
            scores = score(model.family, each, deal if is_random else None)
            estimates = {name: found.estimate for name, found in scores.items()}
            rows.append({loss: estimates[loss], "se": scores[loss].se} | estimates)
    errors = pd.DataFrame(rows, _METHODS * len(deals)).groupby(level=0, sort=False).mean()
    errors.insert(2, "ratio", errors[loss] / errors[loss].iloc[0])
    return errors


def cross_validate(
    model: Model,
    folds: Any,
    repeats: int,
    df: str,
    level: str | None,
    times: Any,
    run: Run,
    seed: int,
) -> FoldScores:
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
    times = read_horizons(model.family, model.training("Cross-validation"), times)
    done = _run_folds(model, deals, df, level, times, run, rng)
    each_has = len(done) // len(deals)
    gathered = [
        _gathered(model, deal, done[j * each_has : (j + 1) * each_has], times)
        for j, deal in enumerate(deals)
    ]
    with collecting() as found:
        _report(done)
    groups = model.groups(level)
    names = pd.Index([group.name for group in groups], name="group")
    chosen = [[names.isin(each) for each in fold.selected] for fold in done if fold.selected]
    frequency = pd.DataFrame(np.mean(chosen, axis=0).T, names, _METHODS[1:])
    errors = _errors(model, deals, gathered, not given)
    errors.insert(3, "groups", [len(names), *frequency.sum()])
    scheme = f"{each_has} {'given' if given else 'random'} folds"
    if repeats > 1:
        scheme += f", dealt {repeats} times"
    stacked, candidates = _stacked(model, gathered), [e.name for e in groups if e.penalized]
    return FoldScores(errors, frequency, stacked, gathered[0], original, scheme, found, candidates)


def _stacked(model: Model, repeats: list[dict[str, Predicted]]) -> pd.DataFrame:
    index, columns = model.training("Cross-validation").index, pd.Index(_METHODS)
    if model.family.outcomes:
        columns = pd.MultiIndex.from_product([_METHODS, model.family.outcomes])
    return pd.concat(
        pd.DataFrame(np.column_stack([each.mean for each in methods.values()]), index, columns)
        for methods in repeats
    )


def _run_folds(
    model: Model,
    deals: list[Array],
    df: str,
    level: str,
    times: Array,
    run: Run,
    rng: np.random.Generator,
) -> list[Fold]:
    """Return the folds, for one repeat after another."""
    tests = [(repeat, fold) for repeat, deal in enumerate(deals) for fold in range(deal.max() + 1)]
    seeds = rng.integers(2**32, size=len(tests)).tolist()
    rows, columns = model.training("Cross-validation").X.shape
    expected = first_run(model, run)
    seconds = expected.seconds(rows, columns) * (1 if model.is_normal else 4 + rows / 1000)
    if model.missing:
        seconds *= 5
    runner = workers(run.n_jobs, len(tests), len(tests) * (0.2 + seconds))
    check_memory(
        8 * runner.n_jobs * columns * (2 * rows + expected.draws * run.chains),
        f"Cross-validation with {counted(runner.n_jobs, 'worker')}",
        "Lower n_jobs or draws.",
    )
    done = list[Fold]()
    with runner, progress_bar(run.progress, len(tests), "Cross-validating", " folds") as bar:
        tasks = (
            delayed(run_fold)(model, deals[repeat] == fold, df, level, times, run, each)
            for (repeat, fold), each in zip(tests, seeds, strict=True)
        )
        for result in runner(tasks):
            done.append(result)
            bar.update()
    return done


def is_of_model(found: FoldScores, fit: Fit) -> bool:
    """Say whether a cross-validation is that of a fit's model, on its rows."""
    return _outline(found.model) == _outline(fit.model) and _has_rows_of(fit, found.model)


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


@or_without_rows(lambda *_: True)
def _has_rows_of(fit: Fit, model: Model) -> bool:
    ours, theirs = fit.model.training("Comparing rows"), model.training("Comparing rows")
    for name in ("y", "weights", "offset", "multipliers"):
        if not np.array_equal(getattr(ours, name), getattr(theirs, name)):
            return False
    designs = design_with_missing(fit.model), design_with_missing(model)
    return np.array_equal(*designs, equal_nan=True)
