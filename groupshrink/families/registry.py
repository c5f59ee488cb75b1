"""Finds the family that the user means."""

import numbers
import warnings
from typing import Any

from groupshrink.families.binomial import Binomial
from groupshrink.families.cox import Cox
from groupshrink.families.family import Family
from groupshrink.families.gamma import Gamma
from groupshrink.families.gaussian import Gaussian
from groupshrink.families.negativebinomial import NegativeBinomial
from groupshrink.families.ordinal import Ordinal
from groupshrink.families.poisson import Poisson
from groupshrink.families.student import Student
from groupshrink.support.messages import check_choice, listing
from groupshrink.support.notices import warn

FAMILIES: dict[str, type[Family]] = {
    each.name: each
    for each in (Gaussian, Student, Binomial, Poisson, NegativeBinomial, Gamma, Ordinal, Cox)
}
_INSTEAD = {
    "quasipoisson": "use family='negativebinomial'",
    "quasibinomial": "use family='binomial' with a random effect for each row",
}
_BY_FORM = {"": "gaussian", "cbind": "binomial", "Surv": "cox"}


def _from_statsmodels(family: Any) -> str:
    """Name one of statsmodels' families, or its class, without importing statsmodels."""
    kind = family if isinstance(family, type) else type(family)
    name, link = kind.__name__.lower(), type(getattr(family, "link", None)).__name__
    if name not in FAMILIES:
        raise ValueError(
            f"The family {kind.__name__} is not supported. Choose from {listing(FAMILIES)}."
        )
    ours = FAMILIES[name].link.name
    if kind is family:  # a class stands for its default link
        with warnings.catch_warnings(action="ignore"):
            link = type(family().link).__name__
    if link.lower() != ours:
        raise ValueError(
            f"The link {link} is not supported; family={name!r} has the {ours} link. "
            "For differences or ratios of means, fit that, and use effect()."
        )
    if getattr(family, "alpha", 1) != 1:
        warn(
            "ignored_argument",
            f"alpha={family.alpha:g} is not used: the fit estimates alpha from the data.",
        )
    return name


def read_family(family: Any, student_df: Any, form: str) -> Family:
    """Read `family=`. Left out, it follows the form of the response."""
    if family is None:
        family = _BY_FORM[form]
    elif str(getattr(family, "__module__", "")).startswith("statsmodels"):
        family = _from_statsmodels(family)
    if isinstance(family, str) and family in _INSTEAD:
        raise ValueError(f"There is no family={family!r}. For overdispersion, {_INSTEAD[family]}.")
    check_choice("family", family, FAMILIES)
    if student_df is None:
        return FAMILIES[family]()
    if family != Student.name:
        raise ValueError("student_df is only for family='student'.")
    if not isinstance(student_df, numbers.Real) or not 1 <= float(student_df) <= 1e6:
        raise ValueError(f"student_df must be a number from 1 to 1e6, not {student_df!r}.")
    return Student(float(student_df))
