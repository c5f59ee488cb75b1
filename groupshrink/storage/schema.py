"""The records of the file format, the type of each field, and the classes that they stand for.

A file may hold nothing else. A field that a version lacks states its value in such files.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.groups import Grouping
from groupshrink.design.missing import GivenResponses, MissingValues
from groupshrink.design.records import (
    Clusters,
    Layout,
    Outcome,
    People,
    RandomTerm,
    Sample,
    Sampling,
    Term,
)
from groupshrink.families.poisson import RiskRatio
from groupshrink.families.registry import FAMILIES, read_family
from groupshrink.fit.kept import (
    Baseline,
    BaselineShift,
    ColumnSet,
    GroupTest,
    Kept,
    KnownTests,
    Periods,
    Refit,
)
from groupshrink.fit.margins import Margins
from groupshrink.fit.model import Model, Robust
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import RandomDraws
from groupshrink.fit.records import Fit, Procedure, with_warnings
from groupshrink.fit.settings import Prior
from groupshrink.fit.variables.summaries import Profile
from groupshrink.fit.working.model import Integrated, WorkingModel
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Coding, Factor
from groupshrink.formula.structure import Bracket, Formula
from groupshrink.formula.syntax.tree import Node
from groupshrink.sampler.priors import PRIORS
from groupshrink.selection.criteria import RULES
from groupshrink.significance.tested_sets import column_sets
from groupshrink.storage.expressions import NODE
from groupshrink.storage.fields import (
    COLUMN,
    FLAG,
    INTEGER,
    INTEGERS,
    MASK,
    TEXT,
    Check,
    Field,
    Record,
    any_floats,
    dict_of,
    floats,
    instance,
    is_count,
    is_finite_number,
    is_index,
    is_label,
    is_positive,
    list_of,
    one_of,
    optional,
    pair,
    require,
    tuple_of,
)
from groupshrink.storage.old_records import (
    OlderPosterior,
    OutdatedWorkingModel,
    marked_working_model,
    split_posterior,
    with_even_draws,
)
from groupshrink.storage.old_warnings import from_text
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice, with_code
from groupshrink.support.warning_codes import CATEGORIES


class Stored(NamedTuple):
    """A decoded file: its fit, and the fields that only older formats have."""

    fit: Fit
    pvalues: dict[str, Array]


def _fit(encoder: Any, specification: Any, sample: Any, **fields: Any) -> Stored:
    settings, layout = vars(specification), encoder.layout
    del settings["has_terms"]
    settings["missing"] = settings.pop("gaps")
    names = [*(term.name for term in layout.terms), *layout.names, *layout.left_out]
    for each in (settings, fields):
        each["warnings"] += [from_text(note, names) for note in each.pop("notes") or []]
    # A file holds this fact only as the warning that reports it.
    settings["codes_events_as_two"] = bool(with_code(settings["warnings"], "event_coding"))
    family = read_family(settings.pop("family"), settings.pop("student_df"), "")
    if settings["robust"] and settings["robust"].gives_risk_ratios:
        family = RiskRatio()
    model = Model(encoder, sample, family.for_layout(layout), **settings)
    if isinstance(fields["posterior"], OlderPosterior):
        fields["posterior"], fields["working"] = fields["posterior"]
        fields["release"] = "0.1" if fields["working"].target is None else "0.2"
    if is_outdated := isinstance(fields["working"], OutdatedWorkingModel):
        fields["working"] = fields["working"].working
    require(fields["working"] is not None, "it has no working model")
    old = {name: fields.pop(name) for name in ("saved_events", "absorbed", "baseline", "refits")}
    if fields["procedure"] is None:  # as in every format before 4
        is_recent = fields["release"] not in ("0.1", "0.2")
        fields["procedure"] = Procedure(is_recent, is_recent, not is_outdated, False, False)
        if sample is None:
            fields["kept"] = Kept(
                event_count=old["saved_events"],
                absorbed_variables=old["absorbed"] or {},
                baseline=old["baseline"],
                refits=old["refits"] or [],
            )
    pvalues, batches = fields.pop("pvalues") or {}, dict(fields.pop("tests"))
    profiles = fields.pop("profiles")
    fit = Fit(model, **fields, known_profiles=profiles, known_tests=KnownTests(batches))
    return Stored(with_warnings(fit, fit.warnings), pvalues)


class _Batch(NamedTuple):
    """The tests of some sets of columns. A file holds them as arrays."""

    sets: tuple[ColumnSet, ...]
    tests: list[GroupTest]


def _batch(
    columns: Array, sizes: Array, df: Array, pvalues: Array, methods: list[str], fractions: Array
) -> _Batch:
    require(sizes.min() > 0 and sizes.sum() == len(columns), "its tests do not match its columns")
    sets = column_sets(np.split(columns, sizes.cumsum()[:-1]))
    require(len(sets) == len(df), "its tests do not match its columns")
    rows = zip(df.tolist(), pvalues.tolist(), methods, fractions.tolist(), strict=True)
    return _Batch(sets, [GroupTest(*each) for each in rows])


def _of_tests(name: str) -> Callable[[_Batch], Array]:
    return lambda batch: np.array([getattr(test, name) for test in batch.tests])


def _added(check: Check, value: Any = None) -> Field:
    """A field that version 2 added, with its value in version 1 files."""
    return Field(check, None, value)


def _added_in_3(check: Check, value: Any = None, source: str | None = None) -> Field:
    """A field that version 3 added, with its value in older files."""
    return Field(check, source, value, since=3)


def _retired_in_3(check: Check, since: int = 1) -> Field:
    """A field that version 3 keeps elsewhere, or not at all."""
    return Field(check, None, None, since, retired=3)


def _added_in_4(check: Check, value: Any = None, source: Any = None) -> Field:
    """A field that version 4 added, with its value in older files."""
    return Field(check, source, value, since=4)


def _retired_in_4(check: Check, since: int) -> Field:
    """A field that version 4 keeps elsewhere, or not at all."""
    return Field(check, None, None, since, retired=4)


def _added_in_5(check: Check, value: Any = None) -> Field:
    """A field that version 5 added, with its value in older files."""
    return Field(check, None, value, since=5)


_LEVELS, _PLACES = list_of(tuple_of(is_label)), tuple_of(is_count)

_ABSORBED = dict_of(TEXT, one_of("strata", "time", "partly"))

SCHEMA = {
    "Fit": Record(
        Fit,
        {
            "encoder": Field(instance(ArrayEncoder, FormulaEncoder), lambda fit: fit.model.encoder),
            "specification": Field(instance(SimpleNamespace), "model"),
            "sample": Field(optional(instance(Sample)), lambda fit: fit.model.sample),
            "posterior": instance(Posterior, OlderPosterior),
            "working": _added_in_3(instance(WorkingModel, OutdatedWorkingModel)),
            "profiles": dict_of(TEXT, instance(Profile)),
            "warmup": is_count,
            "seed": lambda seed: INTEGER(seed) and seed >= 0,
            "imputed": _added_in_3(list_of(instance(WorkingModel)), []),
            "release": _added_in_3(TEXT),
            "warnings": _added_in_4(list_of(instance(Notice)), []),
            "procedure": _added_in_4(instance(Procedure)),
            "kept": _added_in_4(optional(instance(Kept))),
            "tests": _added_in_4(
                list_of(instance(_Batch)),
                [],
                lambda fit: [_Batch(*each) for each in fit.known_tests.batches.items()],
            ),
            "notes": _retired_in_4(list_of(TEXT), since=2),
            "refits": _retired_in_4(list_of(instance(Refit)), since=2),
            "baseline": _retired_in_4(optional(instance(Baseline)), since=2),
            "saved_events": _retired_in_4(optional(is_count), since=2),
            "pvalues": _retired_in_4(dict_of(TEXT, any_floats(1)), since=3),
            "absorbed": _retired_in_4(_ABSORBED, since=3),
        },
        _fit,
    ),
    "Warning": Record(
        Notice, {"code": one_of(*CATEGORIES), "message": TEXT, "terms": tuple_of(TEXT)}, since=4
    ),
    "Procedure": Record(
        Procedure,
        {
            "mixture_of_scales": FLAG,
            "generalised_margins": FLAG,
            "averaged_working_model": FLAG,
            "imputed_under_model": FLAG,
            "imputed_with_variance": _added_in_5(FLAG, False),
            "follows_rubins_rules": _added_in_5(FLAG, False),
        },
        since=4,
    ),
    "Kept": Record(
        Kept,
        {
            "event_count": optional(is_count),
            "absorbed_variables": _ABSORBED,
            "nested_factors": dict_of(TEXT, TEXT),
            "terms_with_empty_cells": list_of(TEXT),
            "missing_counts": dict_of(TEXT, is_count),
            "incomplete_row_count": is_count,
            "people_count": optional(is_count),
            "merged_strata": optional(INTEGERS),
            "periods": optional(instance(Periods)),
            "baseline": optional(instance(Baseline)),
            "baseline_shifts": list_of(instance(BaselineShift)),
            "hides_clusters": FLAG,
            "refits": list_of(instance(Refit)),
        },
        since=4,
    ),
    "Periods": Record(
        Periods, {"settings": list_of(dict_of(TEXT, COLUMN)), "of_moments": INTEGERS}, since=4
    ),
    "BaselineShift": Record(BaselineShift, {"slopes": floats(1), "shifts": floats(1)}, since=4),
    "Robust": Record(
        Robust,
        {"units": is_count, "cluster": TEXT, "weights": TEXT, "gives_risk_ratios": FLAG},
        since=4,
    ),
    "Sampling": Record(Sampling, {"weights": floats(1), "clusters": optional(INTEGERS)}, since=4),
    "People": Record(People, {"alike": INTEGERS, "ids": optional(INTEGERS)}, since=4),
    "Tests": Record(
        _Batch,
        {
            "columns": Field(INTEGERS, lambda batch: np.concatenate(batch.sets)),
            "sizes": Field(INTEGERS, lambda batch: np.array(list(map(len, batch.sets)))),
            "df": Field(INTEGERS, _of_tests("df")),
            "pvalues": Field(any_floats(1), _of_tests("pvalue")),
            "methods": Field(list_of(TEXT), lambda batch: [each.method for each in batch.tests]),
            "fractions": Field(any_floats(1), _of_tests("missing_information")),
        },
        _batch,
        since=4,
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
            "family": Field(one_of(*FAMILIES), lambda model: model.family.name, "gaussian"),
            "student_df": Field(
                optional(is_positive), lambda m: getattr(m.family, "df", None), None
            ),
            "notes": _retired_in_4(list_of(TEXT), since=2),
            "warnings": _added_in_4(list_of(instance(Notice)), []),
            "gaps": _added_in_3(optional(instance(MissingValues)), source="missing"),
            "subset": _added_in_3(TEXT, ""),
            "freq_weights_name": _added_in_3(TEXT, ""),
            "id_name": _added_in_5(TEXT, ""),
            "criterion": _added_in_5(one_of("", *RULES), ""),
            "robust": _added_in_4(optional(instance(Robust))),
        },
        SimpleNamespace,
    ),
    "Gaps": Record(
        MissingValues,
        {
            "rows": dict_of(TEXT, INTEGERS),
            "count": is_count,
            "are_given": FLAG,
            "values": dict_of(TEXT, instance(pd.Series)),
            "auxiliary": _added_in_4(dict_of(TEXT, instance(pd.Series)), {}),
            "responses": _added_in_4(optional(instance(GivenResponses))),
        },
        since=3,
    ),
    "GivenResponses": Record(
        GivenResponses,
        {
            "rows": INTEGERS,
            "y": any_floats(2, 3),
            "weights": floats(2),
            "offsets": floats(2),
            "sampling_weights": floats(2),
        },
        since=4,
    ),
    "Prior": Record(
        Prior,
        {
            "groups": one_of(*PRIORS),
            "local": optional(one_of(*PRIORS)),
            "global_scale": is_positive,
            "automatic": _added(FLAG, False),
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
            "tau": any_floats(2),
            "variances": floats(2),
            "center": floats(1),
            "level": Field(floats(2), "centred_intercept"),
            "level_mean": Field(is_finite_number, "centred_intercept_mean"),
            "root": _retired_in_3(floats(2)),
            "mean_weight": _retired_in_3(is_positive),
            "total_squares": _retired_in_3(is_positive),
            "target": _retired_in_3(optional(floats(1)), since=2),
            "integrated": _retired_in_3(optional(instance(Integrated)), since=2),
            "margins": _added(optional(instance(Margins))),
            "has_sigma": _added(FLAG, True),
            "alpha": _retired_in_3(optional(floats(2)), since=2),
            "own": _added_in_3(dict_of(TEXT, floats(2, 3)), {}),
            "random": _added(list_of(instance(RandomDraws)), []),
            "explained": Field(optional(instance(float)), "rsquared", None),
            "deviations": Field(optional(floats(1)), "column_sds", None),
            "rows": _added(optional(is_count)),
        },
        split_posterior,
    ),
    "WorkingModel": Record(
        WorkingModel,
        {
            "root": floats(2),
            "target": optional(floats(1)),
            "total_squares": is_positive,
            "column_scales": floats(1),
            "averaging": optional(instance(Margins)),
            "integrated": optional(instance(Integrated)),
            "dispersion_df": lambda df: is_positive(df) or (type(df) is float and df == np.inf),
            "outdated": _retired_in_4(FLAG, since=3),
            "tempered_by": _added_in_4(is_positive, 1.0),
            "design_effect": _added_in_4(is_positive, 1.0),
        },
        marked_working_model,
        since=3,
    ),
    "Margins": Record(
        Margins,
        {"count": is_count, "lower": INTEGERS, "upper": INTEGERS, "slopes": floats(1)},
        since=2,
    ),
    "RandomDraws": Record(
        RandomDraws,
        {"mean": floats(2), "effects": floats(3), "spreads": Field(floats(3), "roots")},
        since=2,
    ),
    "Integrated": Record(
        Integrated,
        {
            "roots": floats(3),
            "uptake": list_of(floats(3)),
            "variance": is_finite_number,
            "draws": _added_in_3(INTEGERS),
            "positions": _added_in_3(floats(1)),
            "probabilities": _added_in_3(floats(1)),
        },
        with_even_draws,
        since=2,
    ),
    "Refit": Record(
        Refit,
        {
            "sparse": floats(1),
            "change": floats(1),
            "cluster_shift": _added_in_3(is_finite_number, 0.0),
            "thresholds": _added_in_3(optional(floats(1))),
        },
        since=2,
    ),
    "Baseline": Record(
        Baseline,
        {"strata": INTEGERS, "times": floats(1), "log_hazards": floats(1), "ends": any_floats(1)},
        since=2,
    ),
    "Profile": Record(
        Profile,
        {
            "discrete": FLAG,
            "values": list_of(is_label),
            "quartiles": _added(optional(floats(1))),
            "totals": _added(optional(floats(2))),
            "exposures": _added_in_3(optional(floats(1))),
            "origin": _added_in_3(optional(instance(pd.Timestamp, pd.Timedelta))),
            "weighted_totals": _added_in_5(optional(floats(2))),
            "bands": _added_in_3(list_of(TEXT), []),
        },
    ),
    "Sample": Record(
        Sample,
        {
            "y": any_floats(1, 2),
            "X": floats(2),
            "weights": floats(1),
            "offset": floats(1),
            "extra_offset": floats(1),
            "index": is_index,
            "variables": dict_of(TEXT, COLUMN),
            "rows": INTEGERS,
            "frequencies": _added(optional(floats(1))),
            "clusters": _added(list_of(instance(Clusters)), []),
            "strata": _added(optional(INTEGERS)),
            "people": _added_in_4(optional(instance(People))),
            "sampling": _added_in_4(optional(instance(Sampling))),
        },
        # A file has one field of weights, whose kind follows from the family.
        lambda weights, **others: Sample(precisions=weights, **others),
    ),
    "Clusters": Record(Clusters, {"codes": INTEGERS, "values": floats(2)}, since=2),
    "Layout": Record(
        Layout,
        {
            "response": TEXT,
            "intercept": FLAG,
            "names": list_of(TEXT),
            "labels": list_of(TEXT),
            "terms": list_of(instance(Term)),
            "left_out": list_of(TEXT),
            "outcome": _added(instance(Outcome), Outcome()),
            "random": _added(list_of(instance(RandomTerm)), []),
            "strata": _added(_LEVELS, []),
        },
    ),
    "Outcome": Record(
        Outcome,
        {
            "form": one_of("", "Surv", "cbind"),
            "parts": list_of(TEXT),
            "levels": optional(list_of(is_label)),
            "order": _added_in_3(optional(list_of(is_label))),
        },
        since=2,
    ),
    "RandomTerm": Record(
        RandomTerm,
        {"name": TEXT, "levels": _LEVELS, "columns": list_of(TEXT), "brackets": list_of(is_count)},
        since=2,
    ),
    "Term": Record(
        Term,
        {
            "name": TEXT,
            "columns": INTEGERS,
            "variables": tuple_of(TEXT),
            "text": TEXT,
            "reference": TEXT,
            "discrete": _added(FLAG, False),
            "curve": _added(FLAG, False),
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
            "terms": list_of(_PLACES),
            "intercept": FLAG,
            "form": _added(one_of("", "Surv", "cbind"), ""),
            "response_text": _added(TEXT, ""),
            "other_responses": _added(list_of(is_count), []),
            "lines": _added(dict_of(is_count, is_count), {}),
            "brackets": _added(list_of(instance(Bracket)), []),
            "strata": _added(_PLACES, ()),
            "cluster": _added_in_4(TEXT, ""),
        },
    ),
    "Bracket": Record(
        Bracket,
        {"intercept": FLAG, "terms": list_of(_PLACES), "correlated": FLAG, "grouping": _PLACES},
        since=2,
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
