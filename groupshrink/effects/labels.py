"""The user's names for variables, terms, groups and levels."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from groupshrink.effects.variables import describe, terms_by_variable
from groupshrink.fit.records import Fit
from groupshrink.support.messages import suggestion


def _names(fit: Fit) -> set[str]:
    layout = fit.model.layout
    names = {layout.response, *layout.outcome.parts, *layout.labels, *terms_by_variable(fit)}
    names.update(term.name for term in layout.terms)
    names.update(name for term in layout.random for name in (term.name, *term.columns))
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

    def __init__(self, fit: Fit, labels: Any) -> None:
        if not isinstance(labels, Mapping | None):
            raise TypeError("labels must be a dict such as {'lwt': \"Mother's weight\"}.")
        self.given = {str(key): str(text).strip() for key, text in (labels or {}).items()}
        known = _names(fit) if self.given else set()
        for key in self.given:
            if key not in known and not _is_elsewhere(fit, key):
                raise ValueError(
                    f"labels has {key!r}, which is no variable, term, group or level. "
                    f"{suggestion(key, sorted(known))}"
                )

    def __call__(self, *keys: str, default: str | None = None) -> str:
        """Return the label of the first key that has one, or else `default` or the first key."""
        found = (self.given[key] for key in keys if self.given.get(key))
        return next(found, keys[0] if default is None else default)
