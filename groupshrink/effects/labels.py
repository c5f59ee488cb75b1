"""The user's names for variables, terms, groups and levels."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from groupshrink.design.records import Term
from groupshrink.effects.variables import (
    describe,
    offset_variables,
    strata_variables,
    terms_by_variable,
)
from groupshrink.fit.records import Fit
from groupshrink.support.messages import suggestion


def _names(fit: Fit) -> set[str]:
    layout = fit.model.layout
    names = {layout.response, *layout.outcome.parts, *layout.labels, *terms_by_variable(fit)}
    names.update(term.name for term in layout.terms)
    names.update(name for term in layout.random for name in (term.name, *term.columns))
    names.update(filter(None, [*strata_variables(fit), *offset_variables(fit)]))
    if robust := fit.model.robust:
        names.update(filter(None, [robust.cluster, robust.weights]))
    levels = layout.outcome.levels or fit.model.family.outcomes
    names.update(f"{layout.response}={level}" for level in levels)
    names.update(name for groups in fit.model.grouping.levels.values() for name in groups)
    for name in terms_by_variable(fit):
        names.update(f"{name}={level}" for level in describe(fit, name, held=True).labels)
    return names


def _is_elsewhere(fit: Fit, key: str) -> bool:
    """Say whether a key is a column of the data, or a level of one that the model does not use."""
    column = key.partition("=")[0]
    for name in {key, column} - terms_by_variable(fit).keys():
        with suppress(ValueError):
            fit.model.per_row(name, "labels")
            return True
    return False


class Labels:
    """Reads `labels=`, and refuses a key that names nothing.

    One dict may serve the table and the plots of all the models of some data.
    """

    def __init__(self, fit: Fit, labels: Any, others: Sequence[Fit] = ()) -> None:
        """The keys may also belong to `others`, which are shown beside the fit."""
        if not isinstance(labels, Mapping | None):
            raise TypeError("labels must be a dict such as {'lwt': \"Mother's weight\"}.")
        self.given = {str(key): str(text).strip() for key, text in (labels or {}).items()}
        fits = [fit, *others] if self.given else []
        known = set[str]().union(*map(_names, fits))
        for key in self.given:
            if key not in known and not any(_is_elsewhere(each, key) for each in fits):
                raise ValueError(
                    f"labels has {key!r}, which is no variable, term, group or level. "
                    f"{suggestion(key, sorted(known))}"
                )

    def __call__(self, *keys: str, default: str | None = None) -> str:
        """Return the label of the first key that has one, or else `default` or the first key."""
        found = (self.given[key] for key in keys if self.given.get(key))
        return next(found, keys[0] if default is None else default)

    def of_term(self, term: Term) -> str:
        """Label a term, which may be an interaction, a curve or an expression of a variable."""
        if self.given.get(term.name) or not any(map(self.given.get, term.variables)):
            return self(term.name)
        if len(term.variables) > 1 and ":" not in term.name:
            return term.name
        text = " by ".join(map(self, term.variables))
        if term.curve:
            return f"{text} (curve)"
        is_plain = len(term.variables) > 1 or term.discrete or len(term.columns) > 1
        return text if is_plain else f"{text} (as {term.name})"

    def _of_coefficient(self, text: str) -> str:
        """Label one such as "race=black:smoke" or "lwt, degree 2"."""
        parts = []
        for part in [text] if text in self.given else text.split(":"):
            name, mark, rest = part.partition("=" if "=" in part else ", ")
            if mark == "=" and (name in self.given or part in self.given):
                parts.append(f"{self(name)}: {self(part, default=rest)}")
            else:
                parts.append(self(part, default=self(name) + mark + rest))
        return text if parts == text.split(":") else " by ".join(parts)

    def of_everything(self, fit: Fit) -> dict[str, str]:
        """Label each name that a summary or a plot may show."""
        if not self.given:
            return {}
        layout, found = fit.model.layout, {}
        for name, text in zip(layout.names, layout.labels, strict=True):
            if (shown := self._of_coefficient(text)) != text:
                found[name] = found[text] = shown
        found |= {term.name: self.of_term(term) for term in layout.terms}
        return {key: text for key, text in self.given.items() if text} | found
