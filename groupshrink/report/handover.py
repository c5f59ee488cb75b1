"""Hands the draws to ArviZ."""

from typing import Any

import numpy as np

from groupshrink.loo import log_likelihood
from groupshrink.resources import check_memory
from groupshrink.results import GroupShrinkResults


def to_arviz(results: GroupShrinkResults, with_likelihood: bool) -> Any:
    """Return the posterior, and the response and its log likelihood if they are at hand."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install arviz") from error
    posterior, model = results._posterior, results.model
    draws = results.draws
    if not posterior.penalized.any():
        del draws["tau"]
    groups = {"posterior": draws}
    if model._sample is not None:
        groups["observed_data"] = {"y": model.endog}
    if with_likelihood:
        sample = model._training("log_likelihood=True")
        check_memory(
            40 * results.nobs * posterior.sigma2.size, "The log likelihood", "Use res.loo()."
        )
        groups["log_likelihood"] = {
            "y": np.moveaxis(log_likelihood(posterior, sample, slice(None)), 0, 2)
        }
    labels: dict[str, Any] = {
        "coords": {"coefficient": model.exog_names},
        "dims": {"params": ["coefficient"], "y": ["row"]},
    }
    convert: Any = arviz.from_dict
    return (
        convert(**groups, **labels)
        if arviz.__version__.startswith("0.")
        else convert(groups, **labels)
    )
