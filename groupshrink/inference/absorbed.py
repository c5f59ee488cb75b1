"""The variables whose own effects a baseline hazard, or matching, has absorbed."""

from groupshrink.families.responses import Response
from groupshrink.fit.absorption import PARTLY, find_absorbed
from groupshrink.fit.records import Fit, remembered


@remembered
def absorbed_variables(fit: Fit) -> dict[str, str]:
    """Return each such variable, with how it is absorbed: `STRATA`, `TIME` or `PARTLY`."""
    if fit.model.sample is None:
        return fit.saved_absorbed
    return find_absorbed(fit.model)


def why_absorbed(fit: Fit, name: str) -> str:
    """Say why a variable has no effect of its own to estimate, if it has none."""
    kind, family = absorbed_variables(fit).get(name), fit.model.family
    unit = "matched set" if family.response is Response.MATCHED else "risk set"
    if kind is None:
        return ""
    if kind == PARTLY:
        return (
            f"Some values of {name!r} never share a {unit} with the others, so no "
            f"{family.ratio_name} compares them. Merge its levels, or leave those rows out."
        )
    return (
        f"{name!r} is constant within every {unit}, so no {family.ratio_name} compares its "
        f"values. For another variable's effect at each of them, pass by={name!r}."
    )
