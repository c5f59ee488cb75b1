"""Survival curves at a Cox model's point estimate, and the checks that all curves share."""

import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from groupshrink.design.frames import Column, Table, take
from groupshrink.design.records import Block, Rows
from groupshrink.families.responses import Response
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.absorption import TIME, leaders
from groupshrink.fit.missing.parts import completed_models
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Baseline, Fit
from groupshrink.inference.absorbed import absorbed_variables
from groupshrink.inference.prediction import read_rows, rows_holding
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, warn
from groupshrink.support.resources import blocks, check_memory
from groupshrink.support.rounding import snap_times

_NODES = np.linspace(-5, 5, 41)
MOST_TIMES = 100_000


def check_family(fit: Fit, what: str) -> None:
    """Refuse `what` for a model that has no survival curves."""
    family = fit.model.family
    if family.response is Response.MATCHED:
        raise ValueError(
            "Matched sets have no follow-up, so they give no survival curves. For odds ratios, use "
            "table() or effect(kind='ratio')."
        )
    if family.response is not Response.SURVIVAL:
        raise ValueError(
            f"{what} is for family='cox', and this fit is {family.name!r}. Use predict() or "
            "means(), with no times."
        )


def log_hazards(fit: Fit, linear: LinearDraws, sets: RiskSets) -> Array:
    """Return the log of each moment's hazard at a point estimate, averaged over imputations."""
    samples = (each.training("The baseline hazard") for each in completed_models(fit))
    return np.mean([sets.log_hazards(linear.mean(each.block())) for each in samples], axis=0)


def find_baseline(fit: Fit, linear: LinearDraws) -> Baseline:
    """Estimate the baseline hazard under a point estimate, with Efron's treatment of ties."""
    if fit.saved_baseline is not None and not linear.plug_in:
        return fit.saved_baseline
    sample = fit.model.training("A selection's baseline hazard")
    sets = RiskSets(sample.y, sample.counts, sample.strata)
    return Baseline(sets.strata, sets.times, log_hazards(fit, linear, sets), follow_up_ends(fit))


def strata_of(block: Block) -> Array:
    """Return each row's stratum, which is 0 in a model without strata."""
    return np.zeros(len(block.X), dtype=int) if block.strata is None else block.strata


def follow_up_ends(fit: Fit) -> Array:
    """Return the last time of each stratum."""
    sample = fit.model.training("Finding the end of follow-up")
    ends = np.full(max(1, len(fit.model.layout.strata)), -np.inf)
    np.maximum.at(ends, strata_of(sample.block()), sample.y[:, 1])
    return ends


def read_times(times: Any) -> Array:
    """Check `times=`."""
    count = len(times) if isinstance(times, (range, list, tuple)) else np.size(times)
    if count > MOST_TIMES:
        raise ValueError(
            f"times has {count:,} values, and the limit is {MOST_TIMES:,}. The curves change only "
            "at events, so ask for fewer."
        )
    values = np.atleast_1d(np.asarray(times))
    rule = "times must be one or more numbers, in the response's units"
    if values.ndim > 1:
        raise ValueError(f"{rule}, not a table of shape {values.shape}.")
    if not len(values) or values.dtype.kind not in "fiu":
        raise ValueError(f"{rule}, not {reprlib.repr(times)}.")
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{rule}, but position {finite.argmin()} has {values[finite.argmin()]}.")
    return values


def absorbed_in_terms(fit: Fit) -> dict[str, str]:
    """Return the absorbed variables that some term still reads, with how each is absorbed."""
    terms = fit.model.layout.terms
    used = {name for term in terms if len(term.columns) for name in term.variables}
    return {name: kind for name, kind in absorbed_variables(fit).items() if name in used}


def period_variables(fit: Fit) -> list[str]:
    """Name the variables of the terms that only mark periods of follow-up."""
    return [name for name, kind in absorbed_in_terms(fit).items() if kind == TIME]


def find_periods(fit: Fit, names: list[str]) -> tuple[list[dict[str, Column]], Array]:
    """Return the values that these variables take over time, and which hold at each event."""
    model = fit.model
    sample = model.training(f"A survival curve that follows {listing(names)} through time")
    sets = RiskSets(sample.y, sample.counts, sample.strata)
    rows = np.empty(len(sets.times), dtype=int)
    rows[sets.moment_of] = leaders(sets.linked_rows())[sets.failed]
    values = {name: take(model.encoder.variable(sample, name), rows) for name in names}
    frame = pd.concat([pd.DataFrame(each) for each in values.values()], axis=1, ignore_index=True)
    codes = frame.groupby(list(frame), observed=True, dropna=False).ngroup().to_numpy()
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    return [
        {name: take(each, np.array([row])) for name, each in values.items()} for row in first
    ], codes


def _check_strata(fit: Fit, exog: Any, rows: Rows, absorbed: list[str]) -> None:
    """Warn of rows that give a stratum a value whose effect only another's baseline holds."""
    encoder, sample = fit.model.encoder, fit.model.sample
    if exog is None or not absorbed or sample is None or sample.strata is None:
        return
    table = Table(exog, "The new data")
    strata = [
        np.where(np.isnan(block.offset), -1, np.asarray(block.strata)) for block in rows.blocks()
    ]
    for name in absorbed:
        values = encoder.variable(sample, name)
        if name not in table or values.ndim > 1 or not strata:
            continue
        known = set(zip(sample.strata, values, strict=True))
        if name not in encoder.levels() and len(known) > len(fit.model.layout.strata):
            continue  # a measurement, whose new values are no surprise
        pairs = zip(np.concatenate(strata), table.column(name), strict=True)
        if strange := [pair[1] for pair in pairs if pair[0] >= 0 and pair not in known]:
            warn(
                f"{name} is never {listing(strange[:1])} in that row's stratum, whose baseline "
                f"hazard holds the effect of its own {name}. So the curve is arbitrary. Give each "
                "row a value that its stratum has."
            )


def rows_by_period(
    fit: Fit, exog: Any, offset: Any, population: bool, columns: Array | None
) -> tuple[Iterable[Rows], Array | None]:
    """Return a version of the rows for each period, and the period of each moment if there are any.

    A variable that only marks periods of follow-up moves on with the time. Held at one period, it
    would meet the baseline hazard of another, and the curve would depend on the columns' origins.
    """
    model, timed = fit.model, period_variables(fit)
    if not timed:
        rows = read_rows(model, exog, offset, population, columns, strata=True)
        _check_strata(fit, exog, rows, list(absorbed_in_terms(fit)))
        return [rows], None
    periods, codes = find_periods(fit, timed)
    if exog is not None and (given := [name for name in timed if name in Table(exog)]):
        warn(
            f"The new rows' values of {listing(given)} were not used, as they only mark periods of "
            "follow-up. Each curve passes through the periods in turn, with each one's own hazard "
            "ratios. Leave such columns out to avoid this warning."
        )
    return (rows_holding(model, exog, offset, population, columns, e) for e in periods), codes


def predict_survival(
    fit: Fit,
    linear: LinearDraws,
    exog: Any,
    times: Any,
    offset: Any,
    population: bool,
    columns: Array | None = None,
) -> pd.DataFrame:
    """Return each row's chance of having no event by each time."""
    check_family(fit, "predict_survival()")
    times, baseline = read_times(times), find_baseline(fit, linear)
    versions, codes = rows_by_period(fit, exog, offset, population, columns)
    if codes is None:
        codes = np.zeros(len(baseline.times), dtype=int)
    pieces = ((rows, codes == number) for number, rows in enumerate(versions))
    return _curves(fit, linear, baseline, pieces, times)


def _add_hazards(
    total: Array, linear: Array, strata: Array, baseline: Baseline, moments: Array, times: Array
) -> None:
    """Add to each row the hazard that it meets at the marked moments, up to each time."""
    for stratum in np.unique(strata):
        own = slice(*np.searchsorted(baseline.strata, [stratum, stratum + 1]))
        steps = np.where(moments[own], baseline.log_hazards[own], -np.inf)
        running = np.logaddexp.accumulate(np.append(-np.inf, steps))
        curve = running[np.searchsorted(baseline.times[own], times, side="right")]
        rows = np.flatnonzero(strata == stratum)
        for part in blocks(len(rows), len(times)):
            total[rows[part]] += np.exp(np.minimum(curve + linear[rows[part], None], 50))


def _curves(
    fit: Fit,
    linear: LinearDraws,
    baseline: Baseline,
    pieces: Iterable[tuple[Rows, Array]],
    times: Array,
) -> pd.DataFrame:
    """Sum the hazards of each version of the rows over the moments at which it holds."""
    known = np.append(baseline.times, baseline.ends[np.isfinite(baseline.ends)])
    exact, seen = snap_times(times.astype(float), known), np.zeros(len(baseline.ends), dtype=bool)
    for number, (rows, moments) in enumerate(pieces):
        if number == 0:
            what = f"Survival of {len(rows.labels):,} rows at {len(times):,} times"
            check_memory(8 * len(rows.labels) * len(times), what, "Ask for fewer rows or times.")
            result, variances = np.zeros((len(rows.labels), len(times))), np.zeros(len(rows.labels))
        for block in rows.blocks():
            strata = strata_of(block)
            means = linear.mean(block)
            seen[strata[~np.isnan(means)]] = True
            _add_hazards(result[block.rows], means, strata, baseline, moments, exact)
            if (variance := linear.unseen_variance(block, typical=True)) is None:
                continue
            if number:
                check_same_variance(variance, variances[block.rows])
            variances[block.rows] = variance
    for part in blocks(*result.shape):
        result[part] = _survival(result[part], np.sqrt(variances[part, None]))
    check_follow_up(fit, baseline.ends, seen, exact.max())
    return pd.DataFrame(result, rows.labels, pd.Index(times, name="time"), copy=False)


def check_same_variance(variance: Array, earlier: Array) -> None:
    """Refuse unseen clusters whose effect would change between periods."""
    if not np.allclose(variance, earlier):
        raise ValueError(
            "A random slope differs by period, so only known clusters have survival curves."
        )


def _survival(hazards: Array, sds: Array) -> Array:
    """Turn cumulative hazards into survival, averaged over any normal effect on their logs."""
    if not sds.any():
        return np.exp(-hazards)
    total = np.zeros(hazards.shape)
    for node, weight in zip(_NODES, softmax(-(_NODES**2) / 2), strict=True):
        total += weight * np.exp(-hazards * np.exp(np.minimum(node * sds, 300)))
    return np.minimum(total, 1)


def check_follow_up(
    fit: Fit, ends: Array, seen: Array, last: float, first: float = -np.inf
) -> None:
    """Warn of curves from `first` to `last` that go beyond the follow-up of the strata `seen`."""
    sample, end = fit.model.sample, ends[seen].min(initial=np.inf)
    if last > end:
        warn(
            f"Follow-up ended at {end:g}, so the data say nothing of survival at {last:g}. "
            "The curve is held at its last value there, which overstates survival."
        )
    if sample is None or sample.strata is None:
        return
    starts = np.full(len(seen), np.inf)
    np.minimum.at(starts, sample.strata, sample.y[:, 0])
    start = starts[seen].max(initial=-np.inf)
    if start >= ends.min() and start > first:
        warn(
            f"A stratum's follow-up began only at {start:g}, so its curve is for those who had no "
            "event until then. If the strata are periods, write x * period in place of "
            "x:strata(period), which gives the same hazard ratios, and curves from the start."
        )
