"""Hands the draws to ArviZ."""

from typing import Any

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.inference.loo import log_likelihood
from groupshrink.support.resources import check_memory


def to_arviz(fit: Fit, with_likelihood: bool) -> Any:
    """Return the posterior, and the response and its log likelihood if they are at hand."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install arviz") from error
    posterior, model = fit.posterior, fit.model
    draws = {"params": posterior.params, **posterior.scalars}
    if not posterior.penalized.any():
        del draws["tau"]
    groups = {"posterior": draws}
    if model.sample is not None:
        groups["observed_data"] = {"y": model.sample.y}
    if with_likelihood:
        sample = model.training("log_likelihood=True")
        check_memory(
            40 * fit.posterior.nobs * posterior.sigma2.size, "The log likelihood", "Use res.loo()."
        )
        groups["log_likelihood"] = {
            "y": np.moveaxis(log_likelihood(fit, sample, slice(None)), 0, 2)
        }
    labels: dict[str, Any] = {
        "coords": {"coefficient": model.layout.names},
        "dims": {"params": ["coefficient"], "y": ["row"]},
    }
    convert: Any = arviz.from_dict
    return (
        convert(**groups, **labels)
        if arviz.__version__.startswith("0.")
        else convert(groups, **labels)
    )
