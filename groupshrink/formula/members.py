"""Reads a member of a group that is written as part of a formula, such as arm * week."""

from typing import NamedTuple

from groupshrink.formula.structure import Formula
from groupshrink.formula.syntax.algebra import expand
from groupshrink.formula.syntax.specials import read_smooth, smooth_terms
from groupshrink.formula.syntax.tokens import display, tokenize
from groupshrink.support.notices import quietly


class _Atom(NamedTuple):
    """Stands for an expression in patsy's algebra."""

    text: str

    def name(self) -> str:
        return self.text


def _atom(tokens: list[str]) -> _Atom:
    if len(tokens) == 1:
        return _Atom(tokens[0].strip("`"))
    if tokens[:2] == ["Q", "("] and len(tokens) == 4:
        return _Atom(tokens[2][1:-1])
    return _Atom(display(tokens).replace('"', "'"))


def _atoms(tokens: list[str]) -> list[tuple[_Atom, ...]]:
    if (smooth := read_smooth(tokens)) is None:
        return [(_atom(tokens),)]
    line, curve = _atom(smooth[0]), _atom(smooth[1])
    return smooth_terms(line, curve, None if smooth[2] is None else _atom(smooth[2]))


def _interactions(formula: Formula, atoms: tuple[_Atom, ...]) -> list[str]:
    """Name the terms of these factors, or else those of factors made from these variables."""
    terms = [[formula.factors[p] for p in term] for term in formula.terms if len(term) > 1]
    found = [term for term in terms if {_atom(tokenize(e.text)) for e in term} == set(atoms)]
    if not found:
        for term in terms:
            names = [{_atom(tokenize(e.text)), _Atom(", ".join(e.node.columns()))} for e in term]
            if len(term) == len(atoms) and all(any(a in each for each in names) for a in atoms):
                found.append(term)
    return [":".join(each.name for each in term) for term in found]


def spell_out(formula: Formula, member: str) -> list[str]:
    """Return the members that a sum or a product stands for. Any other text stands for itself."""
    try:
        tokens = tokenize(member)
        with quietly():
            terms = expand(tokens, _atoms, 1)[0]
    except (ValueError, IndexError):
        return [member]
    if sum(map(len, terms)) < 2 and len(tokens) > 1:  # x^2 and x - z do not mean x
        return [member]
    members = []
    for term in terms:
        if formula.strata and all(e.text.startswith("strata(") for e in term):
            continue
        found = _interactions(formula, term) if len(term) > 1 else []
        if found:
            members += found
        else:
            members.append(":".join(each.text for each in term))
    return members or [member]
