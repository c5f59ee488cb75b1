"""Cross-validation of the whole analysis."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed

from groupshrink.design.frames import Table
from groupshrink.fit.estimation import fit_model
from groupshrink.fit.records import Model
from groupshrink.inference.diagnostics import check_convergence
from groupshrink.sampler.chains import Run
from groupshrink.selection.criteria import CRITERIA
from groupshrink.selection.degrees import ESTIMATORS
from groupshrink.selection.sparse import select
from groupshrink.support.aliases import Array
from groupshrink.support.messages import (
    ConvergenceWarning,
    check_choice,
    check_count,
    counted,
    quietly,
    warn,
)
from groupshrink.support.resources import check_memory, one_blas_thread, progress_bar, workers

_METHODS = ["posterior mean", *CRITERIA]


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """The result of `GroupShrink.cross_validate`.

    Attributes
    ----------
    errors : pandas.DataFrame
        For the posterior mean and each criterion: ``mse``, the mean squared test error
        (times the weights, if any); ``se``, its standard error over rows; ``ratio``, ``mse``
        over the posterior mean's; and ``groups``, the mean number of groups in the model,
        unpenalised ones included.
    frequency : pandas.DataFrame
        The share of folds in which each criterion selected each group.
    predictions : pandas.DataFrame
        Each row's held-out predictions, for one repeat after another.
    """

    errors: pd.DataFrame
    frequency: pd.DataFrame
    predictions: pd.DataFrame

    def __repr__(self) -> str:
        errors = self.errors.to_string(
            float_format="{:.6g}".format, formatters={"ratio": "{:.3f}".format}
        )
        frequency = self.frequency
        if len(frequency) > 30:
            frequency = frequency.loc[frequency.sum(axis=1).nlargest(30).index]
        some = f" (the 30 most frequent of {len(self.frequency):,})" * (len(self.frequency) > 30)
        shares = frequency.to_string(float_format="{:.2f}".format, index_names=False)
        return f"Test error\n{errors}\n\nShare of folds that select each group{some}\n{shares}"


class _Fold(NamedTuple):
    predictions: Array  #: (test row, method)
    selected: list[list[str]]  #: by criterion
    converged: bool
    unseen: int


@one_blas_thread()
@quietly()
def _run_fold(model: Model, test: Array, df: str, level: str, run: Run, seed: int) -> _Fold:
    try:
        encoder, sample, held_out, unseen = model.encoder.split(model.training("Folds"), test)
        grouping = model.grouping.moved(model.layout, encoder.layout)
        refit = replace(model, encoder=encoder, sample=sample, grouping=grouping)
        fit = fit_model(refit, run._replace(n_jobs=1, progress=False), seed)
    except ValueError as error:
        raise ValueError(f"A cross-validation fold failed. {error}") from error
    selections = [select(fit, criterion, df, level) for criterion in CRITERIA]
    linears = [fit.posterior.linear, *(each.point for each in selections)]
    predictions = np.column_stack([each.mean(held_out.X) + held_out.offset for each in linears])
    converged = not check_convergence(fit).problem
    return _Fold(predictions, [each.selected for each in selections], converged, unseen)


def _deal(folds: Any, repeats: int, index: pd.Index, rng: np.random.Generator) -> list[Array]:
    """Return, for each repeat, the fold of each row."""
    check_count("repeats", repeats, 1)
    if np.ndim(folds) == 0:
        if check_count("folds", folds, 2) > len(index):
            raise ValueError(f"folds={folds} is more than the {len(index)} rows.")
        return [rng.permutation(len(index)) % folds for _ in range(repeats)]
    try:
        codes = pd.factorize(Table(pd.DataFrame(index=index)).aligned(folds, "folds"))[0]
    except ValueError:
        raise ValueError(
            f"folds needs a label for each of the {len(index):,} rows used. Pass a column of the "
            "data as a Series; if rows were dropped, the data's index must have no repeats."
        ) from None
    if codes.min() < 0 or codes.max() < 1 or repeats > 1:
        raise ValueError("Labels in folds need two values or more, none missing, and repeats=1.")
    return [codes]


def cross_validate(
    model: Model, folds: Any, repeats: int, df: str, level: str | None, run: Run, seed: int
) -> CrossValidation:
    """Refit the model without each fold in turn, and score the predictions for that fold."""
    check_choice("df", df, ESTIMATORS)
    sample, grouping = model.training("Cross-validation"), model.grouping
    level, rng = grouping.level_name(level), np.random.default_rng(seed)
    deals = _deal(folds, repeats, sample.index, rng)
    tests = [(repeat, fold) for repeat, deal in enumerate(deals) for fold in range(deal.max() + 1)]
    seeds = rng.integers(2**32, size=len(tests)).tolist()
    rows, columns = sample.X.shape
    runner = workers(run.n_jobs, len(tests), len(tests) * (0.2 + run.seconds(rows, columns)))
    check_memory(
        8 * runner.n_jobs * columns * (2 * rows + run.draws * run.chains),
        f"Cross-validation with {counted(runner.n_jobs, 'worker')}",
        "Lower n_jobs or draws.",
    )
    predictions = np.empty((len(deals), rows, len(_METHODS)))
    done: list[_Fold] = []
    with runner, progress_bar(run.progress, len(tests), "Cross-validating", " folds") as bar:
        tasks = (
            delayed(_run_fold)(model, deals[repeat] == fold, df, level, run, each)
            for (repeat, fold), each in zip(tests, seeds, strict=True)
        )
        for (repeat, fold), result in zip(tests, runner(tasks), strict=True):
            predictions[repeat, deals[repeat] == fold] = result.predictions
            done.append(result)
            bar.update()

    if failed := sum(not each.converged for each in done):
        warn(
            f"{failed} of {len(done)} folds did not converge. Raise draws= and warmup=.",
            ConvergenceWarning,
        )
    if unseen := sum(each.unseen for each in done):
        warn(
            f"In {counted(unseen, 'test row')}, a level was absent from the training rows. Such a "
            "level is given the average effect of the others."
        )
    names = [group.name for group in grouping.groups(level, model.layout)]
    chosen = [[pd.Index(names).isin(each) for each in fold.selected] for fold in done]
    frequency = pd.DataFrame(np.mean(chosen, axis=0).T, pd.Index(names, name="group"), CRITERIA)
    losses = sample.weights[:, None] * np.mean((predictions - sample.y[:, None]) ** 2, axis=0)
    mse = losses.mean(axis=0)
    errors = {
        "mse": mse,
        "se": losses.std(axis=0, ddof=1) / np.sqrt(rows),
        "ratio": mse / mse[0],
        "groups": [len(names), *frequency.sum()],
    }
    stacked = pd.concat(pd.DataFrame(each, sample.index, _METHODS) for each in predictions)
    return CrossValidation(pd.DataFrame(errors, _METHODS), frequency, stacked)
