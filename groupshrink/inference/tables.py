"""The tables of coefficients, groups and candidates, as DataFrames."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from groupshrink.fit.records import Fit, remembered
from groupshrink.selection.criteria import CRITERIA, DEFAULT_CRITERION, INFORMATION
from groupshrink.selection.projection import variance_shares
from groupshrink.selection.sparse import Sparse, select
from groupshrink.support.aliases import Array
from groupshrink.support.messages import tails
from groupshrink.support.numerics import deviations, quantiles


@remembered
def standard_deviations(fit: Fit) -> Array:
    """Return each coefficient's posterior standard deviation."""
    return deviations(fit.posterior.flat)


def coefficient_frame(sparse: Sparse, alpha: float) -> pd.DataFrame:
    """Tabulate the full posterior, beside a selection's estimate."""
    fit, layout = sparse.fit, sparse.fit.model.layout
    lower, upper = quantiles(fit.posterior.flat, tails(alpha))
    table = {"label": layout.labels, "mean": fit.posterior.mean, "sd": standard_deviations(fit)}
    table |= {"lower": lower, "upper": upper, "sparse": sparse.params + 0.0}
    return pd.DataFrame(table, layout.names, copy=True)


def over_projection(sparse: Sparse, statistic: Callable[[Array], Array]) -> Array:
    """Apply a statistic to the projected draws of each coefficient; zero if it is left out."""
    linear = sparse.projection
    slopes = statistic(linear.slope_draws)
    result = np.zeros((*slopes.shape[:-1], len(sparse.params)))
    result[..., linear.columns] = slopes
    if sparse.fit.posterior.intercept:
        intercept = linear.level_draws - linear.slope_draws @ linear.center
        result[..., :1] = statistic(intercept[:, None])
    return result


def projection_frame(sparse: Sparse, alpha: float) -> pd.DataFrame:
    """Tabulate the selected coefficients."""
    layout, bounds = sparse.fit.model.layout, tails(alpha)
    lower, upper = over_projection(sparse, lambda draws: quantiles(draws, bounds))
    table = {
        "label": layout.labels,
        "mean": over_projection(sparse, lambda draws: draws.mean(axis=0)),
        "sd": over_projection(sparse, deviations),
        "lower": lower,
        "upper": upper,
        "sparse": sparse.params + 0.0,
    }
    return pd.DataFrame(table, layout.names)[sparse.used]


def group_frame(fit: Fit, alpha: float, level: str | None) -> pd.DataFrame:
    """Tabulate how much each group matters, and which criteria select it."""
    default = select(fit, level=level)
    groups, index = (
        default.groups,
        pd.Index([each.name for each in default.groups], name="group"),
    )
    penalized = np.array([each.penalized for each in groups], dtype=bool)
    sizes = np.array([len(each.columns) for each in groups], dtype=int)
    df = sizes.astype(float)
    df[penalized] = default.path.group_df
    shares = variance_shares(fit.posterior, [each.columns for each in groups], tails(alpha))
    chosen = {name: index.isin(select(fit, name, level=level).selected) for name in CRITERIA}
    table = {
        "size": sizes,
        "df": df,
        **dict(zip(("share", "share_lower", "share_upper"), shares, strict=True)),
    }
    return pd.DataFrame(
        {**table, "selected": chosen[DEFAULT_CRITERION], **chosen, "unpenalized": ~penalized},
        index,
    )


def path_frame(sparse: Sparse) -> pd.DataFrame:
    """Tabulate every candidate of a selection's path."""
    path = sparse.path
    changes = np.diff((path.d != 0).astype(np.int8), axis=0, prepend=0)
    table = {
        "kappa": path.kappa,
        "groups": path.counts,
        "enters": [", ".join(sparse.candidates[row > 0]) for row in changes],
        "leaves": [", ".join(sparse.candidates[row < 0]) for row in changes],
        "df": path.df(sparse.df),
        **{name: path.scores(name, sparse.df) for name in INFORMATION},
    }
    for name, band in path.bands.items():
        table |= {name: band.mean, f"{name}_lower": band.lower, f"{name}_upper": band.upper}
    table["chosen"] = np.arange(len(changes)) == sparse.step
    return pd.DataFrame(table, copy=True).rename_axis("step")
