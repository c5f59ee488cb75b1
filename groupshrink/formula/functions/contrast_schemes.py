"""R's names for the ways to code a factor, as objects of patsy's contrast protocol."""

from dataclasses import dataclass
from typing import Any

import patsy

#: Each may be written as contr.sum, as contr.sum(3), or within C() as sum.
SCHEMES = {
    "treatment": patsy.Treatment,
    "SAS": patsy.Treatment,
    "sum": patsy.Sum,
    "helmert": patsy.Helmert,
    "poly": patsy.Poly,
}


@dataclass(frozen=True)
class Scheme:
    """One of R's contrasts."""

    name: str
    base: int = 1

    def __call__(self, n: Any = None, base: int | None = None) -> "Scheme":
        if base is None:  # patsy calls any contrast that can be called
            return self
        if base != 1 and self.name != "treatment":
            raise ValueError("base= belongs to contr.treatment")
        return Scheme(self.name, base)

    def code_without_intercept(self, levels: list[Any]) -> Any:
        if SCHEMES[self.name] is not patsy.Treatment:
            return SCHEMES[self.name]().code_without_intercept(levels)
        if self.base not in range(1, len(levels) + 1):
            raise TypeError(f"base={self.base} is not the position of a level")
        reference = levels[-1 if self.name == "SAS" else int(self.base) - 1]
        return patsy.Treatment(reference).code_without_intercept(levels)

    def code_with_intercept(self, levels: list[Any]) -> Any:
        """R then has a column for each level, whatever the contrast."""
        return patsy.Treatment().code_with_intercept(levels)
