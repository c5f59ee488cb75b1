"""What the formula and array interfaces both produce: a named design and its training rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column
from groupshrink.design.missing import MissingValueFinder
from groupshrink.support.aliases import Array

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Term:
    """A term of a formula, or a single column of an array."""

    name: str
    columns: Array  #: empty if the term was left out for being constant
    variables: tuple[str, ...]
    text: str  #: how to write it in a formula
    reference: str = ""  #: the level that a factor's coefficients are differences from
    discrete: bool = False  #: whether it has a factor
    curve: bool = False  #: whether it has the curve of an s()


@dataclass(frozen=True)
class Outcome:
    """How the response was given. A family decides what it means."""

    form: str = ""  #: "Surv" or "cbind", if it was written so
    parts: list[str] = field(default_factory=list)  #: the names of its columns, if it has several
    levels: list[Any] | None = None  #: what 0, 1, ... stand for in its last column
    order: list[Any] | None = None  #: the levels, unused ones too, if the user put them in order


@dataclass(frozen=True)
class RandomTerm:
    """The random effects of one grouping factor."""

    name: str
    levels: list[tuple[Any, ...]]  #: with a value for each variable of a factor such as a:b
    columns: list[str]  #: such as "Intercept" and "week"
    #: For each column, the bracket that it was typed in. Columns of one bracket are correlated.
    brackets: list[int]


@dataclass(frozen=True)
class Layout:
    """The names of a design's parts."""

    response: str
    intercept: bool
    names: list[str]  #: of the coefficients, as statsmodels would write them
    labels: list[str]  #: of the coefficients, for people
    terms: list[Term]
    left_out: list[str]  #: names of the constant columns
    outcome: Outcome = field(default_factory=Outcome)
    random: list[RandomTerm] = field(default_factory=list)
    strata: list[tuple[Any, ...]] = field(default_factory=list)

    @cached_property
    def term_numbers(self) -> Array:
        """The number of each column's term; -1 for the intercept."""
        numbers = np.full(len(self.names), -1)
        for number, term in enumerate(self.terms):
            numbers[term.columns] = number
        return numbers

    def keeping(self, kept: Array) -> "Layout":
        """Return the layout of the marked columns."""
        place = np.cumsum(kept) - 1
        numbers = np.flatnonzero(kept)
        return replace(
            self,
            intercept=self.intercept and bool(kept[0]),
            names=[self.names[j] for j in numbers],
            labels=[self.labels[j] for j in numbers],
            terms=[replace(t, columns=place[t.columns[kept[t.columns]]]) for t in self.terms],
        )


@dataclass(frozen=True)
class Clusters:
    """Where some rows stand in one `RandomTerm`."""

    codes: Array  #: each row's level. Numbers beyond the term's levels stand for unseen ones
    values: Array  #: (row, column): what the level's effects are multiplied by

    def __getitem__(self, rows: Any) -> "Clusters":
        return Clusters(self.codes[rows], self.values[rows])


@dataclass(frozen=True)
class People:
    """Whose follow-up each row is, where some people have several rows."""

    alike: Array  #: a code that rows share if they are alike in everything but their period
    ids: Array | None = None  #: a code for each person, if `id=` named them

    def take(self, rows: Array) -> "People":
        return People(self.alike[rows], None if self.ids is None else self.ids[rows])

    def within(self, groups: Array) -> "People":
        """Take a person's rows in each of some groups, numbered from -1, as another person's."""

        def divided(codes: Array) -> Array:
            return pd.factorize(codes * (groups.max() + 2) + groups + 1)[0]

        return People(divided(self.alike), None if self.ids is None else divided(self.ids))


@dataclass(frozen=True)
class Sampling:
    """How the rows were sampled, in a model with robust errors."""

    weights: Array  #: which multiply the log likelihood; their mean is 1
    clusters: Array | None = None  #: codes of the independent units, unless those are the rows

    def take(self, rows: Array) -> "Sampling":
        return Sampling(self.weights[rows], None if self.clusters is None else self.clusters[rows])


class FollowUp(NamedTuple):
    """A survival response. A row that is at risk from the first starts at minus infinity."""

    start: Array
    stop: Array
    event: Array  #: 1 for an event, or for the case of a matched set; 0 otherwise

    @property
    def event_times(self) -> Array:
        """The times of the rows that end in an event."""
        return self.stop[self.event > 0]


class Block(NamedTuple):
    """Part of a design. A row with a missing value has a NaN offset."""

    rows: slice
    X: Array
    offset: Array
    clusters: Sequence[Clusters] = ()
    strata: Array | None = None

    def take(self, rows: Any) -> "Block":
        """Return some of the rows."""
        strata = None if self.strata is None else self.strata[rows]
        clusters = [each[rows] for each in self.clusters]
        return Block(self.rows, self.X[rows], self.offset[rows], clusters, strata)


@dataclass(frozen=True)
class Sample:
    """The rows that a model is fitted to."""

    y: Array
    X: Array
    precisions: Array  #: of a measurement's noise. They are `weights=`, until a family has read it
    offset: Array  #: the sum of all offsets
    extra_offset: Array  #: the part that came through `offset=` as numbers
    index: pd.Index
    variables: Mapping[str, Column]  #: what a formula reads, with any dropped rows still there
    rows: Array  #: the places of the sample's rows in `variables`
    frequencies: Array | None = None  #: how many observations each row stands for
    clusters: list[Clusters] = field(default_factory=list)
    strata: Array | None = None
    people: People | None = None
    sampling: Sampling | None = None
    trials: Array | None = None  #: of a binomial response
    shares: Array | None = None  #: each row's part of its person, where follow-up is split

    @property
    def weights(self) -> Array:
        """How many plain rows each row is as informative as: its trials, share or precision."""
        if self.trials is not None:
            return self.trials
        return self.precisions if self.shares is None else self.shares

    def with_trials(self, y: Array, trials: Array) -> "Sample":
        """Return the sample with a binomial response, given as shares of the trials."""
        return replace(self, y=y, trials=trials, precisions=np.ones(len(y)))

    def reweighted(self, weights: Array) -> "Sample":
        """Return the sample with other `weights`, of the kind that it has."""
        if self.trials is not None:
            return self.with_trials(self.y, weights)
        return (
            replace(self, precisions=weights)
            if self.shares is None
            else replace(self, shares=weights)
        )

    def single_trials(self) -> tuple["Sample", Array]:
        """Restate a binary response as repeats of events and of non-events, and give their rows."""
        events = self.counts * self.weights * self.y
        counts = np.append(events, self.counts * self.weights - events)
        rows, kept = np.tile(np.arange(len(events)), 2), counts > 1e-9
        y = np.repeat([1.0, 0.0], len(events))[kept]
        single = replace(self.take(rows[kept]), frequencies=counts[kept])
        return single.with_trials(y, np.ones(len(y))), rows[kept]

    @property
    def counts(self) -> Array:
        """The frequencies, or ones."""
        return np.ones(len(self.y)) if self.frequencies is None else self.frequencies

    @property
    def sampling_weights(self) -> Array:
        """The sampling weights, or ones."""
        return self.sampling.weights if self.sampling else np.ones(len(self.y))

    @property
    def multipliers(self) -> Array:
        """What multiplies each row's log likelihood: its frequency and its sampling weight."""
        return self.counts * self.sampling.weights if self.sampling else self.counts

    @property
    def ids(self) -> Array | None:
        """Each row's person, if `id=` named them."""
        return self.people.ids if self.people else None

    @property
    def follow_up(self) -> FollowUp:
        """The response of a Cox model or of matched sets, whose y has these three columns."""
        return FollowUp(*self.y.T)

    def block(self, rows: Any = slice(None)) -> Block:
        """Return the design of some rows."""
        return Block(rows, self.X, self.offset, self.clusters, self.strata).take(rows)

    def take(self, rows: Array) -> "Sample":
        """Return the sample of some rows."""
        _, X, offset, clusters, strata = self.block(rows)
        frequencies, trials, shares = (
            None if each is None else each[rows]
            for each in (self.frequencies, self.trials, self.shares)
        )
        return Sample(
            self.y[rows], X, self.precisions[rows], offset, self.extra_offset[rows],
            self.index[rows], self.variables, self.rows[rows], frequencies, list(clusters), strata,
            self.people and self.people.take(rows), self.sampling and self.sampling.take(rows),
            trials, shares,
        )  # fmt: skip


class RowOptions(NamedTuple):
    """The arguments that say which rows count, and how much."""

    weights: Any = None
    freq_weights: Any = None
    offset: Any = None
    subset: Any = None
    missing: str = "drop"
    finder: MissingValueFinder | None = None  #: if the predictors are to be imputed
    id: Any = None
    robust: Any = False
    cluster: Any = None
    sampling_weights: Any = None


class Rows(NamedTuple):
    """New rows, whose design is built a block at a time to keep memory bounded."""

    labels: pd.Index
    blocks: Callable[[], Iterator[Block]]


class Encoder(Protocol):
    """Turns rows into a design, in the way that it learned from the training rows."""

    @property
    def layout(self) -> Layout: ...

    def encode(
        self, new: Any, columns: Array | None = None, clusters: bool = True, strata: bool = False
    ) -> Rows:
        """Read new rows. Only the marked `columns` are needed, and the others may be zero."""

    def varied(self, sample: Sample, values: Mapping[str, Any]) -> Block:
        """Encode the sample's rows as if some variables had these values in all of them."""

    def margins(self) -> list[list[int]]:
        """Return, for each term, the numbers of the terms that it is an interaction of."""

    def spell_out(self, member: str) -> list[str]:
        """Return the members of a group that text such as 'arm * week' stands for."""

    def slope_variables(self) -> list[str]:
        """Name the variables of any random slopes."""

    def keeping(self, kept: Array) -> "Encoder":
        """Return an encoder of the marked columns alone."""

    def split(self, sample: Sample, test: Array) -> tuple["Encoder", Sample, Block, int]:
        """Learn afresh without the rows marked `test`, and encode those.

        The last value counts the test rows with a level that the other rows lack.
        """

    def variable(self, sample: Sample, name: str) -> Column:
        """Return a variable's values in the sample."""

    def levels(self) -> dict[str, list[Any]]:
        """Return the values, in order, of each variable that is used as a factor."""

    def term_matrix(self, term: Term, variables: Mapping[str, Column]) -> Array:
        """Return one term's columns for any values of its variables."""

    def columns_for(
        self, terms: Sequence[int], variables: Mapping[str, Column], slopes: bool
    ) -> tuple[Array, list[Array]]:
        """Return the columns of the numbered terms, and if asked the values of the random slopes.

        A row in which they have no value is not refused, but is not finite.
        """
