"""Gives each person the same weight in an average, however their follow-up was split."""

from dataclasses import replace

import numpy as np
import pandas as pd

from groupshrink.design.records import People, Sample
from groupshrink.families.follow_up import entering, person_shares
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import TIME, find_absorbed
from groupshrink.fit.model import Model
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn


def with_people(model: Model) -> Model:
    """Find whose rows are whose, and each row's share of its person."""
    sample = model.training("Counting people")
    if model.family.response is not Response.SURVIVAL:
        if sample.people:
            raise ValueError(
                "id= is for a Cox model whose follow-up is split into several rows. To allow for "
                "repeated measures, add (1 | person) to the formula."
            )
        return model
    start, stop, event = sample.follow_up
    if sample.ids is not None:
        _check_overlap(sample, sample.ids)
        if sample.ids.max() + 1 == len(sample.ids):  # one row each
            return model
    elif not np.isin(start, stop[event == 0]).any():
        return model
    people = People(_alike(model), sample.ids)
    if sample.ids is None and not _continues_any(model, people):
        return model
    shares = person_shares(sample.follow_up, sample.counts, people)
    return replace(model, sample=replace(sample, people=people, shares=shares))


def _check_overlap(sample: Sample, ids: Array) -> None:
    start, stop, _ = sample.follow_up
    order = np.lexsort([start, ids])
    earlier, later = order[:-1], order[1:]
    overlaps = (ids[earlier] == ids[later]) & (start[later] < stop[earlier])
    if overlaps.any():
        rows = sample.index[[earlier[overlaps][0], later[overlaps][0]]]
        raise ValueError(
            f"The rows {listing(rows)} have the same id, and their follow-up overlaps. id= is for "
            "rows that follow one another, as in Surv(start, stop, event). For several times "
            "measured side by side, as in two eyes, add (1 | person) to the formula instead."
        )


def _alike(model: Model) -> Array:
    """Number the rows that are alike in everything but their period."""
    sample = model.training("Counting people")
    periods = [name for name, kind in find_absorbed(model).items() if kind == TIME]
    codes = pd.factorize(sample.extra_offset)[0]
    for name in _variables(model):
        if name not in periods:
            for _, column in pd.DataFrame(model.observed(name)).items():
                codes = pd.factorize(codes * (len(codes) + 1) + pd.factorize(column)[0] + 1)[0]
    return codes


def _continues_any(model: Model, people: People) -> bool:
    """Say whether any row continues one like it, and warn if that may be by chance."""
    sample, codes = model.training("Counting people"), people.alike
    start = sample.follow_up.start
    new = entering(sample.follow_up, sample.counts, people)
    if np.array_equal(new, sample.counts):
        return False
    is_shared = np.bincount(codes, new)[codes] > sample.counts + 1e-6
    if model.missing or (new[start > start.min()].any() and is_shared[new < sample.counts].any()):
        warn(
            "unknown_people",
            "A row that starts just as one like it is censored was taken to be the same person's. "
            "With late entry or missing values, that can miscount the people, or give one person "
            "several imputed values. Name the column of people with id=.",
        )
    return True


def _variables(model: Model) -> list[str]:
    """Name all the variables but those of the response."""
    if not isinstance(model.encoder, FormulaEncoder):
        return [term.name for term in model.layout.terms if len(term.columns)]
    formula = model.encoder.formula
    places = sorted({*formula.predictors, *formula.labels, *formula.offsets})
    return list(dict.fromkeys(n for p in places for n in formula.factors[p].node.columns()))


def observations_within(model: Model, codes: Array) -> Array:
    """Return what each row counts for in its subgroup, in which each person counts once."""
    sample = model.training("An average")
    if sample.people is None:
        return model.family.repeats(sample)
    people = sample.people.within(codes)
    return sample.counts * person_shares(sample.follow_up, sample.counts, people)
