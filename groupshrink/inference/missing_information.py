"""How much of each group's information the gaps have cost."""

import math

import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.selection.testing.pvalues import missing_fractions
from groupshrink.support.messages import listing

# A fraction f of missing information asks for about 100 f imputations (White, Royston and Wood,
# 2011). Its estimate is noisy, so only a clear shortfall draws a warning.
_IMPUTATIONS_PER_FRACTION, _CLEARLY = 100, 1.5


def missing_information(fit: Fit) -> pd.Series:
    """Return each group's fraction of missing information, at the default level."""
    level = fit.model.grouping.level_name(None)
    names = [each.name for each in fit.model.grouping.groups(level, fit.model.layout)]
    index = pd.Index(names, name="group")
    fractions = missing_fractions(fit, level) if fit.imputed else 0.0
    return pd.Series(fractions, index, name="missing_information", copy=True)


def too_few_imputations(fit: Fit) -> str:
    """Say so if the p-values would change noticeably with other imputations; else nothing."""
    if not fit.imputed:
        return ""
    fractions, count = missing_information(fit).sort_values(ascending=False), len(fit.imputed)
    needy = fractions[_IMPUTATIONS_PER_FRACTION * fractions > _CLEARLY * max(count, 5)]
    if not len(needy):
        return ""
    wanted = 10 * math.ceil(_IMPUTATIONS_PER_FRACTION * needy.iloc[0] / 10)
    assert fit.model.gaps is not None
    remedy = f"Pass {wanted} frames." if fit.model.gaps.are_given else f"Use imputations={wanted}."
    return (
        f"The gaps cost up to {needy.iloc[0]:.0%} of the information on {listing(needy.index)}, so "
        f"with {count} imputations their results depend on which were drawn. {remedy}"
    )
