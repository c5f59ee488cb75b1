"""The completed data sets, as frames that the user can inspect or fit again."""

import pandas as pd

from groupshrink.design.frames import take
from groupshrink.design.records import Sample
from groupshrink.fit.model import Model
from groupshrink.imputation.completing import completed


def _from_sample(model: Model, sample: Sample) -> pd.DataFrame:
    """Gather what a model holds of its rows, for want of the user's own frame."""
    if sample.variables:
        columns = {name: take(each, sample.rows) for name, each in sample.variables.items()}
    else:
        columns = {name: model.encoder.variable(sample, name) for name in _predictors(model)}
        columns[model.layout.response] = sample.y
    named = {model.weights_column or "": sample.weights, model.id_name: sample.ids}
    if model.robust and sample.sampling:
        named[model.robust.weights] = sample.sampling.weights
        named[model.robust.cluster] = sample.sampling.clusters
    # Whatever came as values has no name, but a remark in brackets.
    columns = {k: v for k, v in named.items() if k and not k.startswith("(")} | columns
    if model.missing:
        columns = model.missing.auxiliary | columns
    single = {name: each for name, each in columns.items() if each is not None and each.ndim == 1}
    return pd.DataFrame(single).set_axis(sample.index)


def _predictors(model: Model) -> list[str]:
    return [term.name for term in model.layout.terms if len(term.columns)]


def completed_data(model: Model) -> list[pd.DataFrame]:
    """Return the rows used, with each imputation's values in turn."""
    sample, missing = model.training("imputed_data()"), model.missing
    if missing is None:
        raise ValueError(
            "Nothing was imputed, so there are no completed frames. Build the model with "
            "missing='impute', on data with missing predictors."
        )
    given = model.source.frames(sample)
    if len(given) == missing.count:
        return given
    if missing.responses:
        raise ValueError(
            "The completed frames differed in their response or weights, and a saved fit does not "
            "keep those as columns. Use the frames that the model was built from."
        )
    base, frames = given[0] if given else _from_sample(model, sample), []
    labels = {str(each): each for each in base}
    for number in range(missing.count):
        frame, filled = base.copy(), completed(model, number).training("imputed_data()")
        for name in missing.rows:
            frame[labels[name]] = model.encoder.variable(filled, name).set_axis(base.index)
        frames.append(frame)
    return frames
