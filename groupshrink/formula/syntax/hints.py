"""What to write in place of R's functions that a formula does not have."""

from collections.abc import Iterable

from groupshrink.support.messages import suggestion

HINTS = {
    **dict.fromkeys(("lo", "rcs", "pspline"), "Write s(x) for a smooth curve."),
    **dict.fromkeys(
        ("ti", "t2"), "Write te(cr(x, df=4), cr(z, df=4)), which also holds the main effects."
    ),
    **dict.fromkeys(
        ("interaction", "paste", "paste0"),
        "For the combinations write factor(a):factor(b), strata(a, b) or (1 | a:b).",
    ),
    "Surv": "It belongs on the left of ~, as the whole response.",
    "strata": "Write it as a term or in an interaction, as in x + strata(site) or x:strata(site).",
    "frailty": "Write (1 | site) for a normal random effect of each site.",
    "cluster": "Write it as a term of its own, as in x + cluster(site).",
    "tt": (
        "Split the follow-up into Surv(start, stop, event) rows: at every event time, for a term "
        "such as x:log(stop); or into a few named periods, for x * period."
    ),
    **dict.fromkeys(
        ("ave", "rank", "cumsum", "lag", "diff", "rev", "sort"),
        "It depends on the other rows, so compute it as a column of the data.",
    ),
    "findInterval": "Write cut(x, c(-Inf, breaks, Inf), right=FALSE), and labels=FALSE to count.",
    "droplevels": "Take it out, since unused levels are always left out.",
    "addNA": "Write ifelse(is.na(g), 'missing', as.character(g)).",
    "as.logical": "Write a comparison, such as I(x != 0).",
    **dict.fromkeys(("logit", "qlogis"), "Write log(p / (1 - p))."),
    "weighted.mean": "Write sum(w * x) / sum(w * !is.na(x)).",
}


def undefined(name: str, known: Iterable[str]) -> ValueError:
    """Explain that there is no such function."""
    typed = (each.replace("_", ".") for each in known)
    hint = HINTS.get(name) or suggestion(name, typed)
    return ValueError(f"The formula calls {name}(), which is not defined. {hint}")
