"""The model under which a robust fit's missing values are drawn.

Robust errors distrust the family's variance. If the imputation trusted it, the imputed values
would explain the response far too well, and no sandwich could undo that. So the values are drawn
under a model that has the missing variance, and then analysed as the user asked.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from groupshrink.design.records import INTERCEPT, Clusters, RandomTerm
from groupshrink.families.binomial import Binomial
from groupshrink.families.negativebinomial import NegativeBinomial
from groupshrink.families.poisson import Poisson, RiskRatio
from groupshrink.fit.model import Model
from groupshrink.support.aliases import Array


def _with_random_intercept(model: Model, codes: Array) -> Model:
    sample, codes = model.training("Imputation"), np.unique(codes, return_inverse=True)[1]
    term = RandomTerm("", [(each,) for each in range(codes.max() + 1)], [INTERCEPT], [0])
    layout = replace(model.layout, random=[*model.layout.random, term])
    clusters = [*sample.clusters, Clusters(codes, np.ones((len(codes), 1)))]
    encoder = replace(model.encoder, layout=layout)  # type: ignore[type-var]
    return replace(model, encoder=encoder, sample=replace(sample, clusters=clusters))


def weight_modifier(model: Model) -> Array | None:
    """Return the standardised log of any sampling weights that vary. Effects may vary with it."""
    logs = np.log(model.training("Imputation").sampling_weights)
    return (logs - logs.mean()) / logs.std() if np.ptp(logs) > 1e-9 else None


def imputation_model(model: Model, reads_weights: bool) -> Model:
    """Return a model of the sample as it is, unweighted, with any weights as a further variable."""
    sample, family, missing = model.training("Imputation"), model.family, model.missing
    if not (model.robust and sample.sampling and missing):
        return model
    if reads_weights:
        auxiliary = {**missing.auxiliary, "sampling_weights=": pd.Series(sample.sampling.weights)}
        missing = replace(missing, auxiliary=auxiliary)
    if isinstance(family, RiskRatio):
        family = Binomial()
    elif isinstance(family, Poisson):
        family = NegativeBinomial()
    wider = replace(
        model, family=family, missing=missing, robust=None, sample=replace(sample, sampling=None)
    )
    clusters = sample.sampling.clusters
    if clusters is not None and model.robust.cluster not in ("(people)", "(matched sets)"):
        wider = _with_random_intercept(wider, clusters)
    if sample.trials is not None and sample.trials.max() > 1:
        wider = _with_random_intercept(wider, np.arange(len(sample.y)))
    return wider
