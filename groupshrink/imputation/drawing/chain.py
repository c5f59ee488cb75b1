"""Alternates between the model's parameters and each variable's missing values."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from groupshrink.design.frames import take
from groupshrink.fit.model import Model
from groupshrink.imputation.drawing.parameters import ParameterChain
from groupshrink.imputation.drawing.predictors import Predictors
from groupshrink.imputation.drawing.units import clusterings
from groupshrink.imputation.drawing.update import Update
from groupshrink.imputation.drawing.variance import imputation_model, weight_modifier
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly
from groupshrink.support.resources import one_blas_thread, progress_bar

_CORRELATION = 0.1  # that successive imputations may have
_MOST_EXTENSIONS, _WATCHED, _DRIFT = 3, 20, 2.5


def schedule(model: Model) -> tuple[int, int]:
    """Return the rounds before the first imputation, and those from each to the next.

    Such a chain forgets at the rate of the fraction of missing information (Schafer, 1997), for
    which the largest share of missing values in a term stands, with a margin.
    """
    assert model.missing is not None
    rows, most = model.missing.rows, 0
    for names in [*(term.variables for term in model.layout.terms), *([name] for name in rows)]:
        if own := [rows[name] for name in names if name in rows]:
            most = max(most, len(np.unique(np.concatenate(own))))
    fraction = min(0.85, 0.15 + 1.2 * most / len(model.training("Imputation").y))
    spacing = max(3, math.ceil(math.log(_CORRELATION) / math.log(fraction)))
    return 10 + 4 * spacing, spacing


def is_drifting(draws: Array) -> bool:
    """Say whether any of the clearest coefficients, given as (round, column), shows a trend."""
    early, late = np.array_split(draws, 2)
    sds = np.sqrt((early.var(axis=0) + late.var(axis=0)) / 2) + 1e-300
    watched = np.argsort(-np.abs(late.mean(axis=0)) / sds)[:_WATCHED]
    return bool(np.any((np.abs(late.mean(axis=0) - early.mean(axis=0)) > _DRIFT * sds)[watched]))


@one_blas_thread()
@quietly()
def with_imputations(
    model: Model,
    rng: np.random.Generator,
    held_out: Array | None = None,
    progress: bool | None = False,
) -> Model:
    """Return the model with all its imputations drawn. No response of a row `held_out` is read."""
    assert model.missing is not None
    rows, modifier = model.missing.rows, weight_modifier(model)
    values = _drawn_values(model, modifier, rng, held_out, progress)
    if held_out is not None and modifier is not None:
        # Weights may depend on the response, as in a case-control study, and would give it away.
        blind = _drawn_values(model, None, rng, held_out, progress)
        for name, own in values.items():
            values[name] = own.mask(np.tile(held_out[rows[name]], model.missing.count), blind[name])
    return replace(model, missing=replace(model.missing, values=values))


def _drawn_values(
    analysis: Model,
    modifier: Array | None,
    rng: np.random.Generator,
    held_out: Array | None,
    progress: bool | None,
) -> dict[str, pd.Series]:
    """Run the chain. The sampling weights are read only if there is a `modifier` made of them."""
    model = imputation_model(analysis, reads_weights=modifier is not None)
    assert model.missing is not None
    missing, sample = model.missing, model.training("Imputation")
    training = np.ones(len(sample.y), dtype=bool) if held_out is None else ~held_out
    predictors, codes = Predictors(model, training, rng), clusterings(sample)
    updates = [Update(model, predictors, name, codes) for name in predictors.rows]
    chain = ParameterChain(model, training, modifier, rng)
    auxiliary = predictors.table.columns_of(predictors.auxiliary)
    if 4 * len(auxiliary) > training.sum():
        raise ValueError(
            f"The auxiliary variables need {len(auxiliary):,} columns, which is too many for "
            f"{training.sum():,} rows. Name only those most related to the incomplete variables."
        )

    def one_round() -> Array:
        parameters = chain.draw(predictors.sample, predictors.table.matrix[:, auxiliary])
        for update in updates:
            update(parameters, rng)
        return parameters.slopes

    first, spacing = schedule(model)
    drawn: dict[str, list[pd.Series]] = {name: [] for name in missing.rows}
    with progress_bar(progress, missing.count, "Imputing", " imputations") as bar:
        slopes = [one_round() for _ in range(first)]
        for _ in range(_MOST_EXTENSIONS):
            if not is_drifting(np.array(slopes[len(slopes) // 3 :])):
                break
            slopes += [one_round() for _ in range(len(slopes))]
            spacing += spacing // 2
        for _ in range(missing.count):
            for _ in range(spacing):
                one_round()
            for name, rows in missing.rows.items():
                if name in predictors.rows:
                    drawn[name].append(predictors.column(name, rows))
                else:  # all its columns were left out, so any values will do
                    column = sample.variables.get(name, pd.Series(np.zeros(sample.rows.max() + 1)))
                    drawn[name].append(take(column, sample.rows[rows]))
            bar.update()
    return {name: pd.concat(drawn.pop(name), ignore_index=True) for name in missing.rows}
