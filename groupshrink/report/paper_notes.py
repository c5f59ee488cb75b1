"""The title and footnotes of the table for a paper."""

from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.inference.diagnostics import check_convergence
from groupshrink.inference.shapes import SHAPE_NOTE, smooth_shapes
from groupshrink.selection.sparse import Sparse
from groupshrink.selection.testing import why_untestable
from groupshrink.support.messages import counted


def _model(fit: Fit) -> str:
    model, encoder = fit.model, fit.model.encoder
    parts = [model.family.describe_response(model.layout)]
    if isinstance(encoder, FormulaEncoder):
        formula = encoder.formula
        for words, places in ("Stratified by", formula.strata), ("With", formula.offsets):
            if names := ", ".join(formula.factors[place].name for place in places):
                parts.append(f"{words} {names}.")
    if model.offset_given:
        parts.append("The model has an offset.")
    if len(model.layout.outcome.parts) == 3:
        parts.append("N counts periods of follow-up, not people.")
    elif model.layout.random:
        names = " or ".join(term.name for term in model.layout.random)
        parts.append(f"N counts observations, not levels of {names}.")
    if model.dropped and not any("Dropped" in each for each in model.notes):
        parts.append(f"Dropped {counted(model.dropped, 'row')} with missing values or no weight.")
    return " ".join(filter(None, parts))


def _estimates(fit: Fit, projected: bool) -> str:
    ratio, clustered = fit.model.family.ratio_name, bool(fit.model.layout.random)
    if projected:
        text = (
            "Estimates are those of the selected model, each adjusted for its other variables; "
            "intervals come from the posterior draws, projected on that model."
        )
    else:
        text = (
            f"Estimates are {'exponentiated ' * bool(ratio)}posterior means of the full model, "
            "each adjusted for all its other variables, selected or not."
        )
    if fit.posterior.penalized.any():
        text += " Penalised effects are shrunk towards no effect."
    if ratio:
        text += (
            f" Every {ratio} is conditional: it compares rows that are alike in the other "
            f"variables{' and in their random effects' * clustered}."
        )
    return f"CrI: credible interval. {text}"


def _tests(fit: Fit) -> str:
    if reason := why_untestable(fit):
        return f"There are no p-values. {reason}"
    return (
        "Each p-value tests a whole term for having no effect, with that term unshrunk, and is "
        "not adjusted for the number of tests. It is not a posterior tail probability, so it may "
        "be small while the credible interval includes no effect."
    )


def _selection(sparse: Sparse) -> str:
    rule = "for its size" if sparse.criterion is None else f"by {sparse.criterion}"
    if sparse.q is not None:
        rule = f"at a false discovery rate of {sparse.q:g}"
    text = (
        f"Selected: in the sparse model chosen {rule}. A term that is not selected may still have "
        "an effect."
    )
    if not sparse.fit.posterior.penalized[int(sparse.fit.posterior.intercept) :].all():
        text += " Unpenalised terms are always in the model."
    if any(sparse.fit.model.encoder.margins()):
        text += " The parts of a selected interaction or curve are selected with it."
    return text


def general_notes(sparse: Sparse, projected: bool) -> list[str]:
    """Return what a reader needs to know of the whole table."""
    fit = sparse.fit
    notes = [_model(fit), _estimates(fit, projected), _tests(fit), _selection(sparse)]
    notes += [SHAPE_NOTE] * bool(smooth_shapes(sparse))
    notes += [*fit.model.notes, *fit.notes]
    notes.append(check_convergence(fit).problem)
    return [each for each in dict.fromkeys(notes) if each]
