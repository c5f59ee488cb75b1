"""The notes of a summary: what a reader must know to read it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from groupshrink.diagnostics.convergence import check_convergence, scalar_draws, vanishing_noise
from groupshrink.diagnostics.fit_warnings import fit_warnings
from groupshrink.effects.measures import table_kind
from groupshrink.effects.shrinkage import SHRUNK_NOTE
from groupshrink.effects.smooth_verdicts import SHAPE_NOTE, smooth_shapes
from groupshrink.families.links import IDENTITY
from groupshrink.families.parameters import Parameter
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.report.formats.summary_classes import Abridged, number
from groupshrink.report.prose.imputation import ASSUMPTION, what_was_imputed
from groupshrink.report.prose.robust_errors import robust_note
from groupshrink.report.shown_columns import interacting
from groupshrink.selection.sparse import Sparse
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, shortened
from groupshrink.support.numerics import tails

_EXTREME_LOG_RATIO = 15


def test_note(fit: Fit) -> str:
    """Say what a group's p-value is."""
    others = "given the others" if fit.model.is_classical else "while the others keep their prior"
    return (
        f"p-value: tests the whole group for no effect, {others}; see anova(). It is not the "
        "attribute pvalues, which holds posterior tail probabilities."
    )


def stored(message: str) -> str:
    """Keep a warning whole, but cut its lists in a terminal."""
    return Abridged(message, shortened(message))


def _named(names: Sequence[str], noun: str) -> str:
    """Name a few things, or count many."""
    return ", ".join(names) if len(names) <= 12 else counted(len(names), noun)


def data_notes(selection: Sparse) -> list[str]:
    """Say how the data were read."""
    fit, label = selection.fit, selection.label
    model, layout = fit.model, fit.model.layout
    notes = [model.family.describe_response(layout), robust_note(fit, label)]
    if layout.strata and model.family.response is not Response.MATCHED:
        notes.append(f"Each of the {len(layout.strata):,} strata has its own baseline hazard.")
    if model.missing:
        whole, brief = (f"{what_was_imputed(fit, most, label)} {ASSUMPTION}" for most in (10**6, 6))
        notes.append(Abridged(whole, brief))
    notes += [stored(each.message) for each in fit_warnings(fit) if each.is_routine]
    return [each for each in notes if each]


def coefficient_notes(selection: Sparse, shown: Array, exponentiate: bool) -> list[str]:
    """Say what the coefficients of the `shown` columns are, where a reader could mistake them."""
    model, notes = selection.fit.model, []
    family, layout = model.family, model.layout
    ratio = family.ratio_name
    if exponentiate:
        notes.append(
            f"{ratio}: exp of the posterior mean of the coefficient, per unit or against the "
            "reference level."
        )
        if layout.intercept:
            quantity = family.linear_name.removeprefix("log ")
            notes[-1] += (
                f" The intercept is no ratio, but the {quantity} where every column is zero."
            )
        notes += _not_ratios(selection, shown)
    elif ratio:
        notes.append(
            f"Coefficients are on the scale of the {family.linear_name}. For {ratio}s, pass "
            "exponentiate=True."
        )
    if ratio and layout.random:
        notes.append(
            f"The {ratio}s compare rows with the same random effects; they are not "
            "population averages."
        )
    if names := list(map(selection.label, interacting(model, shown))):
        notes.append(
            f"Under an interaction, the coefficients of {_named(names, 'main effect')} hold only "
            "where the other variable is zero or at its reference level, which may be far from the "
            "data. Use effect() for average effects."
        )
        if exponentiate:
            notes[-1] += f" An interaction's own row is a ratio of {ratio}s."
    if (model.grouping.penalized & shown).any():
        notes.append(SHRUNK_NOTE)
    if smooth_shapes(selection.fit):
        notes.append(
            f"{SHAPE_NOTE} A smooth's row gives the slope of its straight part alone; "
            "plot_effects() draws the curve."
        )
    return notes


def _not_ratios(selection: Sparse, shown: Array) -> list[str]:
    model, notes = selection.fit.model, []
    terms = [term for term in model.layout.terms if not term.curve and not term.discrete]
    columns = Counter(term.variables for term in terms for _ in term.columns)
    if names := [
        selection.label(t.name)
        for t in terms
        if columns[t.variables] > 1 and shown[t.columns].any()
    ]:
        notes.append(
            f"The columns of {_named(names, 'term')} move together, so their rows are not "
            f"ratios per unit. Use effect(kind={table_kind(selection.fit)!r})."
        )
    extreme = (np.abs(selection.fit.posterior.mean) > _EXTREME_LOG_RATIO) & shown
    if names := [selection.label(term.name) for term in terms if extreme[term.columns].any()]:
        notes.append(
            f"A ratio per unit of {_named(names, 'term')} is extreme. If one unit is far beyond "
            "the range of the data, rescale the variable."
        )
    if not model.is_centred:
        notes.append(
            "With no intercept, a factor that has a row for every level gives each level's "
            f"{model.family.linear_name.removeprefix('log ')}, not a ratio."
        )
    return notes


def _explained(fit: Fit, parameter: Parameter, alpha: float) -> str:
    if parameter.name not in fit.posterior.own or parameter.labels:
        return parameter.note
    lower, upper = map(number, np.quantile(fit.posterior.own[parameter.name], tails(alpha)))
    return f"{parameter.note} Its {100 * (1 - alpha):g}% interval is {lower} to {upper}."


def model_notes(fit: Fit, alpha: float) -> list[str]:
    """Explain the header, where it could mislead."""
    model, posterior, convergence, notes = fit.model, fit.posterior, check_convergence(fit), []
    family = model.family
    notes += [_explained(fit, each, alpha) for each in family.parameters if each.note]
    if family.latent_variance is not None:
        notes.append(f"R-squared is on the scale of the {family.linear_name}.")
    if model.layout.random:
        notes.append("Random effects are in every model, and count towards R-squared.")
        if family.link is not IDENTITY:
            notes[-1] += f" Their sds are on the scale of the {family.linear_name}."
    if model.prior.automatic and model.prior.global_scale != 1:
        notes.append(
            f"The global scale is 1/p, the default when the p = {posterior.penalized.sum():,} "
            "penalised columns are over twice the observations. global_scale= sets it."
        )
    if convergence.checked < len(model.layout.names):
        names = [name.replace("sigma2", "sigma^2") for name in scalar_draws(fit)]
        others = f"{_named(names, 'other parameter')} and " if names else ""
        notes.append(
            f"The convergence check covers {others}{convergence.checked} "
            "coefficients: the largest, and the slowest to mix. diagnostics has them all."
        )
    if not convergence.problems and (noise := vanishing_noise(fit)):
        notes.append(noise)
    return notes
