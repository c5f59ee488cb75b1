"""Each group's fraction of missing information."""

import math

import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.significance.pvalues import group_tests
from groupshrink.support.messages import listing
from groupshrink.support.notices import Notice

# A fraction f of missing information asks for about 100 f imputations (White, Royston and Wood,
# 2011). Its estimate is noisy, so only a clear shortfall draws a warning.
_IMPUTATIONS_PER_FRACTION, _CLEARLY = 100, 1.5


def missing_information(fit: Fit) -> pd.Series:
    """Return each group's fraction of missing information, at the default level."""
    level = fit.model.grouping.level_name(None)
    names = [each.name for each in fit.model.groups(level)]
    index = pd.Index(names, name="group")
    fractions = group_tests(fit, level).missing_information if fit.model.missing else 0.0
    return pd.Series(fractions, index, name="missing_information", copy=True)


def too_few_imputations(fit: Fit) -> list[Notice]:
    """Warn if the p-values would change noticeably with other imputations."""
    if not fit.model.missing:
        return []
    fractions, count = missing_information(fit).sort_values(ascending=False), fit.imputations
    needy = fractions[_IMPUTATIONS_PER_FRACTION * fractions > _CLEARLY * max(count, 5)]
    if not len(needy):
        return []
    wanted = 10 * math.ceil(_IMPUTATIONS_PER_FRACTION * needy.iloc[0] / 10)
    remedy = (
        f"Pass {wanted} frames." if fit.model.missing.are_given else f"Use imputations={wanted}."
    )
    message = (
        f"The fraction of missing information is up to {needy.iloc[0]:.0%} for "
        f"{listing(needy.index)}, so with {count} imputations their results depend on which "
        f"values were drawn. {remedy}"
    )
    return [Notice("few_imputations", message, tuple(needy.index))]
