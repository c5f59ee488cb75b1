"""The records of the file format, the type of each field, and the classes that they stand for.

A file may hold nothing else. A field that a version lacks states its value in such files.
"""

from collections.abc import Callable
from types import SimpleNamespace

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
from groupshrink.families.registry import FAMILIES
from groupshrink.fit.kept import (
    Baseline,
    BaselineShift,
    Kept,
    Periods,
    Refit,
)
from groupshrink.fit.margins import Margins
from groupshrink.fit.model import Model, Robust
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import RandomDraws
from groupshrink.fit.records import Fit, Procedure
from groupshrink.fit.settings import Prior
from groupshrink.fit.variables.summaries import Profile
from groupshrink.fit.working.model import Integrated, WorkingModel
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Coding, Factor
from groupshrink.formula.structure import Bracket, Formula
from groupshrink.formula.syntax.tree import Node
from groupshrink.sampler.priors import PRIORS
from groupshrink.selection.criteria import RULES
from groupshrink.storage.builders import Batch, build_batch, build_fit
from groupshrink.storage.expressions import NODE
from groupshrink.storage.fields import (
    COLUMN,
    FLAG,
    INTEGER,
    INTEGERS,
    MASK,
    TEXT,
    Field,
    Record,
    added,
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
    retired,
    tuple_of,
)
from groupshrink.storage.old_records import (
    OlderPosterior,
    OutdatedWorkingModel,
    marked_working_model,
    split_posterior,
    with_even_draws,
)
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice
from groupshrink.support.warning_codes import CATEGORIES


def _of_tests(name: str) -> Callable[[Batch], Array]:
    return lambda batch: np.array([getattr(test, name) for test in batch.tests])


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
            "working": added(3, instance(WorkingModel, OutdatedWorkingModel)),
            "profiles": dict_of(TEXT, instance(Profile)),
            "warmup": is_count,
            "seed": lambda seed: INTEGER(seed) and seed >= 0,
            "imputed": added(3, list_of(instance(WorkingModel)), []),
            "release": added(3, TEXT),
            "warnings": added(4, list_of(instance(Notice)), []),
            "procedure": added(4, instance(Procedure)),
            "kept": added(4, optional(instance(Kept))),
            "tests": added(
                4,
                list_of(instance(Batch)),
                [],
                lambda fit: [Batch(*each) for each in fit.known_tests.batches.items()],
            ),
            "notes": retired(4, list_of(TEXT), since=2),
            "refits": retired(4, list_of(instance(Refit)), since=2),
            "baseline": retired(4, optional(instance(Baseline)), since=2),
            "saved_events": retired(4, optional(is_count), since=2),
            "pvalues": retired(4, dict_of(TEXT, any_floats(1)), since=3),
            "absorbed": retired(4, _ABSORBED, since=3),
        },
        build_fit,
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
            "imputed_with_variance": added(5, FLAG, False),
            "follows_rubins_rules": added(5, FLAG, False),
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
        Batch,
        {
            "columns": Field(INTEGERS, lambda batch: np.concatenate(batch.sets)),
            "sizes": Field(INTEGERS, lambda batch: np.array(list(map(len, batch.sets)))),
            "df": Field(INTEGERS, _of_tests("df")),
            "pvalues": Field(any_floats(1), _of_tests("pvalue")),
            "methods": Field(list_of(TEXT), lambda batch: [each.method for each in batch.tests]),
            "fractions": Field(any_floats(1), _of_tests("missing_information")),
        },
        build_batch,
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
            "notes": retired(4, list_of(TEXT), since=2),
            "warnings": added(4, list_of(instance(Notice)), []),
            "gaps": added(3, optional(instance(MissingValues)), source="missing"),
            "subset": added(3, TEXT, ""),
            "freq_weights_name": added(3, TEXT, ""),
            "id_name": added(5, TEXT, ""),
            "criterion": added(5, one_of("", *RULES), ""),
            "robust": added(4, optional(instance(Robust))),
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
            "auxiliary": added(4, dict_of(TEXT, instance(pd.Series)), {}),
            "responses": added(4, optional(instance(GivenResponses))),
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
            "automatic": added(2, FLAG, False),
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
            "root": retired(3, floats(2)),
            "mean_weight": retired(3, is_positive),
            "total_squares": retired(3, is_positive),
            "target": retired(3, optional(floats(1)), since=2),
            "integrated": retired(3, optional(instance(Integrated)), since=2),
            "margins": added(2, optional(instance(Margins))),
            "has_sigma": added(2, FLAG, True),
            "alpha": retired(3, optional(floats(2)), since=2),
            "own": added(3, dict_of(TEXT, floats(2, 3)), {}),
            "random": added(2, list_of(instance(RandomDraws)), []),
            "explained": Field(optional(instance(float)), "rsquared", None),
            "deviations": Field(optional(floats(1)), "column_sds", None),
            "rows": added(2, optional(is_count)),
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
            "outdated": retired(4, FLAG, since=3),
            "tempered_by": added(4, is_positive, 1.0),
            "design_effect": added(4, is_positive, 1.0),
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
            "draws": added(3, INTEGERS),
            "positions": added(3, floats(1)),
            "probabilities": added(3, floats(1)),
        },
        with_even_draws,
        since=2,
    ),
    "Refit": Record(
        Refit,
        {
            "sparse": floats(1),
            "change": floats(1),
            "cluster_shift": added(3, is_finite_number, 0.0),
            "thresholds": added(3, optional(floats(1))),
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
            "quartiles": added(2, optional(floats(1))),
            "totals": added(2, optional(floats(2))),
            "exposures": added(3, optional(floats(1))),
            "origin": added(3, optional(instance(pd.Timestamp, pd.Timedelta))),
            "weighted_totals": added(5, optional(floats(2))),
            "bands": added(3, list_of(TEXT), []),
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
            "frequencies": added(2, optional(floats(1))),
            "clusters": added(2, list_of(instance(Clusters)), []),
            "strata": added(2, optional(INTEGERS)),
            "people": added(4, optional(instance(People))),
            "sampling": added(4, optional(instance(Sampling))),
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
            "outcome": added(2, instance(Outcome), Outcome()),
            "random": added(2, list_of(instance(RandomTerm)), []),
            "strata": added(2, _LEVELS, []),
        },
    ),
    "Outcome": Record(
        Outcome,
        {
            "form": one_of("", "Surv", "cbind"),
            "parts": list_of(TEXT),
            "levels": optional(list_of(is_label)),
            "order": added(3, optional(list_of(is_label))),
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
            "discrete": added(2, FLAG, False),
            "curve": added(2, FLAG, False),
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
            "form": added(2, one_of("", "Surv", "cbind"), ""),
            "response_text": added(2, TEXT, ""),
            "other_responses": added(2, list_of(is_count), []),
            "lines": added(2, dict_of(is_count, is_count), {}),
            "brackets": added(2, list_of(instance(Bracket)), []),
            "strata": added(2, _PLACES, ()),
            "cluster": added(4, TEXT, ""),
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
