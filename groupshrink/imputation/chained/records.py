"""What the imputation is given."""

from dataclasses import dataclass, replace

import numpy as np

from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Variable:
    """A predictor, complete or not."""

    #: A float for each row, NaN at a missing value. An unordered factor has the codes 0 to k - 1.
    values: Array
    is_nominal: bool = False
    #: The places of the complete, discrete variables that interact with this one.
    within: tuple[int, ...] = ()


@dataclass(frozen=True)
class IncompleteData:
    """The predictors, and all else that says something of their missing values."""

    variables: list[Variable]
    #: (row, k): the response, in a form that suits its family.
    outcome: Array
    #: (row, k): other complete predictors that do not come from the response.
    auxiliary: Array
    #: Integer codes for each grouping factor, and for strata or matched sets.
    clusters: list[Array]

    def take(self, rows: Array) -> "IncompleteData":
        """Return the data of some rows."""
        return IncompleteData(
            [replace(each, values=each.values[rows]) for each in self.variables],
            self.outcome[rows],
            self.auxiliary[rows],
            [codes[rows] for codes in self.clusters],
        )

    def without_outcome(self) -> "IncompleteData":
        """Return the data with an outcome of no columns."""
        return replace(self, outcome=np.empty((len(self.outcome), 0)))
