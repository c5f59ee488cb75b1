"""Each row's expected response, and the residuals from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.records import Block, Rows
from groupshrink.families.family import Family
from groupshrink.families.links import IDENTITY
from groupshrink.families.responses import Response
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_fits, completed_parts
from groupshrink.prediction.rows import read_rows
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice
from groupshrink.support.resources import blocks

_MEAN_DRAWS = 1000


class Expectation:
    """Gives each row's expected response: the posterior mean, or that of a sparse estimate."""

    def __init__(self, family: Family, linear: LinearDraws, plug_in: bool = False) -> None:
        self._family, self._linear = family, linear
        plug_in = plug_in or family.link is IDENTITY or linear.plug_in
        # Centred on the posterior mean, few draws are needed for the curvature of the link.
        self._few = None if plug_in else linear.thinned(_MEAN_DRAWS)

    def __call__(self, block: Block) -> Array:
        family, point = self._family, self._linear.mean(block)
        if family.link is IDENTITY:
            return point
        variance = self._linear.unseen_variance(block, typical=True)
        result = family.expected(point, variance, self._linear.ancillary.mean(axis=0))
        if self._few is None:
            return result
        for part in blocks(len(point), _MEAN_DRAWS * max(1, len(family.outcomes))):
            draws = self._few.draws(block.take(part))
            draws += point[part] - draws.mean(axis=0)
            own = None if variance is None else variance[part]
            result[part] = family.expected(draws, own, self._few.ancillary).mean(axis=0)
        return result


def as_reported(family: Family, linear: LinearDraws) -> LinearDraws:
    """Measure the linear predictor from where the thresholds that users see are measured."""
    return replace(linear, center=np.zeros(len(linear.center))) if family.thresholds else linear


def predict_mean(family: Family, linear: LinearDraws, rows: Rows, which: str = "mean") -> Any:
    """Return the point prediction for each row: a Series, or a frame of probabilities."""
    check_choice("which", which, ("mean", "linear"))
    if which == "mean" and family.response is Response.MATCHED:
        raise ValueError(
            "Matched sets give odds ratios but no risks, as the design fixes each set's cases. "
            "predict(which='linear') gives log odds, which compare the rows of one set."
        )
    predict = as_reported(family, linear).mean if which == "linear" else Expectation(family, linear)
    outcomes = () if which == "linear" else family.outcomes
    mean = np.empty((len(rows.labels), len(outcomes)) if outcomes else len(rows.labels))
    for block in rows.blocks():
        mean[block.rows] = predict(block)
    if outcomes:
        return pd.DataFrame(mean, rows.labels, pd.Index(outcomes, tupleize_cols=False))
    return pd.Series(mean, rows.labels)


def predict(
    fit: Fit,
    linear: LinearDraws,
    exog: Any,
    offset: Any,
    which: str,
    population: bool,
    columns: Array | None = None,
) -> Any:
    """Predict new rows, or the training rows on average over any imputations."""
    if fit.imputed and exog is None:
        parts = completed_parts(fit, linear)
        total = sum(predict(*part, None, offset, which, population, columns) for part in parts)
        return total / len(fit.imputed)
    rows = read_rows(fit.model, exog, offset, population, columns)
    return predict_mean(fit.model.family, linear, rows, which)


def residuals(fit: Fit) -> pd.Series:
    """Return each response less its fitted value, or the score if the family has no mean."""
    model, linear = fit.model, fit.posterior.linear
    sample = model.training("resid")
    if fit.imputed:
        return sum(map(residuals, completed_fits(fit))) / len(fit.imputed)
    if model.family.has_intercept:
        return sample.y - predict_mean(model.family, linear, read_rows(model, None, None))
    score = model.family.likelihood(sample).evaluate(
        linear.mean(sample.block()), fit.posterior.ancillary
    )[1]
    return pd.Series(score / sample.multipliers, sample.index)
