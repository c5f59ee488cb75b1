"""Finds where the data clearly do not suit the model that was fitted."""

from dataclasses import replace
from itertools import islice

import numpy as np

from groupshrink.families.responses import Response
from groupshrink.fit.absorption import leaders
from groupshrink.fit.missing.parts import completed_fits
from groupshrink.fit.model import Model
from groupshrink.fit.records import Fit
from groupshrink.inference.frames import used_df
from groupshrink.inference.long_tails import long_tail
from groupshrink.selection.degrees import posterior_df
from groupshrink.selection.testing.indirect_shrinkage import shrunk_through_interactions
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.numerics import evenly_spaced
from groupshrink.support.resources import one_blas_thread

_NEARLY_ALL = 0.9
_MANY_COLUMNS = 20
_CONFIRMATIONS = 4
_NEWTON_STEPS, _NO_GAIN = 50, 1e-4


@one_blas_thread()
def advise(fit: Fit) -> list[str]:
    """Return the warnings that a new fit deserves."""
    parts = completed_fits(fit)
    advice = _advice(next(parts))
    # A fault that one imputation's values bring by chance is none of the data's.
    for part in islice(parts, _CONFIRMATIONS):
        if not advice:
            break
        confirmed = {_opening(each) for each in _advice(part)}
        advice = [each for each in advice if _opening(each) in confirmed]
    if fit.imputed:
        return [f"{each} (As found in the first imputation.)" for each in advice]
    return advice


def _opening(message: str) -> str:
    """Return the words that tell one kind of warning from another."""
    return " ".join([word for word in message.split() if word.isalpha()][:4])


def _advice(fit: Fit) -> list[str]:
    model, advice = fit.model, _cramped_curves(fit) + shrunk_through_interactions(fit)
    if model.family.noise:
        return advice
    sample = model.training("Checking the fit")
    names = [] if model.family.response is Response.MEASUREMENT else _separating_columns(model)
    if len(names) > _MANY_COLUMNS:
        advice.append(
            f"The data are separated by {len(names)} columns together, led by {listing(names[:3])}"
            ", as is common with many columns and few events. Maximum likelihood would fail. The "
            "prior keeps the estimates finite, so leave few of these columns unpenalised."
        )
    elif names:
        advice.append(
            f"The data are separated by {whole_listing(names)}: the likelihood keeps rising as "
            "such a coefficient grows, as it does when a level has no events or only events. Only "
            "the prior keeps the estimate finite, so report its sign and the nearer end of its "
            "interval, not its size. Merging sparse levels may cure it."
        )
    variances, linear = fit.posterior.variances, fit.posterior.linear
    rough = replace(fit.posterior, variances=variances[evenly_spaced(len(variances), 8)])
    residual_df = sample.counts.sum() - used_df(replace(fit, posterior=rough))
    if residual_df >= 10:
        layout = model.layout
        # The residuals of a term that separates the data say nothing.
        terms = [t for t in layout.terms if not any(layout.names[j] in names for j in t.columns)]
        fitted = linear.mean(sample.block())
        advice += model.family.advice(sample, replace(layout, terms=terms), fitted, residual_df)
        advice += long_tail(fit, fitted, residual_df)
    return advice


def _cramped_curves(fit: Fit) -> list[str]:
    posterior, sample, advice = fit.posterior, fit.model.training("Checking the fit"), []
    place = np.cumsum(posterior.penalized) - 1
    for term in fit.model.layout.terms:
        columns = term.columns
        if not term.curve or not len(columns) or not posterior.penalized[columns].all():
            continue
        root = fit.working.marginal_root[posterior.free_count :, columns]
        df = posterior_df(root, posterior.variances[:, place[columns]])
        # With a knot at every value there is no larger k to offer.
        if (
            df > _NEARLY_ALL * len(columns)
            and len(np.unique(sample.X[:, columns[0]])) > len(columns) + 2
        ):
            advice.append(
                f"{term.name} uses {df:.1f} of its {len(columns)} degrees of freedom, so k may be "
                "too small to follow the data. Double k, and see whether the curve changes."
            )
    return advice


@np.errstate(all="ignore")
def _separating_columns(model: Model) -> list[str]:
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
    value, score = likelihood.evaluate(linear := X @ params + sample.offset, one)
    for _ in range(_NEWTON_STEPS):
        curvature = X.T @ likelihood.information(linear, one, X)
        step = np.linalg.lstsq(curvature, score @ X, rcond=1e-14)[0]
        change = X @ step
        if np.abs(change).max() < 0.05:
            return []
        if (gain := score @ change) < _NO_GAIN:
            break
        for length in 0.5 ** np.arange(30):
            found = likelihood.evaluate(linear + length * change, one)
            if found[0] >= value:
                break
        linear, (value, score) = linear + length * change, found
    # Long steps that gain nothing lead to infinity; others were merely slow.
    sizes = np.abs(step[: len(columns)])
    running = columns[np.argsort(-sizes)[: np.sum(sizes > 0.05 * sizes.max())]]
    return [layout.names[j] for j in running] if gain < 0.05 else []
