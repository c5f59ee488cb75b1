"""The tables of coefficients, groups and candidates, as DataFrames."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.estimates.members import leading_members
from groupshrink.families.links import IDENTITY, Link
from groupshrink.fit.column_sets import read_column_sets
from groupshrink.fit.records import Fit, remembered
from groupshrink.imputation.intervals import chance_positive, interval, standard_errors
from groupshrink.selection.criteria import COMBINED, CRITERIA, FDR, INFORMATION
from groupshrink.selection.degrees import posterior_df
from groupshrink.selection.disagreement import accounted_for
from groupshrink.selection.projection import variance_shares
from groupshrink.selection.sparse import Sparse, select
from groupshrink.significance.pvalues import (
    check_testable,
    group_tests,
    joint_tests,
    level_kinds,
    marginal_tests,
    ratio_warnings,
    set_kinds,
)
from groupshrink.significance.tested_sets import copy_warnings
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_flag, listing
from groupshrink.support.notices import announce, warn
from groupshrink.support.numerics import tails


@remembered
def standard_deviations(fit: Fit) -> Array:
    """Return each coefficient's posterior standard deviation."""
    return standard_errors(fit.posterior.flat, fit.pooled_count)


def tail_probabilities(draws: Array, imputations: int) -> Array:
    """Return twice the probability of each column's less likely sign, which is never zero."""
    above = len(draws) * chance_positive(draws, imputations)
    rarer = np.minimum(above, len(draws) - above)
    return np.minimum(2 * (rarer + 1) / (len(draws) + 1), 1)


def check_exponentiate(fit: Fit, exponentiate: Any) -> None:
    """Refuse to exponentiate coefficients that are not the logs of ratios."""
    family = fit.model.family
    check_flag("exponentiate", exponentiate)
    if exponentiate and not family.ratio_name:
        scale = family.linear_name or "response"
        raise ValueError(
            "exponentiate=True gives odds, rate or hazard ratios, but the coefficients of "
            f"family={family.name!r} are differences in the {scale}. Leave it out. If the "
            "response is a natural log, np.exp(params) gives ratios of geometric means."
        )


@np.errstate(over="ignore")
def as_ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """Exponentiate a table of coefficients. `sd` goes, since a ratio's interval is skewed."""
    return frame[["label"]].join(np.exp(frame[["mean", "lower", "upper", "sparse"]]))


@remembered
def _intervals(fit: Fit, bounds: tuple[float, ...]) -> Array:
    return interval(fit.posterior.flat, bounds, fit.pooled_count)


def coefficient_frame(sparse: Sparse, alpha: float) -> pd.DataFrame:
    """Tabulate the full posterior, beside a selection's estimate."""
    fit, layout = sparse.fit, sparse.fit.model.layout
    lower, upper = _intervals(fit, tuple(tails(alpha)))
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
        intercept = linear.intercept_draws - linear.slope_draws @ linear.center
        result[..., :1] = statistic(intercept[:, None])
    return result


def projection_frame(sparse: Sparse, alpha: float) -> pd.DataFrame:
    """Tabulate the selected coefficients."""
    layout, bounds, count = sparse.fit.model.layout, tails(alpha), sparse.fit.pooled_count
    lower, upper = over_projection(sparse, lambda draws: interval(draws, bounds, count))
    table = {
        "label": layout.labels,
        "mean": over_projection(sparse, lambda draws: draws.mean(axis=0)),
        "sd": over_projection(sparse, lambda draws: standard_errors(draws, count)),
        "lower": lower,
        "upper": upper,
        "sparse": sparse.params + 0.0,
    }
    return pd.DataFrame(table, layout.names)[sparse.used]


def group_frame(fit: Fit, alpha: float, level: str | None) -> pd.DataFrame:
    """Tabulate how much each group matters, and which criteria select it."""
    level, bounds = fit.model.grouping.level_name(level), tuple(tails(alpha))
    if fit.has_tests:
        check_testable(fit)
    return _group_frame(fit, bounds, level).copy()


@remembered
def _group_frame(fit: Fit, bounds: tuple[float, ...], level: str) -> pd.DataFrame:
    default = select(fit, level=level)
    groups = default.groups
    index = pd.Index([each.name for each in default.groups], name="group")
    penalized = np.array([each.penalized for each in groups], dtype=bool)
    sizes = np.array([len(each.columns) for each in groups], dtype=int)
    df = sizes.astype(float)
    # The combined rule's own path rounds these up to 1.
    df[penalized] = select(fit, "aic", level=level).path.group_df
    shares = variance_shares(fit, [each.columns for each in groups], list(bounds))
    chosen = {name: index.isin(select(fit, name, level=level).selected) for name in CRITERIA}
    table: dict[str, Any] = {
        "size": sizes,
        "df": df,
        **dict(zip(("share", "share_lower", "share_upper"), shares, strict=True)),
    }
    table |= {"selected": index.isin(default.selected), **chosen, "unpenalized": ~penalized}
    frame, accounted = pd.DataFrame(table, index).assign(pvalue=np.nan, qvalue=np.nan), {}
    if fit.has_tests:
        tests = group_tests(fit, level)
        frame["pvalue"], frame["qvalue"] = tests.pvalues, tests.qvalues
        for name in (FDR, COMBINED):
            frame[name] = index.isin(select(fit, name, level=level).selected)
        accounted = accounted_for(select(fit, COMBINED, level=level))
    if level in fit.model.grouping.levels:
        frame["leading"] = [leading_members(fit, each.columns) for each in groups]
        frame["accounted_for_by"] = [accounted.get(name, "") for name in index]
    return frame


def by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table of groups by their p-values, and any that tie or have none by their shares."""
    return table.sort_values(["pvalue", "share"], ascending=[True, False], kind="stable")


def anova_frame(fit: Fit, level: str | None, groups: Any, marginal: bool = False) -> pd.DataFrame:
    """Tabulate the test of each group of a level, or of each of some new groups."""
    check_flag("marginal", marginal)
    check_testable(fit)
    if groups is None:
        level = fit.model.grouping.level_name(level)
        own = fit.model.groups(level)
        names = [each.name for each in own]
        if marginal:
            tests = marginal_tests(fit, [each.columns for each in own], level_kinds(fit, level))
        else:
            tests = group_tests(fit, level)
            announce(*copy_warnings(fit, level))
    elif level is not None:
        raise ValueError("Pass level= or groups=, not both: groups= names its own groups.")
    else:
        named = read_column_sets(fit.model, groups)
        names, sets = list(named), list(named.values())
        if marginal:
            tests = marginal_tests(fit, sets, set_kinds(fit, sets))
        else:
            tests = joint_tests(fit, sets)
    announce(*ratio_warnings(names, tests))
    columns = {"df": tests.df, "pvalue": tests.pvalues, "qvalue": tests.qvalues}
    columns["method"] = np.array(tests.methods, dtype=object)
    table = pd.DataFrame(columns, pd.Index(names, name="group"), copy=True)
    if len(untested := table.index[table["pvalue"].isna() & (table["df"] > 0)]):
        warn(
            "untestable_group",
            f"{listing(untested)} rests on one row or cluster, or has a column for nearly every "
            "one, so its effect cannot be told from their noise. It is not tested, and 'fdr' "
            "cannot select it. Merge its levels, or use another criterion.",
            untested,
        )
    return table


def summarise_draws(
    draws: Array, mean: Array, alpha: float, labels: Any, imputations: int, link: Link = IDENTITY
) -> pd.DataFrame:
    """Tabulate quantities from their means and their draws, given as (draw, quantity).

    Imputations are pooled on the scale of the `link`.
    """
    lower, upper = interval(draws, tails(alpha), imputations, link)
    table = {
        "mean": mean,
        "sd": standard_errors(draws, imputations),
        "lower": lower,
        "upper": upper,
    }
    positive = chance_positive(draws, imputations if link is IDENTITY else 1)
    return pd.DataFrame({**table, "prob_positive": positive}, labels)


@remembered
def model_df(fit: Fit) -> float:
    """Return the posterior mean of the trace of the hat matrix, less the intercept."""
    posterior, free = fit.posterior, fit.posterior.free_count
    columns = fit.working.tempered_root[free:, posterior.penalized]
    shrunk = posterior_df(columns, posterior.variances) if columns.size else 0.0
    return shrunk + free - int(posterior.intercept)


def used_df(fit: Fit) -> float:
    """Return all the degrees of freedom that the fit uses, with those of any random effects."""
    total = model_df(fit) + int(fit.posterior.intercept)
    for each in fit.posterior.linear.thinned(1000).random:
        # Each effect counts by how much of its prior variance the data remove.
        scatter = (each.effects - each.effects.mean(axis=0)).reshape(-1, each.mean.shape[1])
        left = np.linalg.solve(
            each.covariances.mean(axis=0), scatter.T @ scatter / len(each.effects)
        )
        total += max(0, each.mean.size - np.trace(left))
    return float(total)


def path_frame(sparse: Sparse) -> pd.DataFrame:
    """Tabulate every candidate of a selection's path."""
    path = sparse.path
    changes = np.diff((path.d != 0).astype(np.int8), axis=0, prepend=0)
    table = {
        "kappa" if sparse.q is None else "qvalue": path.kappa,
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
