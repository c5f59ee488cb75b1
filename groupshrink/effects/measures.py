"""Says what an effect or a mean measures, and of which outcome."""

import re
from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Layout
from groupshrink.effects.variables import NoEffectError
from groupshrink.families.links import IDENTITY, LOG
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.expressions.evaluation import evaluate
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.messages import check_choice
from groupshrink.support.notices import warn

_LOG_OF_BASE = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10)}


class Measure(NamedTuple):
    """How two averages are compared."""

    name: str  #: such as "risk ratio"
    outcome: str  #: whose risk or rate it is, unless the name says
    is_ratio: bool
    on_response: bool  #: whether the expected response is averaged, or the linear predictor
    log_of_base: float = 1.0  #: takes a change in the linear predictor to the log of the ratio

    @property
    def title(self) -> str:
        return f"{self.name} for {self.outcome}" if self.outcome else self.name


def outcome_name(fit: Fit) -> str:
    """Name the event whose risk or odds are modelled, or else the response."""
    layout = fit.model.layout
    if fit.model.family.outcomes:
        return f"a higher {layout.response}"
    is_event = fit.model.family.gives_odds_ratios or fit.model.family.gives_risks
    return _event(layout) if is_event else layout.response


def _event(layout: Layout) -> str:
    outcome = layout.outcome
    if outcome.parts:
        return outcome.parts[0]
    return f"{layout.response} = {1 if outcome.levels is None else outcome.levels[-1]!r}"


def _logarithm(node: Node) -> str:
    step = node.step.removeprefix("np.").removeprefix("numpy.")
    return step if step in _LOG_OF_BASE else ""


def logged_response(fit: Fit) -> tuple[str, float] | None:
    """If a measured response is the log of something, name that, and give the log of the base."""
    encoder = fit.model.encoder
    if not (fit.model.family.link is IDENTITY and isinstance(encoder, FormulaEncoder)):
        return None
    factor = encoder.formula.factors[encoder.formula.response]
    node, text = factor.node, factor.name
    while node.calls("I"):
        node, text = node.args[1], text.removeprefix("I(").removesuffix(")")
    if not (step := _logarithm(node)):
        return None
    text, log_of_base = text.partition("(")[2].removesuffix(")"), _LOG_OF_BASE[step]
    if base := node.keywords.get("base", node.args[2] if len(node.args) > 2 else None):
        if base.columns():
            return None
        text, log_of_base = text.rpartition(",")[0], float(np.log(evaluate(base, {})))
    return f"1 + {text}" if step == "log1p" else text, log_of_base


def _ratio_of_means(fit: Fit) -> Measure:
    encoder, response = fit.model.encoder, fit.model.layout.response
    if logged := logged_response(fit):
        return Measure(f"ratio of geometric means of {logged[0]}", "", True, False, logged[1])
    if isinstance(encoder, FormulaEncoder):
        steps = encoder.formula.factors[encoder.formula.response].node.walk()
        if any(map(_logarithm, steps)):
            raise NoEffectError(
                f"The response {response} is on a log scale, where a ratio of means has no "
                "meaning. Use kind='difference'; or for a ratio of geometric means, write the "
                "response as one log, such as log(after / before)."
            )
    if re.search(r"(?i)(^|[_. ])(log|ln)(2|10)?($|[_. (])", response):
        warn(
            "logged_response",
            f"If {response} holds logs, a ratio of its means has no meaning. For a ratio of "
            "geometric means, take the log in the formula, as in log(y) ~ arm.",
            [response],
        )
    return Measure(f"ratio of mean {response}", "", True, True)


def choose_measure(fit: Fit, kind: str) -> Measure:
    """Read `kind=`."""
    check_choice("kind", kind, ("difference", "ratio", "odds_ratio"))
    family, outcome = fit.model.family, outcome_name(fit)
    if kind == "odds_ratio":
        if not family.gives_odds_ratios:
            raise ValueError(
                f"kind='odds_ratio' is for family='binomial' or 'ordinal', not {family.name!r}. "
                "Use kind='ratio' or 'difference'."
            )
        return Measure("odds ratio", outcome, True, False)
    ratio = kind == "ratio"
    if family.link is IDENTITY and ratio:
        return _ratio_of_means(fit)
    if family.link is IDENTITY:
        return Measure(f"difference in {family.mean_name} {outcome}", "", False, False)
    if family.is_partial:
        name = family.ratio_name if ratio else f"log {family.ratio_name}"
        return Measure(name, outcome, ratio, False)
    if family.outcomes:
        name = "ratio of probabilities" if ratio else "difference in probability"
        return Measure(name, "each grade", ratio, True)
    if family.link is not LOG or family.gives_risks:
        return Measure(f"{family.mean_name} {kind}", outcome, ratio, True)
    if family.response is Response.MEASUREMENT and not ratio:
        return Measure(f"difference in mean {outcome}", "", False, True)
    name = family.ratio_name if ratio else f"difference in {family.mean_name} per row"
    return Measure(name, outcome, ratio, True)


def table_kind(fit: Fit) -> str:
    """Return the kind of effect that is on the scale of the table."""
    if fit.model.family.gives_odds_ratios:
        return "odds_ratio"
    return "ratio" if fit.model.family.ratio_name else "difference"
