"""Example data that ship with the package."""

from pathlib import Path

import pandas as pd

__all__ = ["load_birthwt"]


def load_birthwt() -> pd.DataFrame:
    """Load 189 births recorded at Baystate Medical Center, Massachusetts, in 1986.

    Returns
    -------
    pandas.DataFrame
        The ten columns of ``birthwt`` in R's MASS: ``low`` (under 2,500 g), ``age`` (years),
        ``lwt`` (mother's weight, pounds), ``race`` (white, black, other), ``smoke``, ``ptl``
        (premature labours), ``ht`` (hypertension), ``ui`` (uterine irritability), ``ftv``
        (first-trimester visits) and ``bwt`` (birth weight, grams).

    References
    ----------
    Hosmer, D. W. and Lemeshow, S. (1989). *Applied Logistic Regression*. New York: Wiley.
    """
    package = Path(__file__).parent
    # A wheel carries the data inside the package; a checkout keeps them beside it.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "datasets"
    births = pd.read_csv(folder / "birthwt.csv")
    births["race"] = pd.Categorical.from_codes(births["race"] - 1, ["white", "black", "other"])
    return births
