"""Says whether an estimate is shrunk, wherever one is shown."""

import numpy as np

from groupshrink.effects.variables import Variable
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit

#: For a figure or a table of several terms.
SHRUNK_NOTE = "Penalised effects are shrunk towards no effect; unpenalized= exempts a term."


def shrinkage_remark(fit: Fit, linear: LinearDraws, variable: Variable, is_divided: bool) -> str:
    """Return the end of a title, for a variable's effects or means; nothing if they are unshrunk.

    Shrinking an interaction barely moves an average over all the rows, so it counts only if the
    estimates are divided into subgroups or settings.
    """
    terms, shrunk = variable.within(linear.columns).terms, []
    fewest = min((len(term.variables) for term in terms), default=0)
    for term in terms:
        if fit.posterior.penalized[np.intersect1d(term.columns, linear.columns)].any():
            shrunk.append(term)
    own = [term for term in terms if len(term.variables) == fewest]
    names = {term.name for term in shrunk}
    if any(term.name in names for term in own):
        extent = "" if all(term.name in names for term in own) else "partly "
        return f"; {extent}shrunk towards no effect (see unpenalized=)"
    if shrunk and is_divided:
        return "; shrunk towards a common effect (see unpenalized=)"
    return ""
