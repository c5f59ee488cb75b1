"""Finds the columns that separate the data, so that the likelihood has no maximum."""

import numpy as np

from groupshrink.families.maximum import fisher_scoring
from groupshrink.fit.absorption import leaders
from groupshrink.fit.model import Model
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.notices import Notice

_MANY_COLUMNS, _NO_GAIN = 20, 1e-4


@np.errstate(all="ignore")
def separating_columns(model: Model) -> list[str]:
    """Seek the maximum likelihood, and name the columns that are still running away.

    Curves are left out, and so are designs so wide that some separation is certain.
    """
    sample, layout, family = model.training("Checking the fit"), model.layout, model.family
    columns = np.concatenate([np.empty(0, int), *(t.columns for t in layout.terms if not t.curve)])
    if not 0 < len(columns) <= min(sample.counts.sum() / 2, 500):
        return []
    X = sample.X[:, columns]
    if (blocks := family.absorbed_blocks(sample)) is not None:
        X = X - X[leaders(blocks)]
    elif model.is_centred:
        X = X - X.mean(axis=0)
    X = np.column_stack(
        [X / np.sqrt(np.mean(X**2, axis=0)), np.ones((len(X), int(layout.intercept)))]
    )
    likelihood, one, start = family.profile_likelihood(sample), np.ones(1), family.start(sample)
    params = np.linalg.lstsq(X.T @ X, (start - sample.offset) @ X)[0] / 2
    for _, step, gain in fisher_scoring(likelihood, one, X @ params + sample.offset, X):
        if np.abs(X @ step).max() < 0.05:
            return []
        if gain < _NO_GAIN:
            break
    # Long steps that gain nothing lead to infinity; others were merely slow.
    sizes = np.abs(step[: len(columns)]) * np.ptp(X[:, : len(columns)], axis=0)
    running = columns[np.argsort(-sizes)[: np.sum(sizes > 0.05 * sizes.max())]]
    return [layout.names[j] for j in running] if gain < 0.05 else []


def separation_warning(names: list[str]) -> Notice:
    """Say what separation by these columns means for their estimates."""
    if len(names) > _MANY_COLUMNS:
        message = (
            f"The data are separated by {len(names)} columns together, led by {listing(names[:3])}"
            ", as is common with many columns and few events. Maximum likelihood would fail. The "
            "prior keeps the estimates finite, so leave few of these columns unpenalised."
        )
    else:
        message = (
            f"The data are separated by {whole_listing(names)}: the likelihood keeps rising as "
            "such a coefficient grows, as it does when a level has no events or only events. Only "
            "the prior keeps the estimate finite, and its interval can exclude no effect on very "
            "little evidence. So table() calls it not estimable. Judge by the p-value of anova(), "
            "or merge sparse levels."
        )
    return Notice("separation", message, tuple(names))
