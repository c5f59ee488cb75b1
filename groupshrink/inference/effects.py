"""The average effect of a variable: set it in every training row, predict, and average."""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.inference.averages import average_predictions, fixed_changes, is_multiplicative
from groupshrink.inference.subgroups import Subgroups, read_subgroups
from groupshrink.inference.tables import summarise_draws
from groupshrink.inference.variables import (
    Comparison,
    NoEffectError,
    Variable,
    describe,
    read_comparison,
    undetermined,
)
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, warn
from groupshrink.support.resources import check_memory


def _changes(
    fit: Fit,
    linear: LinearDraws,
    variable: Variable,
    values: list[Any],
    subgroups: Subgroups | None,
    ratio: bool,
    population: bool,
) -> Array:
    """Return differences, or the logs of ratios, as (point and draws, value, subgroup)."""
    family, variable = fit.model.family, variable.within(linear.columns)
    on_response = family.is_pointwise and not family.is_linear
    if on_response:
        alike = not (variable.partners or variable.slopes)
        is_change_of_link = ratio and alike and is_multiplicative(family)
    else:
        is_change_of_link = not (ratio and family.is_linear)
    fixed_only = not variable.in_offset and (population or not variable.slopes)
    if fixed_only and (is_change_of_link or not (variable.terms or variable.slopes)):
        return fixed_changes(fit, linear, variable, values, subgroups)
    if subgroups is None:
        remedy = " Use table(), or predict() on rows of your own."
        raise NoEffectError(
            f"This effect of {variable.name} differs from row to row, so its average needs the "
            f"training rows, but this fit was saved with remove_data=True.{remedy}"
        )
    means = average_predictions(fit, linear, variable, values, subgroups, on_response, population)
    if ratio and family.is_pointwise:
        if family.is_linear and means.min() <= 0:
            raise NoEffectError(
                f"The mean of {fit.model.layout.response} may be zero or less, so a ratio of "
                "means has no meaning. Use kind='difference'."
            )
        means = np.log(np.maximum(means, np.finfo(float).tiny))
    changes = means[:, 1:] - means[:, :1]
    if on_response and not linear.plug_in:
        changes[0] = changes[1:].mean(axis=0)
    return changes


def _measure(fit: Fit, variable: Variable, ratio: bool) -> str:
    """Name what the numbers are."""
    family, response = fit.model.family, fit.model.layout.response
    if family.is_linear:
        return f"{'ratio of' if ratio else 'difference in'} {family.mean_name} {response}"
    if not family.is_pointwise:
        return "log " * (not ratio) + family.ratio_name
    if not is_multiplicative(family):
        return f"{family.mean_name} {'ratio' if ratio else 'difference'}"
    if ratio:
        return f"ratio of {family.mean_name}s" if variable.in_offset else family.ratio_name
    return f"difference in {family.mean_name} per row"


def _row_labels(
    fit: Fit,
    variable: Variable,
    comparison: Comparison,
    subgroups: Subgroups | None,
    remarks: list[str],
    ratio: bool,
) -> list[str]:
    family, sample = fit.model.family, fit.model.sample
    groups = [f" | {each}" * bool(each) for each in (subgroups.labels if subgroups else [""])]
    counts = family.is_pointwise and is_multiplicative(family) and not ratio
    if counts and subgroups and sample and sample.offset.any() and not variable.in_offset:
        # A difference of counts grows with the exposure, so it cannot be read without it.
        exposures = subgroups.shares @ np.exp(sample.offset)
        groups = [f"{a}, at mean exposure {b:.4g}" for a, b in zip(groups, exposures, strict=True)]
    aside = f" ({'; '.join(remarks)})" * bool(remarks)
    reference, *others = comparison.labels
    return [f"{variable.subject}: {a} vs {reference}{b}{aside}" for a in others for b in groups]


def _assumed_alike(variable: Variable, by: Any) -> str:
    """Say so if the model does not let the effect depend on the subgroups."""
    modifiers = {*variable.partners, *(a for each in variable.slopes for a in each.split(":"))}
    if isinstance(by, str) and by not in (*modifiers, variable.name):
        return f"; the model has no interaction of {variable.name} with {by}"
    return f"; the model has no interaction with {variable.name}" * (not modifiers)


def effect_frame(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    kind: str,
    alpha: float,
    population: bool | None,
) -> pd.DataFrame:
    """Tabulate the average effects of one variable, under the posterior or a projection of it."""
    check_choice("kind", kind, ("difference", "ratio"))
    if population not in (True, False, None):
        raise ValueError(f"population must be True or False, not {population!r}.")
    variable, ratio = describe(fit, name), kind == "ratio"
    comparison, subgroups = read_comparison(fit, variable, values), read_subgroups(fit, by)
    count = len(comparison.values) * (len(subgroups.labels) if subgroups else 1)
    size = 32 * count * len(linear.level_draws)
    check_memory(size, f"Finding {count:,} averages", "Ask for fewer values or subgroups.")
    changes = _changes(fit, linear, variable, comparison.values, subgroups, ratio, bool(population))
    changes = changes.reshape(len(changes), -1)
    if caution := undetermined(fit, variable):
        warn(caution)
    clusters = "" if population else " and ".join(variable.slopes)
    # Whoever asks for each cluster's own effect does not mean the population's.
    if clusters and population is None and not (isinstance(by, str) and by == clusters):
        warn(
            f"The effect of {variable.name} varies with {clusters}. This is its average in the "
            "clusters of these data, and its interval can be several times too narrow for "
            "clusters at large. Pass population=True for that, which a paper usually wants, or "
            "population=False to keep this one."
        )

    remarks = {
        comparison.source.replace("upper vs lower quartile", "quartiles"): comparison.source,
        "not selected": variable.terms and not variable.within(linear.columns).terms,
        "no fixed term": population and not variable.terms,
        "offset included": variable.in_offset,
        "within strata": variable.in_strata,
        "these clusters only": clusters,
    }
    true = [each for each, holds in remarks.items() if holds]
    labels = _row_labels(fit, variable, comparison, subgroups, true, ratio)
    shown = np.exp(changes) if ratio else changes
    frame = summarise_draws(shown[1:], shown[0], alpha, labels)
    frame["prob_positive"] = np.mean(changes[1:] > 0, axis=0)
    scope = f", in these levels of {clusters} only: see population=True" * bool(clusters)
    # Equal rows would otherwise read as a finding that the subgroups respond alike.
    if subgroups and len(subgroups.labels) > 1:
        scope += _assumed_alike(variable.within(linear.columns), by)
    return frame.rename_axis(_measure(fit, variable, ratio) + scope)
