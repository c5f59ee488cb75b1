"""The records of the file format, the type of each field, and the classes that they stand for.

A file may hold nothing else. A new field states its value in version 1 files, as in
`"link": Field(TEXT, version1="identity")`, and a new record has `since=2`.
"""

from types import SimpleNamespace
from typing import Any

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.groups import Grouping
from groupshrink.design.records import Layout, Sample, Term
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.profiles import Profile
from groupshrink.fit.records import Fit, Model
from groupshrink.fit.settings import Prior
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Coding, Factor
from groupshrink.formula.parser import Formula
from groupshrink.formula.tree import Node
from groupshrink.sampler.priors import PRIORS
from groupshrink.storage.expressions import NODE
from groupshrink.storage.fields import (
    COLUMN,
    FLAG,
    INTEGERS,
    MASK,
    NUMBER,
    TEXT,
    Field,
    Record,
    dict_of,
    floats,
    instance,
    is_count,
    is_index,
    is_label,
    is_positive,
    list_of,
    one_of,
    optional,
    pair,
    tuple_of,
)


def _fit(encoder: Any, specification: Any, sample: Any, profiles: Any, **rest: Any) -> Fit:
    del specification.has_terms
    return Fit(
        Model(encoder, sample, Gaussian(), **vars(specification)), **rest, saved_profiles=profiles
    )


SCHEMA = {
    "Fit": Record(
        Fit,
        {
            "encoder": Field(instance(ArrayEncoder, FormulaEncoder), lambda fit: fit.model.encoder),
            "specification": Field(instance(SimpleNamespace), "model"),
            "sample": Field(optional(instance(Sample)), lambda fit: fit.model.sample),
            "posterior": instance(Posterior),
            "profiles": dict_of(TEXT, instance(Profile)),
            "warmup": is_count,
            "seed": is_count,
        },
        _fit,
    ),
    "Specification": Record(
        Model,
        {
            "has_terms": Field(FLAG, lambda model: model.formula is not None),
            "prior": instance(Prior),
            "grouping": instance(Grouping),
            "dropped": is_count,
            "weighted": FLAG,
            "weights_column": optional(TEXT),
            "offset_given": FLAG,
        },
        SimpleNamespace,
    ),
    "Prior": Record(
        Prior,
        {
            "groups": one_of(*PRIORS),
            "local": optional(one_of(*PRIORS)),
            "global_scale": is_positive,
        },
    ),
    "Grouping": Record(
        Grouping, {"levels": dict_of(TEXT, dict_of(TEXT, INTEGERS)), "penalized": MASK}
    ),
    "Posterior": Record(
        Posterior,
        {
            "nobs": is_count,
            "intercept": FLAG,
            "penalized": MASK,
            "params": floats(3),
            "mean": floats(1),
            "sigma2": floats(2),
            "sigma2_mean": is_positive,
            "tau": floats(2),
            "variances": floats(2),
            "center": floats(1),
            "level": floats(2),
            "level_mean": NUMBER,
            "root": floats(2),
            "mean_weight": is_positive,
            "total_squares": is_positive,
        },
    ),
    "Profile": Record(Profile, {"discrete": FLAG, "values": list_of(is_label)}),
    "Sample": Record(
        Sample,
        {
            "y": floats(1),
            "X": floats(2),
            "weights": floats(1),
            "offset": floats(1),
            "extra_offset": floats(1),
            "index": is_index,
            "variables": dict_of(TEXT, COLUMN),
            "rows": INTEGERS,
        },
    ),
    "Layout": Record(
        Layout,
        {
            "response": TEXT,
            "intercept": FLAG,
            "names": list_of(TEXT),
            "labels": list_of(TEXT),
            "terms": list_of(instance(Term)),
            "left_out": list_of(TEXT),
        },
    ),
    "Term": Record(
        Term,
        {
            "name": TEXT,
            "columns": INTEGERS,
            "variables": tuple_of(TEXT),
            "text": TEXT,
            "reference": TEXT,
        },
    ),
    "ArrayEncoder": Record(
        ArrayEncoder, {"layout": instance(Layout), "given": list_of(TEXT), "named": FLAG}
    ),
    "FormulaEncoder": Record(
        FormulaEncoder,
        {
            "layout": instance(Layout),
            "formula": instance(Formula),
            "products": list_of(list_of(list_of(pair(is_count, FLAG)))),
            "kept": list_of(MASK),
        },
    ),
    "Formula": Record(
        Formula,
        {
            "text": TEXT,
            "factors": list_of(instance(Factor)),
            "response": is_count,
            "offsets": list_of(is_count),
            "terms": list_of(tuple_of(is_count)),
            "intercept": FLAG,
        },
    ),
    "Factor": Record(
        Factor,
        {
            "name": TEXT,
            "text": TEXT,
            "subject": TEXT,
            "node": instance(Node),
            "width": is_count,
            "levels": optional(list_of(is_label)),
            "renamed": optional(dict_of(is_label, is_label)),
            "shares": optional(floats(1)),
            "codings": optional(pair(instance(Coding), instance(Coding))),
            "predicts": FLAG,
        },
    ),
    "Coding": Record(Coding, {"matrix": floats(2), "suffixes": list_of(TEXT)}),
    "Node": NODE,
}
