"""Reads gene sets as people have them, and keeps the genes that were measured."""

import gzip
import numbers
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from groupshrink.support.messages import counted, listing
from groupshrink.support.notices import warn

Sets = dict[str, list[str]]

#: With a smaller share of matches than this, the two lists probably name genes in different ways.
_FEW_MATCHES = 0.1


def _name(value: Any) -> str:
    """Write a name as text. pandas turns a column of integers with a missing value into floats."""
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return str(value).strip()


def _names(values: Iterable[Any]) -> list[str]:
    names = (_name(each) for each in values if not pd.isna(each))
    return [each for each in dict.fromkeys(names) if each]


def _lines(path: str | os.PathLike[str]) -> list[str]:
    opener: Any = gzip.open if os.fspath(path).endswith(".gz") else open
    try:
        with opener(path, "rt", encoding="utf-8-sig") as file:
            return list(file)
    except UnicodeDecodeError:
        raise ValueError(
            f"{os.fspath(path)} is not UTF-8 text. Save it as tab-separated text in UTF-8."
        ) from None


def read_gmt(path: str | os.PathLike[str]) -> Sets:
    """Read a file in which each line has a set's name, a description and its genes, with tabs."""
    sets: Sets = {}
    for number, line in enumerate(_lines(path), start=1):
        if not line.strip():
            continue
        # A spreadsheet may put quotes around any field.
        name, *rest = (field.strip().strip('"') for field in line.split("\t"))
        where = f"Line {number} of {os.fspath(path)}"
        if not name or not any(rest[1:]):
            raise ValueError(
                f"{where} is not a gene set: {line.strip()[:60]!r}. A line of a GMT file has a "
                "name, a description and then the genes, separated by tabs. For a file with a row "
                "for each set and gene, read it with pandas and pass the frame."
            )
        if name in sets:
            raise ValueError(f"{where} names the set {name!r} again. Rename it, or remove it.")
        sets[name] = _names(rest[1:])
    return sets


def _from_mapping(source: Mapping[Any, Any]) -> Sets:
    sets: Sets = {}
    for name, members in source.items():
        if isinstance(members, Mapping) or not is_list_like(members):
            raise TypeError(f"The set {name!r} must be a list of genes, not {members!r:.60}.")
        if _name(name) in sets:
            raise ValueError(f"Two sets are named {_name(name)!r}. Rename one.")
        # A Python set has no order of its own, and a seed's draws must not depend on one.
        is_unordered = isinstance(members, (set, frozenset))
        sets[_name(name)] = sorted(_names(members)) if is_unordered else _names(members)
    return sets


def _from_table(source: Any) -> Sets:
    if hasattr(source, "get_columns"):  # polars
        source = {each.name: each.to_list() for each in source.get_columns()}
    table = pd.DataFrame(source)
    if {"set", "gene"} <= set(table.columns):
        table = table[["set", "gene"]]
    if table.shape[1] != 2:
        raise ValueError(
            f"A table of gene sets needs two columns, the set and then the gene, but this has "
            f"{listing(table.columns)}. Choose two, as in table[['pathway', 'symbol']]."
        )
    members: dict[str, list[Any]] = defaultdict(list)
    for name, gene in table.dropna().itertuples(index=False):
        members[_name(name)] += list(gene) if is_list_like(gene) else [gene]
    return _from_mapping(members)


def read_sets(source: Any) -> Sets:
    """Read a GMT file, a dict, or a table with a row for each set and gene."""
    if isinstance(source, (str, os.PathLike)):
        sets = read_gmt(source)
    elif isinstance(source, Mapping):
        sets = _from_mapping(source)
    elif isinstance(source, pd.Series):
        sets = _from_table(list(source.items()))
    elif is_list_like(source):
        sets = _from_table(source)
    else:
        raise TypeError(
            "The gene sets must be the path of a GMT file, a dict, or a table of sets and genes, "
            f"not a {type(source).__name__}."
        )
    if not sets:
        raise ValueError("There are no gene sets in the file or table that was given.")
    return sets


def _mostly_numbers(names: Iterable[str]) -> bool:
    marks = [each.isdigit() for each in names]
    return 2 * sum(marks) > len(marks)


def _why_few_match(sets: Sets, members: list[str], measured: list[str]) -> str:
    """Name the likeliest reason why the members are not among the measured genes."""
    examples = (
        f"The sets have {listing(members[:3])}, and the measured genes are {listing(measured[:3])}."
    )
    plain = len(set(members) & set(measured))
    in_capitals = {each.upper() for each in members} & {each.upper() for each in measured}
    unversioned = {each.split(".")[0] for each in members} & {e.split(".")[0] for e in measured}
    if len(in_capitals) > 2 * plain:
        reason = (
            f"{len(in_capitals):,} would match but for upper and lower case. If the sets are for "
            "the same species, give both lists the same case."
        )
    elif len(unversioned) > 2 * plain:
        reason = "One list has version numbers after a dot. Remove them."
    elif _mostly_numbers(members) != _mostly_numbers(measured):
        reason = (
            "One list seems to have Entrez numbers, and the other gene symbols. Use the edition "
            "of the sets that names genes as your data do."
        )
    elif len(set(sets) & set(measured)) > 2 * plain:
        reason = "The sets' own names are measured genes. Put the set first, and the gene second."
    else:
        reason = (
            "Check that both name genes in the same way, such as by symbol, Entrez number or "
            "Ensembl identifier, and that the genes are the columns of your data."
        )
    return f"{examples} {reason}"


def measured_sets(sets: Sets, genes: Iterable[Any], min_size: int, max_size: int | None) -> Sets:
    """Keep the measured members, and the sets that then have a suitable size."""
    # A model knows each column by its label as text, which is what a member must be.
    labels = {_name(each): str(each) for each in genes}
    found = {name: [labels[e] for e in each if e in labels] for name, each in sets.items()}
    small = [name for name, each in found.items() if len(each) < min_size]
    large = [name for name, each in found.items() if max_size and len(each) > max_size]
    lost = {*small, *large}
    kept = {name: each for name, each in found.items() if name not in lost}

    members = list(dict.fromkeys(gene for each in sets.values() for gene in each))
    matches = sum(each in labels for each in members)
    sentences = []
    if matches < len(members):
        total = sum(map(len, sets.values()))
        absent = total - sum(map(len, found.values()))
        sentences.append(
            f"Left out {absent:,} of the sets' {total:,} members, as they were not measured "
            f"({counted(len(members) - matches, 'different gene')})."
        )
    reasons = []
    if small:
        fewer = "no measured gene" if min_size == 1 else f"fewer than {min_size} measured genes"
        reasons.append(f"{len(small):,} with {fewer}")
    if large:
        reasons.append(f"{len(large):,} with more than {max_size} measured genes")
    dropped = f", and left out {' and '.join(reasons)}" if reasons else ""
    sentences.append(f"Kept {len(kept):,} of {counted(len(sets), 'set')}{dropped}.")
    if matches < _FEW_MATCHES * min(len(members), len(labels)):
        sentences.append(f"Almost nothing matches. {_why_few_match(sets, members, list(labels))}")
    elif not kept:
        sentences.append("Change min_size or max_size.")
    if not kept:
        raise ValueError(" ".join(sentences))
    if lost or matches < len(members):
        warn("unmeasured_genes", " ".join(sentences))
    return kept
