"""The footnotes of the table for a paper. The report's methods paragraphs say the rest."""

from groupshrink.effects.measures import outcome_name
from groupshrink.families.responses import Response
from groupshrink.fit.model import GIVEN
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.inference.missing_information import too_few_imputations
from groupshrink.report.formats.markup import wrap
from groupshrink.report.formats.summary_classes import NARROWEST
from groupshrink.selection.sparse import Sparse
from groupshrink.selection.testing.older_fits import why_doubtful, why_untestable
from groupshrink.support.messages import counted
from groupshrink.validation.diagnostics import check_convergence

_MOST_LINES = 6
#: How the notes begin that only say how the data were read, and are no cause for doubt.
_ROUTINE = (
    "Dropped ",
    "The event is ",
    "The weights were ",
    "The time ",
    "These columns need no ",
    "The variable of a smooth, from ",
)


def strata_and_offsets(fit: Fit) -> tuple[str, str]:
    """Name the formula's strata, and what its offsets hold."""
    if not isinstance(encoder := fit.model.encoder, FormulaEncoder):
        return "", ""
    formula = encoder.formula
    offsets = [formula.factors[place].name for place in formula.offsets]
    offsets = [e[len("offset(") : -1] if e.startswith("offset(") else e for e in offsets]
    return ", ".join(formula.factors[place].name for place in formula.strata), " + ".join(offsets)


def why_dropped(fit: Fit) -> str:
    """Name what the dropped rows had."""
    if any(each.endswith("of weight zero.") for each in fit.model.notes) or fit.model.weighted:
        return "missing values or no weight"
    return "missing values"


def cautions(fit: Fit) -> list[str]:
    """Return the warnings, which must be settled before the table is published."""
    doubts = [each for each in fit.model.notes if not each.startswith(_ROUTINE)]
    found = [check_convergence(fit).problem, *fit.notes, why_doubtful(fit), *doubts]
    found.append(too_few_imputations(fit))
    if reason := why_untestable(fit):
        found.append(f"There are no tests. {reason}")
    return [each for each in dict.fromkeys(found) if each]


def _counts(fit: Fit, columns: list[str]) -> list[str]:
    """Say what is counted, where a reader could mistake it."""
    layout, notes = fit.model.layout, []
    if gaps := fit.model.gaps:
        notes.append(f"N counts observed values; estimates pool {gaps.count} imputations of gaps.")
    if grades := fit.model.family.outcomes:
        shown = grades if len(grades) < 6 else (grades[0], "...", grades[-1])
        notes.append(f"Odds of a higher grade: {' < '.join(map(str, shown))}.")
    elif fit.model.family.gives_odds_ratios:
        notes.append(f"Event: {outcome_name(fit)}.")
    if "count" in columns and len(layout.outcome.parts) == 3:
        notes.append("N counts periods of follow-up, not people.")
    elif "count" in columns and layout.random:
        names = " or ".join(term.name for term in layout.random)
        notes.append(f"N counts observations, not levels of {names}.")
    return notes


def _model(fit: Fit, columns: list[str]) -> list[str]:
    model, (strata, offsets), notes = fit.model, strata_and_offsets(fit), []
    if model.subset:
        notes.append("A subset of the rows." if model.subset == GIVEN else f"Rows: {model.subset}.")
    if strata:
        word = "Matched on" if model.family.response is Response.MATCHED else "Stratified by"
        notes.append(f"{word} {strata}.")
    if offsets or model.offset_given:
        note = f"Offset: {offsets}" if offsets else "With an offset"
        notes.append(f"{note}; person-time sums its exp." if "time" in columns else f"{note}.")
    if model.dropped:
        notes.append(f"Dropped {counted(model.dropped, 'row')} with {why_dropped(fit)}.")
    return notes


def _estimates(fit: Fit, projected: bool) -> str:
    adjusted = "conditional on" if fit.model.family.ratio_name else "adjusted for"
    text = f"Estimates are {adjusted} {'the selected' if projected else 'all other'} variables"
    if fit.model.family.ratio_name and fit.model.layout.random:
        text += " and the random effects"
    return f"{text}, and shrunk if penalised." if fit.posterior.penalized.any() else f"{text}."


def _selection(sparse: Sparse) -> str:
    rule = "for its size" if sparse.criterion is None else f"by {sparse.criterion}"
    if sparse.q is not None:
        rule = f"at a false discovery rate of {sparse.q:g}"
    return f"Selected: in the model chosen {rule}; others may have effects too."


def footnotes(sparse: Sparse, projected: bool, marked: list[str], columns: list[str]) -> list[str]:
    """Return at most six printed lines. The `marked` notes come first, and are never left out."""
    fit = sparse.fit
    notes = ["CrI: credible interval.", *_counts(fit, columns)]
    wanted = [_estimates(fit, projected)] if "selected" in columns else []
    if wanted and projected and sparse.q is None and fit.posterior.penalized.any():
        wanted.append("Selection shrinks them again, but not their intervals.")
    if "p" in columns and fit.posterior.penalized.any():
        wanted.append("Each p-value tests its term unshrunk.")
    wanted += _model(fit, columns)
    if "selected" in columns and fit.posterior.penalized.any():
        wanted.append(_selection(sparse))
    for note in wanted:
        if len(wrap(" ".join([*marked, *notes, note]), NARROWEST)) <= _MOST_LINES:
            notes.append(note)
    apart = [" ".join(each) for each in (marked, notes) if each]
    if sum(len(wrap(each, NARROWEST)) for each in apart) <= _MOST_LINES:
        return apart
    return [" ".join(apart)]
