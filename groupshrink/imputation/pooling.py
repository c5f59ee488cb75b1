"""Pools the posteriors, and the working models, of the completed data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from groupshrink.families.parameters import Thresholds
from groupshrink.fit.margins import Margins
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import RandomDraws
from groupshrink.fit.working.model import WorkingModel
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import triangular_root

# The mean of wide Gram matrices has a far higher rank than any one, so it takes only as many as
# keep its root to this many rows.
_MOST_ROWS = 2000


def recentred(posterior: Posterior, center: Array) -> Posterior:
    """Restate what is measured at the columns' means, as measured at another centre."""
    change, own = center - posterior.center, dict(posterior.own)
    posterior = replace(posterior, center=center, own=own)
    if Thresholds.name in own:
        own[Thresholds.name] = own[Thresholds.name] - (posterior.params @ change)[..., None]
    if not posterior.intercept:
        return posterior
    return replace(
        posterior,
        centred_intercept=posterior.centred_intercept + posterior.params @ change,
        centred_intercept_mean=posterior.centred_intercept_mean + float(posterior.mean @ change),
    )


def pool_posteriors(parts: Sequence[Posterior]) -> Posterior:
    """Put the chains side by side. All the parts must have one centre."""

    def joined(name: str) -> Array:
        return np.concatenate([getattr(each, name) for each in parts])

    def mean(name: str) -> Array:
        return np.mean([getattr(each, name) for each in parts], axis=0)

    first = parts[0]
    # Interleaved, the draws of v keep their order by the random effects' variances.
    variances = np.stack([each.variances for each in parts], axis=1)
    random = [
        RandomDraws(
            np.mean([each.mean for each in same], axis=0),
            np.concatenate([each.effects for each in same]),
            np.concatenate([each.roots for each in same]),
        )
        for same in zip(*(each.random for each in parts), strict=True)
    ]
    return replace(
        first,
        params=joined("params"),
        mean=mean("mean"),
        sigma2=joined("sigma2"),
        sigma2_mean=float(mean("sigma2_mean")),
        tau=joined("tau"),
        variances=variances.reshape(len(variances) * len(parts), variances.shape[2]),
        centred_intercept=joined("centred_intercept"),
        centred_intercept_mean=float(mean("centred_intercept_mean")),
        column_sds=mean("column_sds"),
        own={name: np.concatenate([each.own[name] for each in parts]) for name in first.own},
        random=random,
        rsquared=float(mean("rsquared")),
    )


def _mean_root(roots: Sequence[Array], penalized: Array) -> Array:
    """Return a root of the mean Gram matrix, from roots with the response as their last column."""
    if roots[0].shape[1] > _MOST_ROWS:
        roots = roots[: max(1, _MOST_ROWS // len(roots[0]))]
    order = np.append(np.argsort(penalized, kind="stable"), len(penalized))
    triangle = np.empty((0, len(order)))
    for each in roots:
        triangle = triangular_root(np.vstack([triangle, each[:, order]]))
    return triangle[:, np.argsort(order)] / np.sqrt(len(roots))


def _mean_averaging(parts: Sequence[WorkingModel]) -> Margins | None:
    matrices = [each.averaging.matrix for each in parts if each.averaging]
    if not matrices:
        return None
    return Margins.from_matrix(sum(matrices[1:], matrices[0]) / len(parts))


def pool_working_models(parts: Sequence[WorkingModel], penalized: Array) -> WorkingModel:
    """Return the working model with the mean of the Gram matrices, which selection works on."""
    root = _mean_root([each.with_target for each in parts], penalized)
    integrated = parts[0].integrated
    if integrated is not None:
        every = [each.integrated for each in parts if each.integrated]
        typical = _mean_root([each.roots[0] for each in every], penalized)
        uptakes = zip(*(each.uptake for each in every), strict=True)
        integrated = replace(
            integrated.at_typical_covariance(typical),
            uptake=[np.mean(each, axis=0) for each in uptakes],
            variance=float(np.mean([each.variance for each in every])),
        )
    return WorkingModel(
        root=np.ascontiguousarray(root[:, :-1]),
        target=root[:, -1].copy(),
        total_squares=float(np.mean([each.total_squares for each in parts])),
        column_scales=np.mean([each.column_scales for each in parts], axis=0),
        averaging=_mean_averaging(parts),
        integrated=integrated,
        dispersion_df=min(each.dispersion_df for each in parts),
        tempered_by=parts[0].tempered_by,
        design_effect=float(np.mean([each.design_effect for each in parts])),
    )
