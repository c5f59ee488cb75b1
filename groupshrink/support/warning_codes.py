"""The classes of warning, and the code of every warning.

A code is public, and is written to saved fits, so it never changes.
"""


class GroupShrinkWarning(UserWarning):
    """The base class of every warning that groupshrink gives."""


class DataWarning(GroupShrinkWarning):
    """The data or the formula may not have been read as you meant them."""


class AssumptionWarning(GroupShrinkWarning):
    """The data do not suit the model, so its intervals or p-values may be wrong."""


class InterpretationWarning(GroupShrinkWarning):
    """A result is right, but is easy to misread."""


class ConvergenceWarning(GroupShrinkWarning):
    """The chains disagree or are too short, so the estimates are not yet reliable."""


#: These say how the data were read, and are no cause for doubt. They are recorded, but not raised.
ROUTINE = (
    "dropped_rows",
    "event_coding",
    "merged_labels",
    "redundant_columns",
    "time_unit",
    "uninformative_sets",
    "weights_meaning",
    "zero_weights",
)

_CODES = {
    DataWarning: (
        *ROUTINE,
        "absorbed_columns",
        "aliased_columns",
        "ambiguous_member",
        "collinear_columns",
        "constant_columns",
        "crowded_smooth",
        "failed_folds",
        "fewer_knots",
        "formula_syntax",
        "identical_frames",
        "identifiable_rows",
        "ignored_argument",
        "imputed_response",
        "incomplete_frames",
        "many_dropped_rows",
        "missing_code",
        "no_noise",
        "offset_scale",
        "partial_group",
        "response_in_predictors",
        "rounded_response",
        "row_dependent_term",
        "similar_labels",
        "suspect_values",
        "text_order",
        "undefined_rows",
        "unknown_sampling",
        "unknown_subset",
        "unmeasured_genes",
        "unseen_levels",
        "unused_grades",
    ),
    AssumptionWarning: (
        "crowded_test",
        "dominant_unit",
        "few_clusters",
        "lone_row",
        "few_events",
        "ignored_matching",
        "imputation_understates",
        "inflexible_smooth",
        "influential_rows",
        "long_tail",
        "many_unpenalized",
        "never_observed",
        "nonproportional_hazards",
        "nonproportional_odds",
        "old_fit",
        "outdated_imputation",
        "outdated_prior",
        "outdated_tests",
        "overdispersion",
        "recurrent_events",
        "risks_over_one",
        "separation",
        "small_risk_sets",
        "unequal_variances",
        "wrong_family",
    ),
    InterpretationWarning: (
        "annotation_decides",
        "approximate_without_rows",
        "assumed_no_effect",
        "different_rows",
        "empty_selection",
        "evidence_left_out",
        "extrapolation",
        "fixed_and_random",
        "imputed_subgroups",
        "indirect_shrinkage",
        "interval_level",
        "late_entry",
        "logged_response",
        "no_tests",
        "not_identified",
        "not_plotted",
        "sampled_clusters",
        "tested_together",
        "training_rows",
        "unknown_people",
        "untestable_group",
    ),
    ConvergenceWarning: (
        "draws_capped",
        "few_imputations",
        "likelihood_ratio_failed",
        "not_converged",
    ),
}
CATEGORIES = {code: category for category, codes in _CODES.items() for code in codes}
