"""The title and footnotes of the table for a paper. They are for its reader, and hold no code."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from groupshrink.effects.labels import Labels
from groupshrink.effects.variables import offset_variables, strata_variables
from groupshrink.estimates.random_effects import noise_variance
from groupshrink.families.responses import Response
from groupshrink.fit.model import GIVEN
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import people_count
from groupshrink.report.formats.summary_classes import number
from groupshrink.selection.criteria import COMBINED
from groupshrink.selection.sparse import Sparse
from groupshrink.support.messages import counted
from groupshrink.support.notices import with_code

RULE_NAMES = {
    "bic": "the Bayesian information criterion",
    "aic": "Akaike's information criterion",
    "aicc": "the corrected Akaike information criterion",
    "mmlu": "the minimum message length criterion",
    "varexp": "variance explained",
    "excerr": "excess error",
}
_MOST_NAMED = 40
_SIGNS = {"==": "=", "!=": "≠", ">=": "≥", "<=": "≤", "&": "and", "|": "or"}
_WORD = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]+|[=!<>]=|\S""")


def with_and(names: Sequence[str]) -> str:
    """List names as a sentence does."""
    if len(names) > _MOST_NAMED:
        names = [*names[:10], f"{len(names) - 10:,} others"]
    separator = "; " if any("," in each for each in names) else ", "
    return f"{separator.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def response_label(fit: Fit, label: Labels) -> str:
    """Name the outcome, by its event where the response has several columns."""
    layout = fit.model.layout
    if layout.response in label.given or not layout.outcome.parts:
        return label(layout.response)
    return label(layout.outcome.parts[0 if layout.outcome.form == "cbind" else -1])


def title(fit: Fit, label: Labels) -> str:
    """Name the outcome and the regression."""
    mixed = " with random effects" if fit.model.layout.random else ""
    return f"{response_label(fit, label)}: {fit.model.family.title}{mixed}"


def why_dropped(fit: Fit) -> str:
    """Name what the dropped rows had."""
    if fit.model.weighted or with_code(fit.model.warnings, "zero_weights"):
        return "missing values or no weight"
    return "missing values"


def counting_note(fit: Fit) -> str:
    """Say what N counts, where a reader could take it for something else."""
    layout = fit.model.layout
    if len(layout.outcome.parts) == 3 and people_count(fit) is None:
        return "N counts periods of follow-up, not people."
    if len(layout.outcome.parts) == 3 and people_count(fit) != fit.posterior.rows:
        return "N counts people, each at every level that they had."
    if layout.random or (fit.model.robust and fit.model.robust.cluster[:1] not in ("", "(")):
        return "N counts observations."
    return ""


def _outcome(fit: Fit, label: Labels) -> Iterator[str]:
    """Say which way the ratios point, unless the outcome's own label does."""
    family, layout = fit.model.family, fit.model.layout
    if grades := [label(f"{layout.response}={e}", default=str(e)) for e in family.outcomes]:
        shown = grades if len(grades) < 6 else (grades[0], "...", grades[-1])
        yield f"Odds are of a higher grade: {' < '.join(shown)}."
    elif family.gives_odds_ratios or family.gives_risks:
        levels = layout.outcome.levels
        if levels and len(levels) == 2 and levels != [False, True] and not layout.outcome.parts:
            other, event = (label(f"{layout.response}={e}", default=str(e)) for e in levels)
            yield f'The event is "{event}", against "{other}".'


def _counts(fit: Fit, label: Labels, columns: list[str]) -> Iterator[str]:
    model = fit.model
    if "count" in columns and (note := counting_note(fit)):
        yield note
    if model.robust and model.robust.weights and "count" in columns:
        has_shares = "share" in columns or "risk" in columns
        yield "Counts are unweighted" + (", and percentages are weighted." if has_shares else ".")
    if "risk" in columns:
        yield "The percentage of events is of those in the same row."
    if "time" in columns and model.family.response is Response.SURVIVAL:
        time = model.layout.outcome.parts[-2:][0]
        if time in label.given:
            yield f"Person-time is the total of {label(time)}."


def _adjustment(
    fit: Fit, linear: LinearDraws, label: Labels, visible: list[str], is_compared: bool
) -> str:
    terms = [t for t in fit.model.layout.terms if np.isin(t.columns, linear.columns).any()]
    variables = list(dict.fromkeys(name for term in terms for name in term.variables))
    hidden = with_and([label(name) for name in variables if name not in visible])
    if len(set(variables) & set(visible)) > 1:
        others = "the other variables in its column" if is_compared else "the other variables shown"
        return f"Each estimate is adjusted for {others}{', and for ' if hidden else ''}{hidden}."
    if hidden:
        return f"Estimates are adjusted for {hidden}."
    has_others = fit.model.layout.strata or fit.model.layout.random
    return "The model has no other covariates." if has_others else "Estimates are unadjusted."


def _shrinkage(fit: Fit, linear: LinearDraws, label: Labels, visible: list[str]) -> Iterator[str]:
    shrunk, free = dict[str, None](), dict[str, None]()
    for term in fit.model.layout.terms:
        columns = np.intersect1d(term.columns, linear.columns)
        if len(columns) and set(term.variables) <= set(visible):
            is_own = len(term.variables) == 1 and not term.curve
            text = label(term.variables[0]) if is_own else label.of_term(term)
            (shrunk if fit.posterior.penalized[columns].any() else free)[text] = None
    prior = f"shrunk towards no effect by a {fit.model.prior.groups} prior"
    if not shrunk:
        if fit.posterior.penalized[linear.columns].any():
            yield f"The coefficients of some of those covariates were {prior}."
        return
    subject = "Estimates are"
    if free:
        subject = f"The estimates for {with_and(list(shrunk))} are"
    if 0 < len(free) < len(shrunk):
        subject = f"Except for {with_and(list(free))}, estimates are"
    yield f"{subject} {prior}; each p-value is computed without its own term's shrinkage."


def _condition(text: str, label: Labels) -> str:
    """Put a simple condition in the reader's signs; nothing if it calls any function."""
    words = _WORD.findall(text)
    if text == GIVEN or "'...'" in words or any(e in ("(", "[", "~", "!", "%", "@") for e in words):
        return ""
    return " ".join(_SIGNS.get(e) or label(e.strip("`'\"")) for e in words).replace("- ", "-")


def _design(fit: Fit, label: Labels) -> Iterator[str]:
    model, layout = fit.model, fit.model.layout
    if names := with_and(list(map(label, strata_variables(fit)))):
        if model.family.response is Response.MATCHED:
            yield f"The analysis is conditional on {counted(len(layout.strata), 'matched set')}."
        else:
            yield f"The baseline hazard is stratified by {names}."
    if names := with_and(list(map(label, offset_variables(fit)))):
        yield f"The model has an offset for {names}."
    elif model.offset_given:
        yield "The model has an offset."
    for term in layout.random:
        slopes = with_and([label(each) for each in term.columns if each != "Intercept"])
        effects = with_and(
            ["intercepts"] * ("Intercept" in term.columns) + [f"slopes of {slopes}"] * bool(slopes)
        )
        yield f"The model has random {effects} by {label(term.name)} (n = {len(term.levels):,})."
    if layout.random and (ratio := model.family.ratio_name):
        yield f"The {ratio}s are conditional on the random effects."
    if not (robust := model.robust):
        return
    if robust.weights:
        yield "Estimates use sampling weights."
    units = f"clustering by {label(robust.cluster)} (n = {robust.units:,})"
    if robust.cluster.startswith("("):
        units = (
            f"{robust.units:,} {'clusters' if robust.cluster == GIVEN else robust.cluster[1:-1]}"
        )
    yield "Intervals and p-values use robust standard errors" + (
        f", which allow for {units}." if robust.cluster else "."
    )


@or_without_rows(lambda kept, fit: fit.procedure.imputed_under_model)
def _has_averaged_counts(fit: Fit) -> bool:
    """The rows give the counts afresh. Without them, they are as the fit's release made them."""
    return True


def _rows(fit: Fit, label: Labels, columns: list[str]) -> Iterator[str]:
    model = fit.model
    if condition := _condition(model.subset, label):
        yield f"The analysis is restricted to {condition}."
    elif model.subset:
        yield "The analysis is restricted to a subset of the data."
    if model.dropped:
        verb = "was" if model.dropped == 1 else "were"
        yield f"{counted(model.dropped, 'observation')} with {why_dropped(fit)} {verb} excluded."
    if model.missing:
        yield f"Estimates are pooled over {fit.imputations} imputations of the missing values."
    if model.missing and "count" in columns:
        if not model.missing.are_given:
            yield "Counts are of observed values."
        elif _has_averaged_counts(fit):
            yield "Counts are averaged over the imputations."
        else:
            yield "Counts are of the values on which the imputations agree."
    yield from (each.message for each in with_code(model.warnings, "uninformative_sets"))


def footnotes(
    fit: Fit,
    linear: LinearDraws,
    label: Labels,
    visible: list[str],
    columns: list[str],
    is_compared: bool = False,
) -> list[str]:
    """Return the sentences for a table of the `visible` variables, which has some `columns`."""
    notes = list(_outcome(fit, label))
    if columns:
        notes += [_adjustment(fit, linear, label, visible, is_compared)]
        notes += _shrinkage(fit, linear, label, visible)
    notes += [*_design(fit, label), *_rows(fit, label, columns), *_counts(fit, label, columns)]
    variance = noise_variance(fit) if fit.model.family.noise else None
    is_plain = not (fit.model.layout.random or fit.model.weighted or fit.model.robust)
    if variance is not None and columns and is_plain and not is_compared:
        notes.append(f"The residual standard deviation is {number(np.sqrt(variance).mean())}.")
    return notes


def selection_note(sparse: Sparse, has_column: bool) -> list[str]:
    """Say how a selection was made."""
    if not len(sparse.candidates):
        return []
    rule = f"by {RULE_NAMES.get(sparse.criterion or '', 'their contribution to the fit')}"
    if sparse.q is not None:
        rule = f"at a false discovery rate of {100 * sparse.q:g}%"
        if sparse.criterion == COMBINED:
            rule += ", or because they improved prediction"
    note = f"Variables were selected {rule}; those not selected may still have effects."
    if has_column and not all(group.penalized for group in sparse.groups):
        note += " Unpenalised variables were in every model."
    return [note]
