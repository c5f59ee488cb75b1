"""Says what was imputed, how, and on what assumption."""

from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import incomplete_row_count, missing_counts
from groupshrink.support.messages import counted, listing

ASSUMPTION = (
    "This assumes that values were missing at random: that, given the observed data, whether a "
    "value is missing does not depend on that value."
)


def what_was_imputed(fit: Fit, most: int) -> str:
    """Count the missing values, naming at most so many variables; nothing if there were none."""
    if (missing := fit.model.missing) is None:
        return ""
    counts = sorted(
        ((count, name) for name, count in missing_counts(fit).items()), key=lambda e: -e[0]
    )
    names = listing((f"{name} ({count:,})" for count, name in counts), most, quote=False)
    rows = f"{incomplete_row_count(fit):,} of {counted(fit.posterior.rows or 0, 'row')}"
    if missing.are_given:
        return (
            f"{missing.count} completed data sets were pooled. They differ in {rows}: in {names}."
        )
    return (
        f"Missing values in {rows} were imputed {missing.count} times by chained equations: in "
        f"{names}."
    )


def imputation_methods(fit: Fit) -> list[str]:
    """Return the sentences for the methods paragraphs."""
    if (missing := fit.model.missing) is None:
        return []
    sentences = [what_was_imputed(fit, 30)]
    if not missing.are_given:
        response = "the response"
        if fit.model.family.response is Response.SURVIVAL:
            response = "the event and the Nelson-Aalen hazard (White and Royston, 2009)"
        sentences.append(
            "Each missing value was replaced by an observed one, by predictive mean matching or, "
            "for an unordered factor, by a draw of its level, given the other predictors and "
            f"{response}."
        )
        if fit.model.layout.random or fit.model.layout.strata:
            sentences.append("Those equations allowed for the clusters or strata.")
        if any(len(term.variables) > 1 for term in fit.model.layout.terms):
            sentences.append(
                "A variable that interacts with a complete factor was imputed within its levels."
            )
    return [
        *sentences,
        ASSUMPTION,
        "Each completed data set was fitted with the same knots, levels and scaling, and the draws "
        "were pooled. Tests were combined by the D1 rule (Li, Raghunathan and Rubin, 1991).",
    ]
