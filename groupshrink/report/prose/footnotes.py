"""The footnotes of the table for a paper. The report's methods paragraphs say the rest."""

from typing import NamedTuple

from groupshrink.effects.measures import outcome_name
from groupshrink.families.responses import Response
from groupshrink.fit.model import GIVEN
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import people_count
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.report.formats.markup import wrap
from groupshrink.report.formats.summary_classes import NARROWEST
from groupshrink.report.prose.imputation import counting_of_imputed
from groupshrink.report.prose.robust_errors import robust_note
from groupshrink.selection.criteria import COMBINED
from groupshrink.selection.sparse import Sparse
from groupshrink.support.messages import counted
from groupshrink.support.notices import with_code

_MOST_LINES = 6
_THE_REST = "The other footnotes are in the exports, such as as_html()."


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
    if with_code(fit.model.warnings, "zero_weights") or fit.model.weighted:
        return "missing values or no weight"
    return "missing values"


def counting_note(fit: Fit) -> str:
    """Say what N counts, where a reader could take it for something else."""
    layout = fit.model.layout
    if len(layout.outcome.parts) == 3 and people_count(fit) is None:
        return "N counts periods of follow-up, not people; id= would name those."
    if len(layout.outcome.parts) == 3 and people_count(fit) != fit.posterior.rows:
        return "N counts people, each at every level that they had."
    if layout.random:
        names = " or ".join(term.name for term in layout.random)
        return f"N counts observations, not levels of {names}."
    return ""


def _counts(fit: Fit, columns: list[str]) -> list[str]:
    """Say what is counted, where a reader could mistake it."""
    notes = []
    if robust := fit.model.robust:
        notes.append(robust_note(fit) + (" Counts are unweighted." if robust.weights else ""))
    if fit.model.missing:
        notes.append(counting_of_imputed(fit))
    if grades := fit.model.family.outcomes:
        shown = grades if len(grades) < 6 else (grades[0], "...", grades[-1])
        notes.append(f"Odds of a higher grade: {' < '.join(map(str, shown))}.")
    elif fit.model.family.gives_odds_ratios or fit.model.family.mean_name == "risk":
        notes.append(f"Event: {outcome_name(fit)}.")
    if "count" in columns and (note := counting_note(fit)):
        notes.append(note)
    return notes


def _model(fit: Fit, columns: list[str]) -> list[str]:
    model, (strata, offsets), notes = fit.model, strata_and_offsets(fit), []
    if model.subset:
        notes.append(
            "A subset of the rows was used." if model.subset == GIVEN else f"Rows: {model.subset}."
        )
    if strata:
        word = "Matched on" if model.family.response is Response.MATCHED else "Stratified by"
        notes.append(f"{word} {strata}.")
    if offsets or model.offset_given:
        note = f"Offset: {offsets}" if offsets else "With an offset"
        notes.append(
            f"{note}; person-time is the sum of its exponential."
            if "time" in columns
            else f"{note}."
        )
    if model.dropped:
        notes.append(f"Dropped {counted(model.dropped, 'row')} with {why_dropped(fit)}.")
    notes += [each.message for each in with_code(model.warnings, "uninformative_sets")]
    return notes


def _estimates(fit: Fit, projected: bool) -> str:
    adjusted = "conditional on" if fit.model.family.ratio_name else "adjusted for"
    text = f"Estimates are {adjusted} {'the selected' if projected else 'all other'} variables"
    if fit.model.family.ratio_name and fit.model.layout.random:
        text += " and the random effects"
    return (
        f"{text}, and shrunk if penalised (see unpenalized=)."
        if fit.posterior.penalized.any()
        else f"{text}."
    )


def _selection(sparse: Sparse) -> str:
    if sparse.q is not None:
        rule = f"at a false discovery rate of {sparse.q:g}"
        if sparse.criterion == COMBINED:
            rule += ", or needed for prediction"
        return f"Selected: in the model chosen {rule}; others may have effects too."
    rule = "for its size" if sparse.criterion is None else f"by {sparse.criterion}"
    return f"Selected: in the model chosen {rule}, not by p-value; others may have effects too."


class Footnotes(NamedTuple):
    """A table's footnotes, as paragraphs."""

    whole: list[str]
    printed: list[str]  #: about six lines, which say where any others are


def footnotes(sparse: Sparse, projected: bool, marked: list[str], columns: list[str]) -> Footnotes:
    """Return the `marked` notes and the others. Those that are needed most are always printed."""
    fit = sparse.fit
    needed = ["CrI: credible interval.", *_counts(fit, columns)]
    wanted = [_estimates(fit, projected)] if "selected" in columns else []
    if "p" in columns and fit.posterior.penalized.any():
        wanted.append("P-values are computed without the term's shrinkage prior.")
    wanted += _model(fit, columns)
    if "selected" in columns and fit.posterior.penalized.any():
        wanted.append(_selection(sparse))

    whole = _paragraphs(marked, needed + wanted)
    if _lines(whole) <= _MOST_LINES:
        return Footnotes(whole, whole)
    shown = list(needed)
    for note in wanted:
        if _lines(_paragraphs(marked, [*shown, note, _THE_REST])) <= _MOST_LINES:
            shown.append(note)
    return Footnotes(whole, _paragraphs(marked, [*shown, _THE_REST]) if wanted else whole)


def _lines(paragraphs: list[str]) -> int:
    return sum(len(wrap(each, NARROWEST)) for each in paragraphs)


def _paragraphs(marked: list[str], others: list[str]) -> list[str]:
    """Keep the marked notes apart from the others, if there is room."""
    apart = [" ".join(each) for each in (marked, others) if each]
    return apart if _lines(apart) <= _MOST_LINES else [" ".join(apart)]
