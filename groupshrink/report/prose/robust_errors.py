"""Says which errors were used."""

from collections.abc import Callable

from groupshrink.fit.model import GIVEN
from groupshrink.fit.records import Fit


def robust_note(fit: Fit, label: Callable[[str], str]) -> str:
    """Name the errors, the clusters, the weights and the design effect; nothing if not robust."""
    if not (robust := fit.model.robust):
        return ""
    errors = "Errors are robust (HC3)"
    if robust.cluster:
        units = f"clusters of {label(robust.cluster)}"
        if robust.cluster.startswith("("):
            units = "clusters" if robust.cluster == GIVEN else robust.cluster.strip("()")
        errors = f"Errors are cluster-robust, from {robust.units:,} {units}"
    if robust.weights:
        errors += ", with sampling weights" + (
            "" if robust.weights == GIVEN else f" {label(robust.weights)}"
        )
    if not robust.has_design or not fit.model.layout.names:
        return f"{errors}."
    return f"{errors}; the median design effect is {fit.working.design_effect:.2f}."


def robust_methods(fit: Fit, label: Callable[[str], str]) -> list[str]:
    """Return the sentences for the methods paragraphs."""
    if not (robust := fit.model.robust):
        return []
    sentences = [robust_note(fit, label)]
    if robust.weights:
        sentences.append(
            "The weights multiplied the log likelihood, and were used in averages and percentages "
            "but not in counts. Any survey strata were ignored, which is conservative."
        )
    if fit.working.tempered_by != 1:
        columns = "penalised columns" if fit.posterior.penalized.any() else "columns"
        sentences.append(
            f"While sampling, the log likelihood was divided by {fit.working.tempered_by:.3g}, the "
            f"median ratio of the {columns}' robust variances to the family's own."
        )
    sentences.append(
        "The draws were then rescaled to the sandwich covariance of the one-step jackknife, with "
        f"the tails of a t distribution on {robust.units - 1:,} degrees of freedom, so they are "
        "not an exact posterior. Tests used that covariance, with approximate degrees of freedom "
        "(Pustejovsky and Tipton, 2018). Where very few units or events informed an estimate, its "
        "variance was at least that which the whole sample's dispersion implies."
    )
    return sentences
