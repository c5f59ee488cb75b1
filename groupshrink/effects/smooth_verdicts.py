"""Says in words what a selection makes of each s(): no effect, a straight one, or a curved one."""

from typing import NamedTuple

from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.selection.sparse import Sparse

SHAPE_NOTE = (
    "The shape of a smooth says which of its parts were selected: neither, its straight line, or "
    "its curve too. A part that was not selected is not proved absent; the data may be too few."
)


class Shape(NamedTuple):
    """The verdict on the smooths of one expression."""

    words: str
    variables: tuple[str, ...]  #: that the expression reads


def smooth_shapes(sparse: Sparse) -> dict[str, Shape]:
    """Return the shape of each smoothed expression, such as "age" or "log(dose)"."""
    encoder, penalized = sparse.fit.model.encoder, sparse.fit.posterior.penalized
    if not isinstance(encoder, FormulaEncoder):
        return {}
    formula, shapes = encoder.formula, {}
    pairs = zip(formula.terms, encoder.layout.terms, strict=True)
    chosen = [(set(places), term) for places, term in pairs if sparse.used[term.columns].any()]
    for line in dict.fromkeys(formula.lines.values()):
        curves = {curve for curve, its_line in formula.lines.items() if its_line == line}
        curved = [term for places, term in chosen if places & curves]
        straight = [term for places, term in chosen if line in places]
        own = formula.factors[line].node.columns()
        words = "straight" if straight else "no effect found"
        if curved:
            words = "curved"
        # The data had no say in an unpenalised term, so its presence is no finding.
        if (deciding := curved or straight) and not any(
            penalized[term.columns].any() for term in deciding
        ):
            words += " (unpenalised)"
        others = [name for term in (*straight, *curved) for name in term.variables]
        if others := [name for name in dict.fromkeys(others) if name not in own]:
            words += f", varying with {', '.join(others)}"
        shapes[formula.factors[line].name] = Shape(words, own)
    return shapes
