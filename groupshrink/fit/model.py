"""A model, as the plain record that every later stage reads."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from groupshrink.design.frames import Column
from groupshrink.design.groups import Group, Grouping
from groupshrink.design.missing import MissingValues
from groupshrink.design.records import Encoder, Layout, Sample
from groupshrink.design.source import Source
from groupshrink.families.family import Family
from groupshrink.fit.settings import Prior
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.notices import Notice

#: Stands for an argument that came as values, and so has no name.
GIVEN = "(given)"


class NoRowsError(ValueError):
    """What was asked for needs the training rows, and the fit was saved without them."""

    @classmethod
    def of(cls, purpose: str, instead: str) -> "NoRowsError":
        """Say that `purpose` needs the rows, and what to do `instead`."""
        problem = "needs the training rows, but this fit was saved with remove_data=True."
        return cls(f"{purpose} {problem} {instead}".rstrip())


@dataclass(frozen=True)
class Robust:
    """What a model with robust errors says of them, also without its rows."""

    units: int  #: how many are independent
    cluster: str  #: their column, `GIVEN`, "(people)" or "(matched sets)"; nothing for rows
    weights: str  #: the column of sampling weights, or `GIVEN`; nothing if there are none
    gives_risk_ratios: bool

    @property
    def has_design(self) -> bool:
        """Whether there are weights, or clusters larger than a person or a matched set."""
        return bool(self.weights) or self.cluster not in ("", "(people)", "(matched sets)")


@dataclass(frozen=True)
class Model:
    """A design, a likelihood and a prior."""

    encoder: Encoder
    sample: Sample | None  #: None in a fit that was saved without its data
    family: Family
    prior: Prior
    grouping: Grouping
    dropped: int  #: rows with a missing value or no weight
    weighted: bool
    weights_column: str | None
    offset_given: bool  #: as numbers, so that new rows need it too
    warnings: list[Notice] = field(default_factory=list)  #: those that reading the data gave
    source: Source = field(default_factory=Source, compare=False)
    subset: str = ""  #: the condition that chose the rows, or `GIVEN` for a mask or labels
    freq_weights_name: str = ""  #: their column, or `GIVEN` for numbers
    id_name: str = ""  #: the column of people, or `GIVEN` for labels
    #: Where predictors are missing. The sample holds one imputation of them.
    missing: MissingValues | None = None
    robust: Robust | None = None
    criterion: str = ""  #: the rule of selection that the user chose, if any
    codes_events_as_two: bool = False  #: whether a survival response had 1 for censoring, as in R

    @property
    def rule(self) -> str:
        """The criterion that selects groups, unless another is asked for."""
        return self.criterion or self.family.default_criterion

    @property
    def is_classical(self) -> bool:
        """Whether nothing is penalised, so that nothing is shrunk or selected."""
        return not self.grouping.penalized.any()

    @property
    def layout(self) -> Layout:
        return self.encoder.layout

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self.encoder.formula.text if isinstance(self.encoder, FormulaEncoder) else None

    @property
    def is_centred(self) -> bool:
        """Whether an intercept, thresholds or a baseline hazard take up the columns' means."""
        return self.layout.intercept or not self.family.has_intercept

    @property
    def is_normal(self) -> bool:
        """Whether it is a linear model with normal noise and no random effects."""
        return self.family.has_normal_noise and not self.layout.random

    def groups(self, level: str) -> list[Group]:
        """Return the groups of a level, with each column that is in none as a group of its own."""
        return self.grouping.groups(level, self.layout)

    def observed(self, name: str) -> Column:
        """Return a variable in the rows used, without any imputed values."""
        column = self.encoder.variable(self.training(f"Reading {name}"), name)
        if self.missing is None or name not in self.missing.rows:
            return column
        return column.mask(np.isin(np.arange(len(column)), self.missing.rows[name]))

    def with_responses(self, number: int) -> Sample:
        """Return the sample with the responses, weights and offsets of one imputation."""
        sample = self.training("Imputation")
        if self.missing is None or (given := self.missing.responses) is None:
            return sample
        y, weights, offset = sample.y.copy(), sample.weights.copy(), sample.offset.copy()
        y[given.rows], weights[given.rows] = given.y[number], given.weights[number]
        offset[given.rows] = given.offsets[number]
        sample = replace(sample, y=y, offset=offset).reweighted(weights)
        if sample.sampling is None:
            return sample
        sampling_weights = sample.sampling.weights.copy()
        sampling_weights[given.rows] = given.sampling_weights[number]
        return replace(sample, sampling=replace(sample.sampling, weights=sampling_weights))

    def per_row(self, values: Any, argument: str) -> Column:
        """Read a column's name, or a value for each row, as values for the rows used."""
        if isinstance(values, str) and self.missing and values in self.missing.rows:
            return self.observed(values)
        return self.source.per_row(values, argument, self.encoder, self.training(argument))

    def training(self, purpose: str, instead: str = "") -> Sample:
        """Return the training rows, or say that `purpose` needs them, and what to do `instead`."""
        if self.sample is None:
            raise NoRowsError.of(purpose, instead)
        return self.sample
