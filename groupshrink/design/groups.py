"""Named levels of groups, as positions of the design's columns."""

import numbers
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from groupshrink.design.records import INTERCEPT, Layout
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, counted, listing, suggestion
from groupshrink.support.notices import warn

_NONE = np.empty(0, dtype=int)
#: Gives the members that a sum or a product stands for.
Speller = Callable[[str], list[str]]


class _AbsentMemberError(ValueError):
    """A member is no part of the model."""


class Group(NamedTuple):
    """A unit of selection. Its columns are all penalised, or all unpenalised."""

    name: str
    columns: Array
    penalized: bool


@dataclass(frozen=True)
class Grouping:
    """The user's levels of groups, and which columns are penalised."""

    levels: dict[str, dict[str, Array]]
    penalized: Array

    def level_name(self, level: str | None) -> str:
        """Check a level's name, or give the default."""
        choices = [*self.levels, "term", "coef"]
        if level is None:
            return choices[0]
        check_choice("level", level, choices)
        return level

    def groups(self, level: str, layout: Layout) -> list[Group]:
        """Return a level's groups, followed by each remaining column as a group of one.

        The curve of an s() stays whole, as its basis functions mean nothing one by one.
        """
        named = self.levels.get(level, {})
        if level == "term":
            named = {term.name: term.columns for term in layout.terms if len(term.columns)}
        groups = []
        covered = _intercept_mask(layout)
        for name, columns in named.items():
            shrunk = columns[self.penalized[columns]]
            groups.append(Group(name, shrunk if len(shrunk) else columns, bool(len(shrunk))))
            covered[groups[-1].columns] = True
        for term in (each for each in layout.terms if each.curve and level in self.levels):
            rest = term.columns[~covered[term.columns] & self.penalized[term.columns]]
            rest = rest if len(rest) else term.columns[~covered[term.columns]]
            if len(rest):
                name = _unused_name(term.name, named)
                groups.append(Group(name, rest, bool(self.penalized[rest[0]])))
                covered[rest] = True
        for j in np.flatnonzero(~covered):
            name = _unused_name(layout.names[j], named)
            groups.append(Group(name, np.array([j]), bool(self.penalized[j])))
        return groups

    def shrunk_together(self, term_columns: Sequence[Array]) -> list[Array]:
        """Return every group of the prior, as positions among the penalised columns."""
        place = np.cumsum(self.penalized) - 1
        every = [
            *term_columns,
            *(each for level in self.levels.values() for each in level.values()),
        ]
        return [place[each[self.penalized[each]]] for each in every]

    def moved(self, old: Layout, new: Layout) -> "Grouping":
        """Return the same grouping for a design that may have lost some columns."""
        place = {name: j for j, name in enumerate(new.names)}
        target = np.array([place.get(name, -1) for name in old.names], dtype=int)
        penalized = np.ones(len(new.names), dtype=bool)
        penalized[target[~self.penalized & (target >= 0)]] = False
        levels = {}
        for level, groups in self.levels.items():
            moved = {name: target[each][target[each] >= 0] for name, each in groups.items()}
            levels[level] = {name: columns for name, columns in moved.items() if len(columns)}
        return Grouping(levels, penalized)


def _intercept_mask(layout: Layout) -> Array:
    mask = np.zeros(len(layout.names), dtype=bool)
    if layout.intercept:
        mask[0] = True
    return mask


def _unused_name(name: str, taken: Mapping[str, Array]) -> str:
    return f"{name} (alone)" if name in taken else name


def _squeezed(name: str) -> str:
    return "".join(name.split()).replace('"', "'")


class _Members:
    """Finds the columns that a member stands for."""

    def __init__(self, layout: Layout, positions: list[str] | None, spell_out: Speller) -> None:
        self._spell_out = spell_out
        self.positions = positions
        self.earlier = dict[str, Array]()
        self.own_terms = defaultdict(list)
        for term in layout.terms:
            if len(term.variables) == 1:
                self.own_terms[term.variables[0]].append(term)
        # Later entries win: a term, then a data column, then a coefficient.
        self._known = dict.fromkeys(layout.left_out, _NONE)
        self._known |= {name: np.array([j]) for j, name in enumerate(layout.names)}
        for name, terms in self.own_terms.items():
            self._known[name] = np.concatenate([term.columns for term in terms])
        self._known |= {term.name: term.columns for term in layout.terms}
        if layout.intercept:
            self._known[INTERCEPT] = _NONE
        self._loose = {_squeezed(name): columns for name, columns in self._known.items()}
        self._interacting = {name for term in layout.terms for name in term.variables}

    def _named_by_position(self, member: int, where: str) -> str:
        if self.positions is None or not 0 <= member < len(self.positions):
            hint = "With a formula, members are names."
            if self.positions:
                hint = f"Positions run from 0 to {len(self.positions) - 1}."
            if str(member) in self._known:
                hint += f" For the column of that name, write it as text: '{member}'."
            raise _AbsentMemberError(f"{where} has the member {member}. {hint}")
        if str(member) in self._known and self.positions[member] != str(member):
            raise ValueError(
                f"{where} has the member {member}, which is one column's position and another's "
                f"name. Write '{member}' for the name, or rename the columns."
            )
        return self.positions[member]

    def _one(self, member: Any, where: str) -> Array:
        if isinstance(member, numbers.Integral) and not isinstance(member, bool):
            if str(member) in self.earlier:
                raise ValueError(
                    f"{where} has the member {member}, which could be a position or an earlier "
                    f"group. Write '{member}' for the group, or the column's name."
                )
            return self._known[self._named_by_position(int(member), where)]
        if not isinstance(member, str):
            raise TypeError(f"{where} has the member {member!r}, which is no name or position.")
        for known, key in (
            (self.earlier, member),
            (self._known, member),
            (self._loose, _squeezed(member)),
        ):
            if key in known:
                return known[key]
        hint = suggestion(member, [*self.earlier, *self._known])
        if member in self._interacting:
            hint = "It appears only together with other variables, so name those terms."
        raise _AbsentMemberError(
            f"{where} has the member {member!r}, which is not in the model. {hint}"
        )

    def count_absent(self, named: Mapping[Any, Any]) -> str:
        """Count the members that the model lacks, and name the way to leave them out."""
        absent = set()
        for members in named.values():
            for each in self._listed(members):
                if isinstance(each, numbers.Integral):
                    is_known = int(each) in range(len(self.positions or ()))
                else:
                    is_known = str(each) in self.earlier or _squeezed(str(each)) in self._loose
                if not is_known:
                    absent.add(str(each))
        return (
            f"In all, the groups name {counted(len(absent), 'member')} that the model lacks. To "
            "keep only the measured genes of each set, pass groups=gs.gene_sets(sets, "
            "genes=data.columns)."
        )

    def _listed(self, members: Any) -> list[Any]:
        """Return the members one by one. A name comes before a sum or product that is spelt so."""
        listed = []
        for each in members if is_list_like(members) else [members]:
            if not isinstance(each, str) or each in self.earlier or _squeezed(each) in self._loose:
                listed.append(each)
            else:
                listed += self._spell_out(each)
        return listed

    def knows(self, name: str) -> bool:
        """Say whether a name is that of a column, a term or a group."""
        return name in self.earlier or name in self._known

    def by_name(self, members: Any) -> list[Any]:
        """Name the columns at any positions, and warn if such a number is a group's label too."""
        named = []
        for each in members if is_list_like(members) else [members]:
            is_number = isinstance(each, numbers.Integral) and not isinstance(each, bool)
            if is_number and str(each) in self.earlier and self.positions:
                if 0 <= each < len(self.positions):
                    name = self._named_by_position(int(each), "unpenalized")
                    if not np.array_equal(self._known[name], self.earlier[str(each)]):
                        warn(
                            "ambiguous_member",
                            f"unpenalized has {each}, which is both a position and a group's "
                            f"label. It was read as the position of the column {name!r}. Write "
                            f"'{each}', in quotes, for the group, or the column's name for the "
                            "column.",
                            [name],
                        )
                    each = name
                else:
                    each = str(each)
            named.append(each)
        return named

    def columns(self, members: Any, where: str) -> Array:
        found = [self._one(each, where) for each in self._listed(members)]
        return np.unique(np.concatenate([_NONE, *found]))

    def warn_of_relatives(
        self, lists: Iterable[Any], found: Iterable[Array], curves: bool = True
    ) -> None:
        """Point out where 'x' meant the term x, and I(x^2) or the like was left out."""
        grouped = np.concatenate([_NONE, *found])
        for members in lists:
            for member in self._listed(members):
                terms = [] if member in self.earlier else self.own_terms.get(member, [])
                apart = [
                    t.name
                    for t in terms
                    if len(terms) > 1
                    and (curves or not t.curve)
                    and not np.isin(t.columns, grouped).all()
                ]
                if apart:
                    warn(
                        "partial_group",
                        f"The member {member!r} is that term alone. "
                        f"List {listing(apart)} too, to include it.",
                        [member, *apart],
                    )


def _from_labels(labels: Any, layout: Layout, positions: list[str] | None) -> dict[Any, list[str]]:
    if positions is None or not is_list_like(labels):
        raise TypeError("groups must be a dict such as {'history': ['ptl', 'ht']}.")
    if isinstance(labels, pd.Series) and not isinstance(labels.index, pd.RangeIndex):
        if unknown := [name for name in labels.index if str(name) not in positions]:
            raise ValueError(f"groups labels {listing(unknown)}, which is not a column.")
        positions = list(map(str, labels.index))
    if getattr(labels, "shape", ())[1:] == (1,):  # one column of labels
        labels = np.asarray(labels).ravel()
    labels = list(labels)
    if len(labels) == len(positions) - 1:  # no label for the column from add_constant
        positions = [name for name in positions if name.lower() not in ("const", "intercept")]
    if len(labels) != len(positions) or any(map(is_list_like, labels)):
        raise ValueError(
            f"groups needs one label for each of the {len(positions)} columns, but has "
            f"{len(labels)} entries. To list each group's members, use a dict."
        )
    members = defaultdict(list)
    used = set(layout.names[1:])
    for name, label in zip(positions, labels, strict=True):
        if name in used and not pd.isna(label):
            members[label].append(name)
    return members


def _by_level(groups: Any, layout: Layout, positions: list[str] | None) -> Mapping[Any, Any]:
    """Bring each form of `groups=` into the form {level: {group: members}}."""
    if groups is not None and not isinstance(groups, Mapping):
        groups = _from_labels(groups, layout, positions)
    elif (
        groups
        and positions
        and all(
            name in positions and isinstance(label, numbers.Integral)
            for name, label in groups.items()
        )
    ):
        raise ValueError("groups must be {group: members}. For {column: label}, pass a Series.")
    if not groups:
        return {}
    nested = [isinstance(each, Mapping) for each in groups.values()]
    if all(nested):
        return groups
    if any(nested):
        raise ValueError(
            "groups mixes groups with levels. Write {group: members}, or {level: {group: members}}."
        )
    return {"group": groups}


def _read_level(level: Any, named: Mapping[Any, Any], members: _Members) -> dict[str, Array]:
    """Return the columns of each group of one level."""
    if level in ("term", "coef"):
        raise ValueError(f"The level name {level!r} is taken. Choose another.")
    try:
        found = {
            str(name): members.columns(each, f"The group {name!r}") for name, each in named.items()
        }
    except _AbsentMemberError as error:
        raise ValueError(f"{error} {members.count_absent(named)}") from None
    if len(found) < len(named) or not found:
        raise ValueError(f"The level {level!r} needs groups, each with a name of its own.")
    # A group of constant columns goes with them, as it may be constant in one fold alone.
    kept = {name: columns for name, columns in found.items() if len(columns)}
    empty = [name for name, each in named.items() if is_list_like(each) and not len(each)]
    if empty or not kept:
        raise ValueError(
            f"The group {listing(empty or found)} is empty, or holds only constant columns. "
            "Give it members, or remove it."
        )
    members.warn_of_relatives(named.values(), found.values())
    return found


def read_grouping(
    groups: Any,
    unpenalized: Any,
    layout: Layout,
    positions: list[str] | None,
    spell_out: Speller = lambda member: [member],
) -> Grouping:
    """Read `groups=` and `unpenalized=`. `positions` names the columns of an array design."""
    members = _Members(layout, positions, spell_out)
    levels: dict[str, dict[str, Array]] = {}
    for level, named in _by_level(groups, layout, positions).items():
        found = _read_level(level, named, members)
        levels[str(level)] = {name: each for name, each in found.items() if len(each)}
        members.earlier |= found

    penalized = ~_intercept_mask(layout)
    if isinstance(unpenalized, str) and unpenalized == "all" and not members.knows("all"):
        penalized[:] = False
    elif unpenalized is not None:
        # A group's name is allowed here, but does not hide a term of the same name.
        taken = {term.name for term in layout.terms}
        members.earlier = {
            name: each for name, each in members.earlier.items() if name not in taken
        }
        unpenalized = members.by_name(unpenalized)
        free = members.columns(unpenalized, "unpenalized")
        members.warn_of_relatives([unpenalized], [free], curves=False)
        penalized[free] = False
    return Grouping(levels, penalized)
