"""Survival curves for new rows, with intervals."""

import reprlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtri

from groupshrink.design.frames import Table
from groupshrink.design.records import Block, Rows
from groupshrink.families.links import LOGIT
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.intervals import interval, standard_errors
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import stratified_uniforms, tails
from groupshrink.support.resources import blocks, check_memory
from groupshrink.survival.arguments import check_family, read_times
from groupshrink.survival.baseline import follow_up_ends, strata_of
from groupshrink.survival.cautions import check_entry, check_events, check_follow_up
from groupshrink.survival.hazards import (
    Hazards,
    distinct_steps,
    draw_hazards,
    predictor_draws,
    snap_to_follow_up,
    survival,
    survivors_effects,
    thin_for_curves,
    unseen_sds,
)
from groupshrink.survival.periods import rows_by_period

_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


class CurvePart(NamedTuple):
    """The survival of some complete rows at some of the times."""

    rows: Array
    times: slice
    mean: Array  #: (row, time)
    draws: Array  #: (draw, row, time)


class CurveDraws(NamedTuple):
    """Draws of rows' curves. They come in parts, since all would not fit in memory."""

    labels: pd.Index
    times: Array
    parts: Callable[[], Iterator[CurvePart]]
    imputations: int


def check_curve_options(times: Any, given: Any, weights: Any, which: str) -> None:
    """Refuse the arguments of `get_prediction` that need `times=`, or that do not go with it."""
    if times is None and given is not None:
        raise ValueError("given= conditions a survival curve, so it needs times= too.")
    if times is not None and (weights is not None or which != "mean"):
        raise ValueError("times= asks for survival, which takes neither weights= nor which=.")


def _read_given(given: Any, labels: pd.Index) -> Array:
    """Return the time that each row is known to have survived."""
    if given is None:
        return np.full(len(labels), -np.inf)
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError(
            "given must be the time survived so far, as one number or one for each row, not "
            f"{reprlib.repr(given)}."
        )
    if values.ndim == 0:
        return np.full(len(labels), float(values))
    return Table(pd.DataFrame(index=labels), "The new data").numbers(given, "given")


def _is_complete(linear: LinearDraws, block: Block) -> Array:
    return ~np.isnan(linear.mean(block))


def _check_support(fit: Fit, linear: LinearDraws, rows: Rows, times: Array, given: Array) -> None:
    """Warn of the times about which the rows' strata say little or nothing."""
    sample, ends = fit.model.training("A survival curve's interval"), follow_up_ends(fit)
    seen = np.zeros(len(ends), dtype=bool)
    for block in rows.blocks():
        seen[strata_of(fit, block)[_is_complete(linear, block)]] = True
    if not seen.any():
        return
    check_follow_up(fit, ends, seen, times.max(), given.min())
    strata = strata_of(fit, sample.block())
    events = np.bincount(strata, sample.counts * sample.follow_up.event, len(ends))
    sparsest = np.where(seen, events, np.inf).argmin()
    check_events(sample, strata == sparsest, times, given.max())
    check_entry(fit, seen, given.min(), times.max())


def _curves(
    fit: Fit,
    linear: LinearDraws,
    hazards: Hazards,
    versions: list[Block],
    readings: Array,
    given: Array | None,
    population: bool,
) -> tuple[Array, Array]:
    """Return the mean and the draws of some rows' survival, from each row's reading `given`."""
    predictors = [predictor_draws(linear, each) for each in versions]
    strata, sds = strata_of(fit, versions[0]), unseen_sds(linear, versions)
    total = hazards.cumulative(predictors, strata, readings[None])
    endured: Array | float = 0.0
    if given is not None:
        endured = hazards.cumulative(predictors, strata, given[:, None])
        total = np.maximum(total - endured, 0)
    curves = survival(total, sds, endured)
    mean = curves[0] if linear.plug_in else curves[1:].mean(axis=0)
    if sds is None or population:
        return mean, curves[1:]
    # All rows share one evenly spread sample of a new cluster's effect.
    normal = ndtri(stratified_uniforms(len(total) - 1, order=1))[:, None, None]
    modes, widths = survivors_effects(sds, endured)
    return mean, np.exp(-total[1:] * np.exp(np.minimum(modes[1:] + widths[1:] * normal, 300)))


def _parts(
    fit: Fit,
    linear: LinearDraws,
    hazards: Hazards,
    versions: list[Rows],
    readings: Array,
    given: Array | None,
    population: bool,
) -> Iterator[CurvePart]:
    count = len(linear.slope_draws)
    for whole in zip(*(each.blocks() for each in versions), strict=True):
        complete = np.flatnonzero(_is_complete(linear, whole[0]))
        for part in blocks(len(complete), 4 * count * len(readings)):  # to stay in the cache
            rows = whole[0].rows.start + complete[part]
            some = [each.take(complete[part]) for each in whole]
            own = None if given is None else given[rows]
            for times in blocks(len(readings), count):
                found = _curves(fit, linear, hazards, some, readings[times], own, population)
                yield CurvePart(rows, times, *found)


def curve_draws(
    fit: Fit,
    linear: LinearDraws,
    exog: Any,
    times: Any,
    given: Any,
    offset: Any,
    population: bool,
    columns: Array | None = None,
) -> CurveDraws:
    """Draw each row's chance of no event by each time, given that it had none by `given`."""
    check_family(fit, "times=")
    fit.model.training("A survival curve's interval", "predict_survival() gives the curve alone.")
    times = read_times(times)
    found, periods = rows_by_period(fit, exog, offset, population, columns)
    versions = list(found)
    labels = versions[0].labels
    what = f"Survival of {len(labels):,} rows at {len(times):,} times"
    check_memory(48 * len(labels) * len(times), what, "Ask for fewer rows or times.")
    exact, starts = snap_to_follow_up(fit, times), _read_given(given, labels)
    asked = exact
    if given is not None:
        starts = snap_to_follow_up(fit, starts)
        if len(starts) and starts.min() > exact.max():
            raise ValueError(
                f"times all come before given={starts.min():g}. Both count from the start of "
                "follow-up, so for a further stretch t, ask for times=given + t."
            )
        asked = np.append(exact, starts)
    _check_support(fit, linear, versions[0], exact, starts)
    distinct, readings = distinct_steps(fit, asked)
    linear = thin_for_curves(fit, linear, len(labels) * len(versions), len(distinct))
    hazards = draw_hazards(fit, linear, distinct, distinct, periods)
    own = None if given is None else readings[len(times) :]
    parts = partial(_parts, fit, linear, hazards, versions, readings[: len(times)], own, population)
    return CurveDraws(labels, times, parts, fit.pooled_count)


def _pairs(labels: pd.Index, times: Array) -> pd.MultiIndex:
    """Label each row at each time. Small codes keep the index of a long table small."""
    rows = labels if isinstance(labels, pd.MultiIndex) else pd.MultiIndex.from_arrays([labels])
    moments = pd.MultiIndex.from_arrays([times])
    codes = [np.repeat(each, len(times)) for each in rows.codes]
    return pd.MultiIndex(
        [*rows.levels, *moments.levels],
        [*codes, np.tile(moments.codes[0], len(labels))],
        names=[*rows.names, "time"],
        verify_integrity=False,
    )


class SurvivalPrediction:
    """Survival with its uncertainty, as returned by ``get_prediction`` with ``times``."""

    def __init__(self, curves: CurveDraws) -> None:
        self._curves = curves

    @cached_property
    def predicted_mean(self) -> pd.Series:
        """The chance of no event, for each row and time; NaN where a predictor is missing."""
        labels, times, parts, _ = self._curves
        mean = np.full((len(labels), len(times)), np.nan)
        for part in parts():
            mean[part.rows, part.times] = part.mean
        return pd.Series(mean.ravel(), _pairs(labels, times), copy=False)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate survival, with intervals that allow for the coefficients and the baseline.

        Parameters
        ----------
        alpha : float
            Each interval covers ``1 - alpha`` of the posterior probability, at its own time.

        Returns
        -------
        pandas.DataFrame
            A row for each row and time: ``mean``; ``mean_se``, its posterior standard deviation;
            and the credible interval ``mean_ci_lower`` to ``mean_ci_upper``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> trial = gs.datasets.load_gbsg()
        >>> model = gs.GroupShrink.from_formula("Surv(rfstime, status) ~ hormon + size", trial)
        >>> res = model.fit("auto", seed=0)
        >>> list(res.get_prediction(trial.head(), times=365).summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        bounds, (labels, times, parts, count) = tails(alpha), self._curves
        table = np.full((len(_COLUMNS), len(labels), len(times)), np.nan)
        for part in parts():
            draws = part.draws.reshape(len(part.draws), -1)
            ends, sds = interval(draws, bounds, count, LOGIT), standard_errors(draws, count)
            found = np.vstack([part.mean.ravel(), sds, ends])
            table[:, part.rows, part.times] = found.reshape(-1, *part.mean.shape)
        flat = table.reshape(len(_COLUMNS), -1).T
        return pd.DataFrame(flat, _pairs(labels, times), _COLUMNS, copy=False)

    def sample(self, draws: int = 1000, seed: int | None = None) -> NoReturn:
        """Refuse, since a Cox model cannot draw new times."""
        raise ValueError(
            "A Cox model leaves the baseline hazard open, so it cannot draw new times. Use "
            "summary_frame()."
        )
