"""What cannot be tested, or trusted, in a fit that an earlier release saved."""

from dataclasses import replace

import numpy as np

from groupshrink.fit.absorption import absorbed_columns
from groupshrink.fit.assembly import keeping
from groupshrink.fit.margins import regress
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import least_squares_margins, within_blocks
from groupshrink.support.aliases import Array

_FEW_CLUSTERS, _LARGE_SD = 20, 1.5  # in units of sigma


def why_untestable(fit: Fit) -> str:
    """Say why a fit from format 1 cannot be tested; nothing if it can."""
    if fit.release != "0.1":
        return ""
    if any(fit.model.encoder.margins()):
        return (
            "This fit was saved by groupshrink 0.1, whose prior for interactions would make tests "
            "of groups mislead. Fit the model again."
        )
    if fit.model.sample is None:
        return (
            "This fit was saved by groupshrink 0.1 with remove_data=True, so its file lacks the "
            "response's cross-products, which tests of groups need. Fit the model again."
        )
    return ""


def why_doubtful(fit: Fit) -> str:
    """Say why the tests of a fit from format 2 may be wrong; nothing if they are sound."""
    if fit.release != "0.2":
        return ""
    if fit.working.outdated and fit.model.sample is None:
        return (
            "This fit was saved by groupshrink 0.2 with remove_data=True, so its tests cannot be "
            "recomputed. That release's p-values and selections could be wrong with random "
            "effects, few events or interactions. Fit the model again."
        )
    if fit.posterior.has_sigma and _has_few_distant_clusters(fit):
        return (
            "This fit was made by groupshrink 0.2, whose prior understates a large variance among "
            "few clusters. Its intervals for effects between clusters are too narrow, and their "
            "p-values too small. Fit the model again."
        )
    return ""


def _has_few_distant_clusters(fit: Fit) -> bool:
    if not fit.posterior.random:
        return False
    sample = fit.model.training("Testing")
    for random, clusters in zip(fit.posterior.random, sample.clusters, strict=True):
        products = clusters.values.T @ (sample.weights[:, None] * clusters.values) / len(sample.y)
        added = np.sum(random.covariances * products, axis=(1, 2)) / fit.posterior.sigma2.ravel()
        if len(random.mean) < _FEW_CLUSTERS and np.median(added) > _LARGE_SD**2:
            return True
    return False


@remembered
def without_absorbed_columns(fit: Fit) -> tuple[Fit, Array]:
    """Restate a Cox fit of 0.2 in the columns that can be estimated, and mark those."""
    model, posterior, sample = fit.model, fit.posterior, fit.model.training("Testing")
    blocks = model.family.absorbed_blocks(sample)
    assert blocks is not None
    kept = ~absorbed_columns(model, np.ones(len(posterior.mean), dtype=bool), blocks)
    X, restating = within_blocks(model, sample.X), np.eye(len(kept))[:, kept]
    restating[~kept] = regress(X[:, ~kept], X[:, kept], sample.counts, centred=True)[0].T
    model = keeping(model, kept)
    posterior = replace(
        posterior,
        penalized=posterior.penalized[kept],
        params=posterior.params @ restating,
        mean=posterior.mean @ restating,
        variances=posterior.variances[:, kept[posterior.penalized]],
        center=posterior.center[kept],
        column_sds=posterior.column_sds[kept],
        margins=least_squares_margins(model),
    )
    return Fit(model, posterior, fit.warmup, fit.seed, None), kept
