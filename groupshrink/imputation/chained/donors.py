"""One imputation by chained equations, in which every missing value takes an observed value."""

from dataclasses import dataclass

import numpy as np

from groupshrink.imputation.chained import screening
from groupshrink.imputation.chained.clusters import renumbered
from groupshrink.imputation.chained.equations import ClusterEquation, Predictors, RowEquation
from groupshrink.imputation.chained.records import IncompleteData, Variable
from groupshrink.imputation.chained.table import NARROW, Table
from groupshrink.support.aliases import Array
from groupshrink.support.resources import one_blas_thread

__all__ = ["IncompleteData", "Variable", "draw_donors"]

_ROUNDS = 6
# The more that is missing, the longer the chain remembers its random start.
_ROUNDS_IF_HEAVY = 12
_HEAVY = 0.25
_SCREENING_ROUNDS = (0, 2)
# With fewer donors than this, matching pulls the imputed values towards the middle.
_FEWEST_ROWS_OF_OWN_EQUATION = 50
_NONE = np.empty(0, dtype=int)


def draw_donors(
    data: IncompleteData, rng: np.random.Generator, held_out: Array | None = None
) -> list[Array]:
    """For each variable, return the row that lends its value to each missing one, in row order.

    Rows that the mask `held_out` marks inform no regression and give no donor, and their outcome
    is not read. Their missing values are filled by equations without the outcome, learned on the
    other rows.
    """
    with one_blas_thread():
        if held_out is None or not np.any(held_out):
            return _run(data, len(data.outcome), [_NONE for _ in data.variables], rng)
        training, rest = np.flatnonzero(np.logical_not(held_out)), np.flatnonzero(held_out)
        settled = _run(data.take(training), len(training), [_NONE for _ in data.variables], rng)
        order = np.concatenate([training, rest])
        later = _run(data.without_outcome().take(order), len(training), settled, rng)
    donors = []
    for variable, first, second in zip(data.variables, settled, later, strict=True):
        missing = order[np.isnan(variable.values[order])]
        donors.append(order[np.concatenate([first, second])][missing.argsort()])
    return donors


@dataclass(frozen=True)
class _Link:
    """One variable's part in the chain."""

    place: int
    missing: Array
    #: For each missing value; drawn anew in each round.
    donors: Array
    equations: list[RowEquation | ClusterEquation]


def _run(
    data: IncompleteData, training: int, settled: list[Array], rng: np.random.Generator
) -> list[Array]:
    """Return donors, from the first `training` rows, for the values that are not yet settled."""
    missing = [np.flatnonzero(np.isnan(each.values)) for each in data.variables]
    donors = [_NONE for _ in missing]
    incomplete = [j for j, each in enumerate(missing) if len(each) > len(settled[j])]
    if not incomplete:
        return donors
    for place, each in enumerate(missing):
        if np.count_nonzero(each < training) == training:
            raise ValueError(f"Variable {place} has no observed value to impute from.")
    table = Table(data, training)
    for place, each in enumerate(settled):
        if len(each):
            table.fill(table.blocks[place], missing[place][: len(each)], each)
    candidates = _Candidates(table, incomplete)
    links = [
        _link(data, table, candidates, j, missing[j][len(settled[j]) :], rng) for j in incomplete
    ]
    for link in links:
        table.fill(table.blocks[link.place], link.missing, link.donors)
        donors[link.place] = link.donors
    is_heavy = max(map(len, missing)) > _HEAVY * len(data.outcome)
    for number in range(_ROUNDS_IF_HEAVY if is_heavy else _ROUNDS):
        for link in links:
            for equation in link.equations:
                drawn = equation.draw(rng, screen=number in _SCREENING_ROUNDS)
                link.donors[np.searchsorted(link.missing, equation.wanted)] = drawn
            table.fill(table.blocks[link.place], link.missing, link.donors)
    return donors


class _Candidates:
    """The columns that may predict each variable: all the others, or in wide data a shortlist."""

    def __init__(self, table: Table, incomplete: list[int]) -> None:
        self._table = table
        self._is_usable = np.ones(table.matrix.shape[1], dtype=bool)
        for columns in (np.array([0]), table.from_outcome, *table.interactions.values()):
            self._is_usable[columns] = False
        usable = np.flatnonzero(self._is_usable)
        self._shortlists: dict[int, Array] = {}
        if len(usable) > NARROW:
            learned = table.matrix[: table.training]
            targets = np.concatenate([table.blocks[j].own for j in incomplete])
            self._shortlists = screening.shortlists(learned, usable, targets)
            leading = [screening.leading_predictors(learned, usable, j) for j in table.from_outcome]
            self._leading = np.array([j for each in leading for j in each], dtype=int)

    def of(self, place: int, without: Array) -> tuple[Array, int]:
        """Return a variable's candidates, and the number of columns that they were taken from."""
        block = self._table.blocks[place]
        is_usable = self._is_usable.copy()
        is_usable[block.columns] = False
        is_usable[without] = False
        if not self._shortlists:
            return np.flatnonzero(is_usable), int(is_usable.sum())
        lists = [self._shortlists[j] for j in block.own[:10]]
        listed = np.unique(np.concatenate([self._leading, *lists]))
        return listed[is_usable[listed]], int(is_usable.sum())


def _link(
    data: IncompleteData,
    table: Table,
    candidates: _Candidates,
    place: int,
    missing: Array,
    rng: np.random.Generator,
) -> _Link:
    """Give a variable its equations, and random donors to start from."""
    variable, block = data.variables[place], table.blocks[place]
    values = variable.values
    rows = np.flatnonzero(~np.isnan(values[: table.training]))
    donors = rng.choice(rows, len(missing))
    if values[rows].min() == values[rows].max():
        return _Link(place, missing, donors, [])
    if block.constant_in is None:
        return _Link(
            place, missing, donors, _row_equations(data, table, candidates, place, rows, missing)
        )
    known = _donors_in_cluster(variable, table.clusters[block.constant_in], rows, missing)
    donors = np.where(known >= 0, known, donors)
    if (known >= 0).all():
        return _Link(place, missing, donors, [])
    # The equation takes every column's means itself.
    repeated = np.array(
        [j for each in table.blocks for j, (_, k) in each.means.items() if k == block.constant_in],
        dtype=int,
    )
    others, searched = candidates.of(place, repeated)
    columns = _interactions(table, variable), others, np.setdiff1d(table.from_outcome, repeated)
    equation = ClusterEquation(table, block, values, rows, missing[known < 0], columns, searched)
    return _Link(place, missing, donors, [equation])


def _interactions(table: Table, variable: Variable) -> Array:
    return np.concatenate([_NONE, *(table.interactions[place] for place in variable.within)])


def _row_equations(
    data: IncompleteData,
    table: Table,
    candidates: _Candidates,
    place: int,
    rows: Array,
    missing: Array,
) -> list[RowEquation | ClusterEquation]:
    """Return an equation for each large cell of the interacting variables, and one for the rest."""
    variable, block = data.variables[place], table.blocks[place]
    # Within a cell these are constant, and across cells their indicators stand in for them.
    interacting = np.concatenate([_NONE, *(table.blocks[j].own for j in variable.within)])
    others, searched = candidates.of(place, interacting)

    def equation(fitted: Array, wanted: Array, kept: Array) -> RowEquation:
        predictors = Predictors(kept, others, table.from_outcome, searched)
        return RowEquation(table, block, variable.values, fitted, wanted, predictors)

    if not variable.within:
        return [equation(rows, missing, _NONE)]
    cells = np.zeros(len(variable.values), dtype=int)
    for j in variable.within:
        cells = renumbered(cells * len(cells) + renumbered(data.variables[j].values))
    is_large = np.bincount(cells[rows], minlength=cells.max() + 1) >= _FEWEST_ROWS_OF_OWN_EQUATION
    equations: list[RowEquation | ClusterEquation] = [
        equation(rows[cells[rows] == cell], missing[cells[missing] == cell], _NONE)
        for cell in np.unique(cells[missing])
        if is_large[cell]
    ]
    rest = missing[~is_large[cells[missing]]]
    if len(rest):
        kept = _interactions(table, variable)
        if len(kept) * screening.ROWS_PER_PREDICTOR > len(rows):
            kept = _NONE
            others, searched = candidates.of(place, _NONE)
        equations.append(equation(rows, rest, kept))
    return equations


def _donors_in_cluster(variable: Variable, codes: Array, rows: Array, missing: Array) -> Array:
    """Return for each missing value one of `rows` that has its cluster's value, or else -1."""
    values = variable.values
    donor = np.full(codes.max() + 1, -1)
    # A held-out row cannot be a donor, so the row with the nearest value stands in for it.
    held_out = np.setdiff1d(np.flatnonzero(~np.isnan(values)), rows)
    ordered = rows[values[rows].argsort(kind="stable")]
    midpoints = values[ordered[:-1]] / 2 + values[ordered[1:]] / 2
    nearest = ordered[np.searchsorted(midpoints, values[held_out])]
    if variable.is_nominal:
        nearest[values[nearest] != values[held_out]] = -1
    donor[codes[held_out]] = nearest
    donor[codes[rows]] = rows
    return np.asarray(donor[codes[missing]])
