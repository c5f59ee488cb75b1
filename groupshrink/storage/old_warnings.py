"""Gives codes to the warnings of older files, and adds what is now known to be wrong with them.

Formats 2 and 3 kept only a warning's text. Those texts are fixed, so here alone they are read.
"""

import re
from collections.abc import Iterable

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.support.notices import Notice

#: A phrase of each warning that a fit could keep. The first that matches decides.
_PHRASES = {
    "zero_weights": r"^Dropped .* (of weight zero|with no trials)\.",
    "dropped_rows": r"^Dropped ",
    "many_dropped_rows": r"^Missing values cost",
    "event_coding": r"^The event is ",
    "weights_meaning": r"^The weights were ",
    "time_unit": r"^The time .* is counted in days",
    "redundant_columns": r"^These columns need no ",
    "uninformative_sets": r"^Of the .* matched sets",
    "merged_labels": r"^Labels of .* are one",
    "constant_columns": r"^Left out, as constant",
    "aliased_columns": r"^Left out, as other columns",
    "absorbed_columns": r"^Left out, as the ",
    "collinear_columns": r"^The design is collinear",
    "separation": r"^The data are separated",
    "overdispersion": r"\(overdispersion\)",
    "long_tail": r"^The response has a longer tail",
    "nonproportional_hazards": r"^The hazards are clearly",
    "nonproportional_odds": r"^The odds are clearly",
    "recurrent_events": r"^Follow-up goes on",
    "imputation_understates": r"^The imputations follow",
    "imputed_response": r"^The frames differ in",
    "indirect_shrinkage": r" is unpenalised, but its average",
    "inflexible_smooth": r"so k may be too small",
    "fewer_knots": r"so k is reduced|has knots on those bounds",
    "crowded_smooth": r"^The variable of a smooth",
    "extrapolation": r"^Some values lie outside",
    "ignored_matching": r"For matched sets",
    "wrong_family": r"takes only the values|holds counts, and the offset",
    "rounded_response": r"times its trials is not quite",
    "offset_scale": r"^The offset holds only",
    "unused_grades": r"so no such grade is fitted",
    "ignored_argument": r"^alpha=.* is not used",
    "not_identified": r"compares all the values of|are never compared with each other",
    "fixed_and_random": r"is both a fixed term",
    "partial_group": r"is that term alone",
    "response_in_predictors": r"^The formula has .* on both sides",
    "row_dependent_term": r"depends on other rows",
    "undefined_rows": r"Those rows are dropped",
    "formula_syntax": r"^In a formula, |^The formula removes|inside brackets|counts from 0",
    "missing_code": r"na_values=",
    "similar_labels": r"differ only in case|stray spaces|loses their last digits",
}
_FEW_CLUSTERS, _LARGE_SD = 20, 1.5  # in units of sigma

OUTDATED_TESTS = Notice(
    "outdated_tests",
    "This fit was saved by groupshrink 0.2 with remove_data=True, so its tests cannot be "
    "recomputed. That release's p-values and selections could be wrong with random effects, few "
    "events or interactions. Fit the model again.",
)
OUTDATED_PRIOR = Notice(
    "outdated_prior",
    "This fit was made by groupshrink 0.2, whose prior understates a large variance among few "
    "clusters. Its intervals for effects between clusters are too narrow, and their p-values too "
    "small. Fit the model again.",
)
SPLIT_FOLLOW_UP = Notice(
    "outdated_prior",
    "This fit was made by groupshrink 0.4 or earlier, which counted each row of split follow-up as "
    "a person when it chose the global scale. So its many columns were shrunk too little. Fit the "
    "model again.",
)
TEMPERED_BY_CLUSTERS = Notice(
    "outdated_prior",
    "This fit was made by groupshrink 0.4, in which clusters could make the prior shrink away a "
    "penalised adjustment, or an effect within clusters. Fit the model again.",
)
UNDERWEIGHTED_EVENTS = Notice(
    "old_fit",
    "This fit was made by groupshrink 0.4, in which sampling weights could make many events count "
    "as a few. Its risks or rates may be too low, and its intervals too wide. Fit the model again.",
)
ROBUST_IMPUTATION = Notice(
    "outdated_imputation",
    "This fit was made by groupshrink 0.4, which imputed without allowing for overdispersion, "
    "clusters or sampling weights. With those, its estimates can be biased and its intervals far "
    "too narrow. Fit the model again.",
)
CLUSTERED_IMPUTATION = Notice(
    "outdated_imputation",
    "This fit was made by groupshrink 0.4, which imputed as if two predictors were related alike "
    "within clusters or strata and between them. If they are not, part of one's effect is given to "
    "the other. Fit the model again.",
)
FEW_IMPUTATIONS = Notice(
    "old_fit",
    "This fit was made by groupshrink 0.4 or earlier, whose intervals did not allow for having "
    "few imputations. With much missing information they are too narrow. Fit the model again.",
)
ROBUST_SPARSE_CELLS = Notice(
    "old_fit",
    "This fit was made by groupshrink 0.4, whose robust errors were far too small for a level with "
    "no events, one row or one cluster. Fit the model again.",
)
OUTDATED_IMPUTATION = Notice(
    "outdated_imputation",
    "This fit was made by groupshrink 0.3, which imputed by linear chained equations that did not "
    "know the model. They can understate curves, interactions, random slopes, the effects of "
    "ordered factors, and any effect in a model with weights, trials, offsets or t noise. Fit the "
    "model again.",
)
UNTESTABLE_INTERACTIONS = Notice(
    "no_tests",
    "There are no tests. This fit was saved by groupshrink 0.1, whose prior for interactions "
    "would make tests of groups mislead. Fit the model again.",
)
UNTESTABLE_WITHOUT_ROWS = Notice(
    "no_tests",
    "There are no tests. This fit was saved by groupshrink 0.1 with remove_data=True, so its file "
    "lacks the response's cross-products, which tests of groups need. Fit the model again.",
)
PRECISION_WEIGHTS = Notice(
    "weights_meaning",
    "The weights were taken as precisions. Sigma is the noise of a row of weight 1.",
)


def from_text(message: str, names: Iterable[str]) -> Notice:
    """Make a record of an old warning. Its terms are those of the `names` that it mentions."""
    codes = (code for code, phrase in _PHRASES.items() if re.search(phrase, message))
    terms = [
        name
        for name in dict.fromkeys(names)
        if name in message and re.search(rf"(?<![\w:]){re.escape(name)}(?![\w:])", message)
    ]
    return Notice(next(codes, "suspect_values"), message, tuple(terms))


def has_few_distant_clusters(fit: Fit) -> bool:
    """Say whether the prior that 0.2 gave to random effects would have narrowed the intervals."""
    if not fit.posterior.has_sigma or fit.model.sample is None:
        return False
    sample = fit.model.sample
    for random, clusters in zip(fit.posterior.random, sample.clusters, strict=True):
        products = clusters.values.T @ (sample.weights[:, None] * clusters.values) / len(sample.y)
        added = np.sum(random.covariances * products, axis=(1, 2)) / fit.posterior.sigma2.ravel()
        if len(random.mean) < _FEW_CLUSTERS and np.median(added) > _LARGE_SD**2:
            return True
    return False
