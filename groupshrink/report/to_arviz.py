"""Hands the draws to ArviZ."""

from typing import Any

import numpy as np

from groupshrink.estimates.random_effects import correlation_draws, level_index, sd_draws
from groupshrink.families.responses import Response
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import read_only
from groupshrink.support.resources import check_memory
from groupshrink.validation.loo import log_likelihood


def _random(fit: Fit) -> list[tuple[str, Array, dict[str, list[str]]]]:
    """Return each variable of the random effects: its name, draws and labelled dimensions."""
    shape, variables = fit.posterior.tau.shape, []
    for kind, found in (("sd", sd_draws(fit)), ("corr", correlation_draws(fit))):
        if found:
            draws = np.column_stack(list(found.values())).reshape(*shape, -1)
            variables.append((f"random_{kind}", draws, {kind: list(found)}))
    for term, each in zip(fit.model.layout.random, fit.posterior.random, strict=True):
        name = term.name.replace("/", "_")  # xarray reads a slash as a path
        levels = [str(level) for level in level_index(term)]
        dimensions = {f"{name}_level": levels, f"{name}_column": term.columns}
        variables.append(
            (f"{name}_effects", each.effects.reshape(*shape, *each.mean.shape), dimensions)
        )
    return variables


@or_without_rows(lambda *_: {})
def _data_groups(fit: Fit, repeated: bool) -> dict[str, dict[str, Array]]:
    """Return the response, and any trials and frequencies."""
    sample = fit.model.training("The observed data")
    response, observed, constant = fit.model.family.response, {"y": sample.y}, {}
    if response is Response.SURVIVAL:
        observed = sample.follow_up._asdict()
    elif response is Response.MATCHED:  # its times are only a device
        observed = {"y": sample.follow_up.event}
    elif response is Response.PROPORTION:
        constant["trials"] = sample.weights
    if sample.frequencies is not None and not repeated:
        constant["freq_weights"] = sample.frequencies
    if constant:
        return {"observed_data": observed, "constant_data": constant}
    return {"observed_data": observed}


def to_arviz(fit: Fit, with_likelihood: bool) -> Any:
    """Return the posterior, and the response and its log likelihood if they are at hand."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install arviz") from error
    posterior, model = fit.posterior, fit.model
    draws = {"params": posterior.params, **posterior.other_draws}
    if not posterior.penalized.any():
        del draws["tau"]
    coords, dims = {"coefficient": model.layout.names}, {"params": ["coefficient"]}
    for parameter in model.family.parameters:
        if parameter.labels:
            dims[parameter.name] = [f"{parameter.name}_label"]
            coords[f"{parameter.name}_label"] = list(parameter.labels)
    for name, values, dimensions in _random(fit):
        draws[name], dims[name] = values, list(dimensions)
        coords |= dimensions
    # ArviZ would let its user write to the fit's own arrays.
    groups = {"posterior": {name: read_only(values) for name, values in draws.items()}}

    # ArviZ has no weights for rows, so its loo is right only with an entry for each repeat.
    repeats: Any = 1
    if with_likelihood:
        sample = model.training("log_likelihood=True")
        repeats = sample.counts.astype(int)
        size = 40 * int(repeats.sum()) * posterior.tau.size
        check_memory(size, "The log likelihood", "Use res.loo().")
        density = np.repeat(log_likelihood(fit, sample, slice(None)), repeats, axis=0)
        groups["log_likelihood"] = {"y": np.moveaxis(density, 0, 2)}
    for group, columns in _data_groups(fit, with_likelihood).items():
        groups[group] = {name: np.repeat(each, repeats) for name, each in columns.items()}
        dims |= {name: ["row"] for name in columns}
    labels: dict[str, Any] = {"coords": coords, "dims": dims}
    convert: Any = arviz.from_dict
    if arviz.__version__.startswith("0."):
        return convert(**groups, **labels)
    return convert(groups, **labels)
