"""Builds the records that are laid out one way in a file, and another in memory."""

from typing import Any, NamedTuple

import numpy as np

from groupshrink.families.poisson import RiskRatio
from groupshrink.families.registry import read_family
from groupshrink.fit.kept import (
    ColumnSet,
    GroupTest,
    Kept,
    KnownTests,
)
from groupshrink.fit.model import Model
from groupshrink.fit.records import Fit, Procedure, with_warnings
from groupshrink.significance.tested_sets import column_sets
from groupshrink.storage.fields import (
    require,
)
from groupshrink.storage.old_records import (
    OlderPosterior,
    OutdatedWorkingModel,
)
from groupshrink.storage.old_warnings import from_text
from groupshrink.support.aliases import Array
from groupshrink.support.notices import with_code


class Stored(NamedTuple):
    """A decoded file: its fit, and the fields that only older formats have."""

    fit: Fit
    pvalues: dict[str, Array]


def build_fit(encoder: Any, specification: Any, sample: Any, **fields: Any) -> Stored:
    """Build the record named Fit, in any format."""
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


class Batch(NamedTuple):
    """The tests of some sets of columns. A file holds them as arrays."""

    sets: tuple[ColumnSet, ...]
    tests: list[GroupTest]


def build_batch(
    columns: Array, sizes: Array, df: Array, pvalues: Array, methods: list[str], fractions: Array
) -> Batch:
    """Build the record named Tests."""
    require(sizes.min() > 0 and sizes.sum() == len(columns), "its tests do not match its columns")
    sets = column_sets(np.split(columns, sizes.cumsum()[:-1]))
    require(len(sets) == len(df), "its tests do not match its columns")
    rows = zip(df.tolist(), pvalues.tolist(), methods, fractions.tolist(), strict=True)
    return Batch(sets, [GroupTest(*each) for each in rows])
