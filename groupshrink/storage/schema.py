"""The records of the file format, and the classes in memory that they stand for."""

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
from groupshrink.storage.codec import Record


def _same(names: str) -> dict[str, Any]:
    return {name: name for name in names.split()}


def _fit(encoder: Any, specification: Any, sample: Any, profiles: Any, **rest: Any) -> Fit:
    del specification.has_terms
    return Fit(
        Model(encoder, sample, Gaussian(), **vars(specification)), **rest, saved_profiles=profiles
    )


SCHEMA = {
    "Fit": Record(
        Fit,
        {
            "encoder": lambda fit: fit.model.encoder,
            "specification": "model",
            "sample": lambda fit: fit.model.sample,
            **_same("posterior profiles warmup seed"),
        },
        _fit,
    ),
    "Specification": Record(
        Model,
        {
            "has_terms": lambda model: model.formula is not None,
            **_same("prior grouping dropped weighted weights_column offset_given"),
        },
        SimpleNamespace,
    ),
    "Prior": Record(Prior, _same("groups local global_scale")),
    "Grouping": Record(Grouping, _same("levels penalized")),
    "Posterior": Record(
        Posterior,
        _same(
            "nobs intercept penalized params mean sigma2 sigma2_mean tau variances center level "
            "level_mean root mean_weight total_squares"
        ),
    ),
    "Profile": Record(Profile, _same("discrete values")),
    "Sample": Record(Sample, _same("y X weights offset extra_offset index variables rows")),
    "Layout": Record(Layout, _same("response intercept names labels terms left_out")),
    "Term": Record(Term, _same("name columns variables text reference")),
    "ArrayEncoder": Record(ArrayEncoder, _same("layout given named")),
    "FormulaEncoder": Record(FormulaEncoder, _same("layout formula products kept")),
    "Formula": Record(Formula, _same("text factors response offsets terms intercept")),
    "Factor": Record(
        Factor, _same("name text subject node width levels renamed shares codings predicts")
    ),
    "Coding": Record(Coding, _same("matrix suffixes")),
    "Node": Record(Node, _same("kind name args keywords value learned")),
}
