"""A model, as the plain record that every later stage reads."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from groupshrink.design.frames import Column
from groupshrink.design.groups import Grouping
from groupshrink.design.missing import Gaps
from groupshrink.design.records import Encoder, Layout, Sample
from groupshrink.design.source import Source
from groupshrink.families.family import Family
from groupshrink.fit.settings import Prior
from groupshrink.formula.encoder import FormulaEncoder

#: Stands for an argument that came as values, and so has no name.
GIVEN = "(given)"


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
    notes: list[str] = field(default_factory=list)  #: what a reader should know of the data
    source: Source = field(default_factory=Source, compare=False)
    subset: str = ""  #: the condition that chose the rows, or `GIVEN` for a mask or labels
    freq_weights_name: str = ""  #: their column, or `GIVEN` for numbers
    #: Where predictors are missing. The sample holds one filling of those gaps.
    gaps: Gaps | None = None

    @property
    def layout(self) -> Layout:
        return self.encoder.layout

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self.encoder.formula.text if isinstance(self.encoder, FormulaEncoder) else None

    @property
    def is_centred(self) -> bool:
        """Whether an intercept, or the family's stand-in for one, takes up the columns' means."""
        return self.layout.intercept or not self.family.has_intercept

    @property
    def is_normal(self) -> bool:
        """Whether it is a linear model with normal noise and no random effects."""
        return self.family.has_normal_noise and not self.layout.random

    def observed(self, name: str) -> Column:
        """Return a variable in the rows used, with its gaps and not what fills them."""
        column = self.encoder.variable(self.training(f"Reading {name}"), name)
        if self.gaps is None or name not in self.gaps.rows:
            return column
        return column.mask(np.isin(np.arange(len(column)), self.gaps.rows[name]))

    def per_row(self, values: Any, argument: str) -> Column:
        """Read a column's name, or a value for each row, as values for the rows used."""
        if isinstance(values, str) and self.gaps and values in self.gaps.rows:
            return self.observed(values)
        return self.source.per_row(values, argument, self.encoder, self.training(argument))

    def training(self, purpose: str) -> Sample:
        """Return the training rows, or say that `purpose` cannot do without them."""
        if self.sample is None:
            raise ValueError(
                f"{purpose} needs the training rows, but this fit was saved with remove_data=True."
            )
        return self.sample
