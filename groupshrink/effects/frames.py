"""What the frames of effects, of means and of adjusted survival share: their rows and remarks."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from groupshrink.effects.comparisons import Comparison
from groupshrink.effects.grids import Grid
from groupshrink.effects.variables import Variable, terms_by_variable
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.notices import warn


def compared_places(count: int, pairs: bool) -> list[tuple[int, int]]:
    """Return all pairs of values, or each value with the first."""
    return list(combinations(range(count), 2)) if pairs else [(0, j) for j in range(1, count)]


def subject_of(variable: Variable, chosen: Comparison) -> str:
    """Name what the chosen values are of."""
    return variable.subject if set(chosen.labels) <= set(variable.labels) else variable.name


def name_values(variable: Variable, chosen: Comparison) -> list[str]:
    """Name the row of each value, as in "arm = B"."""
    return [f"{subject_of(variable, chosen)} = {each}" for each in chosen.labels]


def name_comparisons(variable: Variable, chosen: Comparison, pairs: bool) -> list[str]:
    """Name the row of each comparison, as in "arm: B vs A"."""
    subject, texts = subject_of(variable, chosen), chosen.labels
    return [f"{subject}: {texts[b]} vs {texts[a]}" for a, b in compared_places(len(texts), pairs)]


def is_left_out(variable: Variable, linear: LinearDraws) -> bool:
    """Say whether a selection has left a variable no way to change the predictions."""
    if variable.in_strata:
        return False
    return bool(variable.terms) and not variable.within(linear.columns).terms


def is_for_population(fit: Fit, grid: Grid, population: bool | None) -> bool:
    """Read the `population=` of a mean, which is True unless `by=` names the clusters."""
    if population is None:
        return not any(grid.divides_by(term.name) for term in fit.model.layout.random)
    return population


def clusters_remark(fit: Fit, population: bool) -> str:
    """Say over which clusters a mean is taken."""
    clusters = " and ".join(term.name for term in fit.model.layout.random)
    if not clusters:
        return ""
    if population:
        return f", over all possible levels of {clusters}"
    return f", in these levels of {clusters} only"


def _is_modelled(fit: Fit, linear: LinearDraws, name: str, population: bool) -> bool:
    clusters = {part for term in fit.model.layout.random for part in term.name.split(":")}
    if name in clusters and not population:
        return True
    terms = terms_by_variable(fit).get(name, [])
    return any(np.isin(term.columns, linear.columns).any() for term in terms)


def unmodelled_remark(fit: Fit, linear: LinearDraws, names: Sequence[str], population: bool) -> str:
    """Name the subgroups that differ only in their other variables, whatever their responses."""
    absent = [each for each in names if not _is_modelled(fit, linear, each, population)]
    return f"; the model has no effect of {' or '.join(absent)}" if absent else ""


def warn_of_sampled_clusters(grid: Grid) -> None:
    """Warn that by default an effect with a random slope is for the clusters in the data."""
    variable = grid.variable
    # Whoever asks for each cluster's own effect does not mean the population's.
    if not all(map(grid.divides_by, variable.slopes)):
        warn(
            "sampled_clusters",
            f"The effect of {variable.name} varies with {' and '.join(variable.slopes)}. This is "
            "its average in the clusters of these data, and its interval can be several times too "
            "narrow for clusters at large. Pass population=True for that, which a paper usually "
            "wants, or population=False to keep this one.",
            [variable.name],
        )
