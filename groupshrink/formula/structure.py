"""The structure of a formula. Every expression in it is given by its place in `factors`."""

from dataclasses import dataclass, field

from groupshrink.formula.factors import Factor


@dataclass(frozen=True)
class Bracket:
    """The random effects of one (terms | factor)."""

    intercept: bool
    terms: list[tuple[int, ...]]
    correlated: bool
    grouping: tuple[int, ...]


@dataclass(frozen=True)
class Formula:
    """A formula's structure."""

    text: str
    factors: list[Factor]
    response: int
    offsets: list[int]
    terms: list[tuple[int, ...]]
    intercept: bool
    form: str = ""  #: "Surv" or "cbind", if the response is written so
    response_text: str = ""  #: of such a response
    other_responses: list[int] = field(default_factory=list)
    lines: dict[int, int] = field(default_factory=dict)  #: for the curve of each s(x), its x
    brackets: list[Bracket] = field(default_factory=list)
    strata: tuple[int, ...] = ()
    cluster: str = ""  #: the column named by cluster()

    @property
    def responses(self) -> list[int]:
        return [self.response, *self.other_responses]

    @property
    def predictors(self) -> set[int]:
        """The factors of the fixed terms and of random slopes."""
        every = [*self.terms, *(term for each in self.brackets for term in each.terms)]
        return {place for term in every for place in term}

    @property
    def labels(self) -> set[int]:
        """The factors that only name a row's cluster or stratum, and have no coding."""
        return {*self.strata, *(place for each in self.brackets for place in each.grouping)}

    def absorbed(self) -> list[tuple[int, ...]]:
        """Return the margins of interactions with strata(), which the baselines stand in for."""
        if not self.strata:
            return []
        marked = {p for p, each in enumerate(self.factors) if each.text.startswith("strata(")}
        margins = (tuple(sorted(marked.intersection(term))) for term in self.terms)
        return [each for each in dict.fromkeys(margins) if each and each not in self.terms]

    def margins(self) -> list[list[int]]:
        """Return, for each term, the terms whose factors are a proper subset of its own."""
        factors = [{self._identity(p) for p in self._with_lines(term)} for term in self.terms]
        variables = [
            {n for p in term for n in self.factors[p].node.columns()} for term in self.terms
        ]
        # Only terms that share a variable need be compared, which keeps wide formulas quick.
        starting: dict[str, list[int]] = {}
        for number, names in enumerate(variables):
            starting.setdefault(min(names), []).append(number)
        margins = []
        for number, term in enumerate(self.terms):
            nodes = [self.factors[place].node for place in term]
            tensor = any((each.kind, each.name) == ("transform", "te") for each in nodes)
            near = sorted(each for name in variables[number] for each in starting.get(name, []))
            margins.append(
                [
                    each
                    for each in near
                    if factors[each] < factors[number]
                    or (tensor and variables[each] < variables[number])
                ]
            )
        return margins

    def _with_lines(self, term: tuple[int, ...]) -> list[int]:
        return [*term, *(self.lines[place] for place in term if place in self.lines)]

    def _identity(self, place: int) -> int | str:
        """A factor is the same however it is coded: g, C(g) and C(g, Sum)."""
        factor = self.factors[place]
        return factor.node.name if factor.levels and factor.node.kind == "column" else place
