"""The sentences of a summary: what was selected, and what a reader must know to read it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from groupshrink.diagnostics.convergence import check_convergence, scalar_draws, vanishing_noise
from groupshrink.diagnostics.fit_warnings import fit_warnings
from groupshrink.effects.measures import table_kind
from groupshrink.effects.smooth_verdicts import SHAPE_NOTE, smooth_shapes
from groupshrink.families.links import IDENTITY
from groupshrink.families.parameters import Parameter
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import Abridged, number, p_value
from groupshrink.report.prose.imputation import ASSUMPTION, what_was_imputed
from groupshrink.report.shown_columns import interacting
from groupshrink.selection.correlated import Correlated, correlated_predictors, hidden_signal
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.methods import why_untestable
from groupshrink.significance.pvalues import group_tests
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, shortened
from groupshrink.support.numerics import tails

_CLOSE_CALL = 1.0
_LONGEST_FORMULA = 300
_EXTREME_LOG_RATIO = 15

TEST_NOTE = (
    "p-value: tests the whole group for no effect, while the others keep their prior; see anova(). "
    "It is not the attribute pvalues, which holds posterior tail probabilities."
)


def _listed(before: str, names: Sequence[str], most: int, after: str = "") -> str:
    """Name them all, but only the first few in a terminal."""
    return Abridged(before + ", ".join(names) + after, before + listing(names, most, False) + after)


def stored(message: str) -> str:
    """Keep a warning whole, but cut its lists in a terminal."""
    return Abridged(message, shortened(message))


def _named(names: Sequence[str], noun: str) -> str:
    """Name a few things, or count many."""
    return ", ".join(names) if len(names) <= 12 else counted(len(names), noun)


def rule_name(selection: Sparse) -> str:
    """Name the criterion, with any rate of false discoveries."""
    rule = selection.criterion or "size"
    return rule if selection.q is None else f"{rule} at q={selection.q:g}"


def verdict(selection: Sparse) -> list[str]:
    """Say in plain words what was selected, and how close the call was."""
    kept = [each.name for each in selection.groups if not each.penalized]
    chosen = list(selection.candidates[selection.path.d[selection.step] != 0])
    total, noun = len(selection.candidates), "coefficient" if selection.level == "coef" else "group"
    rule = rule_name(selection)
    if selection.criterion and selection.df != "posterior":
        rule += f" with {selection.df} df"
    if selection.level not in ("term", "coef", "group"):
        rule += f" at level {selection.level}"
    if not total:
        lines = ["Nothing is penalised, so there is nothing to select."]
    elif chosen:
        lines = [f"Selected by {rule}: {len(chosen):,} of {counted(total, noun)}."]
        lines.append(_listed(INDENT, chosen, 25))
    else:
        reason = "None earns its place." if selection.q is None else "None passes its own test."
        lines = [f"Selected by {rule}: none of {counted(total, noun)}. {reason}"]
        lines += filter(None, [hidden_signal(selection)])
    if kept:
        lines.append(_listed("Always kept, as unpenalised: ", kept, 12, "."))
    if selection.runner_up:
        lines.append(Abridged(*(_runner_up(selection, most) for most in (total, 4))))
    if found := correlated_predictors(selection):
        lines.append(Abridged(_correlated(found, len(found), 10), _correlated(found, 4, 3)))
    shapes = [f"{name}: {shape.words}" for name, shape in smooth_shapes(selection).items()]
    if shapes:
        lines += ["Shape of each smooth:", *(INDENT + each for each in shapes)]
    return lines


def _correlated(found: dict[str, list[Correlated]], most_columns: int, most_each: int) -> str:
    parts = []
    for name, own in list(found.items())[:most_columns]:
        names = [f"{each.name} ({each.correlation:.2f})" for each in own]
        parts.append(f"for {name}, {listing(names, most_each, False)}")
    if len(found) > most_columns:
        parts.append(f"and others for {len(found) - most_columns} more")
    return (
        f"Correlated predictors were left out, with these correlations: {'; '.join(parts)}. Each "
        "can hide the other from its own test; anova(groups=...) tests them jointly."
    )


def _runner_up(selection: Sparse, most: int) -> str:
    ours, (theirs, margin) = selection.selected, selection.runner_up or ([], 0.0)
    changes = {
        "adds": [name for name in theirs if name not in ours],
        "drops": [name for name in ours if name not in theirs],
    }
    change = " and ".join(
        f"{verb} {listing(names, most, False)}" for verb, names in changes.items() if names
    )
    close = ", a close call" if margin < _CLOSE_CALL else ""
    return f"The runner-up {change}, and is {margin:.2f} behind{close}."


def selection_details(selection: Sparse) -> list[str]:
    """Give the formula of a sparse model, and the p-value of each of its groups."""
    fit, formula, chosen = selection.fit, selection.formula, set(selection.selected)
    lines: list[str] = []
    if formula:
        line = f"Formula: {formula}"
        lines.append(Abridged(line, line if len(formula) < _LONGEST_FORMULA else None))
    if chosen and not why_untestable(fit):
        groups = fit.model.grouping.groups(selection.level, fit.model.layout)
        pairs = zip(groups, group_tests(fit, selection.level).pvalues, strict=True)
        tests = [f"{group.name} ({p_value(p)})" for group, p in pairs if group.name in chosen]
        lines += ["The p-value of each group, with all groups in:", _listed(INDENT, tests, 25)]
    return lines


def data_notes(fit: Fit) -> list[str]:
    """Say how the data were read."""
    model, layout = fit.model, fit.model.layout
    notes = [model.family.describe_response(layout)]
    if layout.strata and model.family.response is not Response.MATCHED:
        notes.append(f"Each of the {len(layout.strata):,} strata has its own baseline hazard.")
    if model.missing:
        whole, brief = (f"{what_was_imputed(fit, most)} {ASSUMPTION}" for most in (10**6, 6))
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
    if names := interacting(model, shown):
        notes.append(
            f"Under an interaction, the coefficients of {_named(names, 'main effect')} hold only "
            "where the other variable is zero or at its reference level, which may be far from the "
            "data. Use effect() for average effects."
        )
        if exponentiate:
            notes[-1] += f" An interaction's own row is a ratio of {ratio}s."
    if smooth_shapes(selection):
        notes.append(
            f"{SHAPE_NOTE} A smooth's row gives the slope of its straight part alone; "
            "plot_effects() draws the curve."
        )
    return notes


def _not_ratios(selection: Sparse, shown: Array) -> list[str]:
    model, notes = selection.fit.model, []
    terms = [term for term in model.layout.terms if not term.curve and not term.discrete]
    columns = Counter(term.variables for term in terms for _ in term.columns)
    if names := [t.name for t in terms if columns[t.variables] > 1 and shown[t.columns].any()]:
        notes.append(
            f"The columns of {_named(names, 'term')} move together, so their rows are not "
            f"ratios per unit. Use effect(kind={table_kind(selection.fit)!r})."
        )
    extreme = (np.abs(selection.fit.posterior.mean) > _EXTREME_LOG_RATIO) & shown
    if names := [term.name for term in terms if extreme[term.columns].any()]:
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
