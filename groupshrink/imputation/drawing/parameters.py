"""Draws the parameters of the user's model from the completed data, by the general kernel."""

from dataclasses import dataclass, replace

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.family import Family
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.assembly import with_own_grades
from groupshrink.fit.general import SLAB, general_kernel, standardised_columns
from groupshrink.fit.merging import SamplerRows
from groupshrink.fit.model import Model
from groupshrink.fit.random_design import RandomDesign, random_designs
from groupshrink.fit.residual_columns import least_squares_margins, residual_columns
from groupshrink.fit.standardising import standardise
from groupshrink.sampler.general.state import State
from groupshrink.sampler.general.sweep import GeneralKernel
from groupshrink.support.aliases import Array

_FIRST_SWEEPS, _LATER_SWEEPS = 60, 3
# A precision that keeps a column proper, should imputation leave it constant for one round.
_FAINT_SLAB = 1e-8
_ROWS_PER_PRODUCT = 20
_AMPLE_ROWS, _FEW_COLUMNS = 500, 20  # the first is for each column


@dataclass
class Parameters:
    """One draw, in the user's units. Its arrays follow the values as they are imputed."""

    family: Family
    sample: Sample
    training: Array  #: marks the rows whose response may be read
    slopes: Array  #: of the design's columns, and then of the auxiliary ones
    effects: list[Array]  #: (level, column), for each grouping factor
    precisions: list[Array]  #: of those effects
    ancillary: Array
    linear: Array
    information: float  #: of an average row, about its linear predictor
    #: Under a partial likelihood, each row's events, and those that a drawn baseline expects.
    events: tuple[Array, Array] | None
    #: Under sampling weights, each row's modifier, and how much each slope grows with it.
    modified: tuple[Array, Array] | None = None

    def changes(self, rows: Array, columns: Array, steps: Array) -> Array:
        """Return what steps in some columns, as (..., row, column), add to the rows' predictor."""
        result = steps @ self.slopes[columns]
        if self.modified:
            result += self.modified[0][rows] * (steps @ self.modified[1][columns])
        return result

    def log_likelihood(self, rows: Array, changes: Array) -> Array:
        """Return that of some rows, up to a constant, with changes to their linear predictor."""
        if self.events is not None:
            observed, expected = self.events
            return observed[rows] * changes - expected[rows] * np.exp(np.minimum(changes, 50))
        y, weights, linear = self.sample.y[rows], self.sample.weights[rows], self.linear[rows]
        values = self.family.log_density(y, linear + changes, weights, self.ancillary)
        return np.where(self.training[rows], values, 0 * changes)

    def move(self, rows: Array, changes: Array) -> None:
        """Change the linear predictor of some rows."""
        self.linear[rows] += changes
        if self.events is not None:
            self.events[1][rows] *= np.exp(np.minimum(changes, 50))


def _incomplete(model: Model) -> Array:
    assert model.missing is not None
    is_incomplete = np.zeros(len(model.layout.names), dtype=bool)
    for term in model.layout.terms:
        is_incomplete[term.columns] = not model.missing.rows.keys().isdisjoint(term.variables)
    return is_incomplete


def _incomplete_and_penalized(model: Model) -> Array:
    return _incomplete(model) & model.grouping.penalized


def _modified(model: Model, order: Array) -> Array:
    """Return the places of the columns whose slopes may vary: all, or of many the incomplete."""
    places, rows = np.arange(int(model.layout.intercept), len(order)), len(model.training("fit").y)
    if _ROWS_PER_PRODUCT * len(places) > rows:
        places = np.flatnonzero(_incomplete(model)[order])
    return places


def _unshrunk_if_ample(model: Model) -> Model:
    """With ample rows nothing can fit the noise, so a flat prior saves the floor's memory."""
    marked, sample = _incomplete_and_penalized(model), model.training("Imputation")
    if len(sample.y) < _AMPLE_ROWS * max(marked.sum(), _FEW_COLUMNS):
        return model
    penalized = model.grouping.penalized & ~marked
    return replace(model, grouping=replace(model.grouping, penalized=penalized))


def _floor(model: Model, order: Array) -> tuple[Array, float]:
    """Return the places of the incomplete penalised columns, and what a copy of each is scaled by.

    Under the slab alone, that copy adds the floor to the column's prior variance. Together the
    copies may explain as much as the noise does, or less if they have under ten rows each.
    """
    places = np.flatnonzero(_incomplete_and_penalized(model)[order])
    family, rows = model.family, len(model.training("Imputation").y)
    if not 0 < 2 * len(places) <= rows:
        return places[:0], 0.0
    noise = np.pi**2 / 3 if family.gives_odds_ratios else 1.0
    variance = noise * min(1, rows / (10 * len(places))) / len(places)
    return places, float(np.sqrt(variance * (_FAINT_SLAB if family.noise else SLAB)))


class ParameterChain:
    """A Markov chain for the user's model, which goes on while the design changes.

    It has the user's prior, but for a floor under the variance of the incomplete terms. Without
    the floor, a weak effect would be shrunk in the imputed values, and its test would miss it.
    Without the prior, many incomplete terms would fit the noise, and feed that back.

    Auxiliary variables are further unpenalised columns. Without them, the imputation would assume
    that they are unrelated to the response, given the model's variables. So are the products of
    the columns with a `modifier`, without which a weighted effect would be imputed as unweighted.
    """

    def __init__(
        self, model: Model, training: Array, modifier: Array | None, rng: np.random.Generator
    ) -> None:
        sample, learned = model.training("Imputation"), np.flatnonzero(training)
        model = _unshrunk_if_ample(model)
        # The other rows borrow responses, so that nothing here can read their own.
        y = sample.y.copy()
        y[~training] = y[np.resize(learned, np.sum(~training))]
        self._model = with_own_grades(replace(model, sample=replace(sample, y=y), missing=None))
        self._training, self._rng = training, rng
        self._margins = least_squares_margins(self._model)
        design = standardise(self._model, residual_columns(self._model, self._margins))
        self._design = design._replace(triangle=np.empty(0))
        self._floored, self._floor = _floor(model, design.order)
        self._modifier = modifier
        self._modified = (
            np.empty(0, dtype=int) if modifier is None else _modified(model, design.order)
        )
        self._state: State | None = None
        self._effects: list[Array] = []

    def draw(self, sample: Sample, auxiliary: Array) -> Parameters:
        """Take a few sweeps with the present design, and return the last draw."""
        whole = sample = replace(sample, y=self._model.training("Imputation").y)
        if not self._training.all():
            sample, auxiliary = whole.take(self._training), auxiliary[self._training]
        model, design = replace(self._model, sample=sample), self._design
        columns = standardised_columns(model, residual_columns(model, self._margins), design)
        count = columns.shape[1] - design.free
        products = columns[:, self._modified]
        if self._modifier is not None:
            products *= self._modifier[self._training, None]
        further = np.hstack([auxiliary, products, self._floor * columns[:, self._floored]])
        if further.size:
            columns = np.hstack([columns[:, : design.free], further, columns[:, design.free :]])
        del further
        random = random_designs(model)
        rows = SamplerRows(sample, columns, [each.factor for each in random])
        kernel = general_kernel(model, design._replace(free=columns.shape[1] - count), rows)
        if model.family.noise:
            flat = int(model.layout.intercept)
            kernel = replace(kernel, design=replace(kernel.design, flat=flat, slab=_FAINT_SLAB))
        state = self._advance(kernel, random)
        return self._parameters(model, whole, state, columns, random)

    def _advance(self, kernel: GeneralKernel, random: list[RandomDesign]) -> State:
        state, sweeps = self._state, _LATER_SWEEPS
        if state is None:
            state, sweeps = kernel.start(1, self._rng), _FIRST_SWEEPS
        else:
            for number, (each, effects) in enumerate(zip(random, self._effects, strict=True)):
                to_units = self._design.unit * each.to_units
                state.effects[number] = np.linalg.solve(to_units, effects.T).T[None]
            kernel.resume(state)
        self._state = kernel.advance(state, range(-sweeps, 0), 1)[0]
        return self._state

    def _slopes(self, own: Array) -> tuple[Array, Array]:
        """Return `Parameters.slopes`, and how much those of the design grow with the modifier."""
        design = self._design
        extra = np.arange(design.free, design.free + len(own) - len(design.order))
        ends = len(extra) - len(self._floored) - np.array([len(self._modified), 0])
        of_auxiliary, of_products, of_copies = np.split(own[extra], ends)
        slopes, growth = np.delete(own, extra), np.zeros(len(design.order))
        slopes[self._floored] += self._floor * of_copies
        growth[self._modified] = of_products
        return np.append(self._in_users_units(slopes), of_auxiliary), self._in_users_units(growth)

    def _in_users_units(self, standardised: Array) -> Array:
        slopes = (standardised / self._design.scale[:-1])[np.argsort(self._design.order)]
        if self._margins:
            slopes = self._margins.original_params(slopes)
        slopes[: int(self._model.layout.intercept)] = 0
        return slopes

    def _parameters(
        self, model: Model, whole: Sample, state: State, columns: Array, random: list[RandomDesign]
    ) -> Parameters:
        sample, family, unit = model.training("Imputation"), model.family, self._design.unit
        # Thresholds, or an auxiliary intercept, come before the coefficients.
        spare, own = np.split(
            state.coefficients[0], [state.coefficients.shape[1] - columns.shape[1]]
        )
        linear = unit * (columns @ own) + sample.offset
        self._effects, precisions = [], []
        for each, effects, root in zip(random, state.effects, state.covariance_roots, strict=True):
            linear += unit * each.factor.predict(effects)[0]
            self._effects.append(unit * effects[0] @ each.to_units.T)
            inverse = np.linalg.inv(unit * state.sigma[0] * each.to_units @ root[0])
            precisions.append(inverse.T @ inverse)
        ancillary = state.dispersion[0]
        if family.noise:
            linear, ancillary = linear + self._design.center[-1], unit * state.sigma
        elif family.thresholds:
            ancillary = spare + family.as_regression(sample).start
        likelihood, events = family.likelihood(sample), None
        if isinstance(likelihood, RiskSets):
            expected = likelihood.draw_expected(self._rng, linear)[0]
            events = self._everywhere(likelihood.events), self._everywhere(expected)
        slopes, growth = self._slopes(unit * own)
        return Parameters(
            family, whole, self._training, slopes, self._effects, precisions,
            ancillary, self._everywhere(linear),
            float(np.mean(likelihood.weights(linear, ancillary))), events,
            None if self._modifier is None else (self._modifier, growth),
        )  # fmt: skip

    def _everywhere(self, values: Array) -> Array:
        result = np.zeros(len(self._training))
        result[self._training] = values
        return result
