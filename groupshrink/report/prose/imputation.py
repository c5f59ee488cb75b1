"""Says what was imputed, how, and on what assumption."""

from collections.abc import Callable

from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import incomplete_row_count, missing_counts
from groupshrink.support.messages import counted, listing

ASSUMPTION = (
    "This assumes that values were missing at random: that, given the observed data, whether a "
    "value is missing does not depend on that value."
)


def what_was_imputed(fit: Fit, most: int, label: Callable[[str], str]) -> str:
    """Count the missing values, naming at most so many variables; nothing if there were none."""
    if (missing := fit.model.missing) is None:
        return ""
    counts = sorted(missing_counts(fit).items(), key=lambda each: -each[1])
    names = listing((f"{label(name)} ({count:,})" for name, count in counts), most, quote=False)
    rows = f"{incomplete_row_count(fit):,} of {counted(fit.posterior.rows or 0, 'row')}"
    if missing.are_given:
        where = f"in {rows}: in {names}" if counts else "only in their weights"
        return f"{missing.count} completed data sets were pooled as given. They differ {where}."
    method = "under the model" if fit.procedure.imputed_under_model else "by chained equations"
    text = f"Missing values in {rows} were imputed {missing.count} times {method}: in {names}."
    if missing.auxiliary:
        text += f" The auxiliary variables were {listing(missing.auxiliary, most, quote=False)}."
    return text


def _under_the_model(fit: Fit) -> list[str]:
    assert fit.model.missing is not None
    sentences = [
        "The imputation was compatible with the substantive model (Bartlett et al., 2015): each "
        "missing value was drawn from a regression on the other predictors, in proportion to the "
        "likelihood of its row under a posterior draw of the model's parameters."
    ]
    if fit.model.layout.random or fit.model.layout.strata:
        sentences.append("Those regressions had random intercepts for the clusters or strata.")
    if fit.model.robust and fit.procedure.imputed_with_variance:
        sentences.append(
            "During imputation alone, the model of the response allowed for any overdispersion of "
            "counts or trials, any clusters by a random intercept, and any sampling weights by "
            "their products with the terms."
        )
    if fit.model.missing.auxiliary:
        sentences.append(
            "During imputation alone, the auxiliary variables were in those regressions and in the "
            "model of the response."
        )
    return sentences


def _by_chained_equations(fit: Fit) -> list[str]:
    response = "the response"
    if fit.model.family.response is Response.SURVIVAL:
        response = "the event and the Nelson-Aalen hazard (White and Royston, 2009)"
    return [
        "Each missing value was replaced by an observed one, by predictive mean matching or, for "
        f"an unordered factor, by a draw of its level, given the other predictors and {response}."
    ]


def imputation_methods(fit: Fit, label: Callable[[str], str]) -> list[str]:
    """Return the sentences for the methods paragraphs."""
    if (missing := fit.model.missing) is None:
        return []
    sentences = [what_was_imputed(fit, 30, label)]
    if not missing.are_given:
        is_compatible = fit.procedure.imputed_under_model
        sentences += _under_the_model(fit) if is_compatible else _by_chained_equations(fit)
    pooled = "pooled by Rubin's rules" if fit.pooled_count > 1 else "pooled"
    return [
        *sentences,
        ASSUMPTION,
        "Each completed data set was fitted with the same knots, levels and scaling, and the draws "
        f"were {pooled}. Tests were combined by the D1 rule (Li, Raghunathan and Rubin, 1991).",
    ]
