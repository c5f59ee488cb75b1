"""Example data that ship with the package."""

from pathlib import Path

import pandas as pd

from groupshrink.design.gene_sets import measured_sets, read_gmt
from groupshrink.support.notices import quietly

__all__ = ["load_birthwt", "load_gbsg", "load_genotypes", "load_p53", "load_pbc", "load_sleepstudy"]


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
    births = _read("birthwt")
    births["race"] = pd.Categorical.from_codes(births["race"] - 1, ["white", "black", "other"])
    return births


def load_gbsg() -> pd.DataFrame:
    """Load 686 women with node-positive breast cancer, from the German Breast Cancer Study Group.

    Hormone therapy is not balanced as in a fully randomised trial, so adjust its effect.

    Returns
    -------
    pandas.DataFrame
        The eleven columns of ``gbsg`` in R's survival: ``pid`` (patient), ``age`` (years),
        ``meno`` (1 if postmenopausal), ``size`` (of the tumour, mm), ``grade`` (1 to 3),
        ``nodes`` (positive lymph nodes), ``pgr`` and ``er`` (progesterone and oestrogen
        receptors, fmol/l), ``hormon`` (1 if given hormone therapy), ``rfstime`` (days to
        recurrence, death or last follow-up) and ``status`` (1 for recurrence or death, 0 if
        censored). All are numbers, as in R: write ``C(grade)`` for a factor.

    References
    ----------
    Schumacher, M. et al., for the German Breast Cancer Study Group (1994). *Journal of Clinical
    Oncology* 12, 2086-2093.
    """
    return _read("gbsg")


def load_genotypes() -> pd.DataFrame:
    """Load the genotypes of 574 people at 1,001 neighbouring SNPs of chromosome 19.

    There is no response, so plant one to try a method.

    Returns
    -------
    pandas.DataFrame
        A column for each SNP, in order, with its position in its name. A value is 0, 1, 2 or NaN.

    References
    ----------
    Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). *Journal of the Royal Statistical
    Society B* 82, 1273-1300.
    """
    return pd.read_csv(_path("genotypes.csv.gz"), dtype=float)


def load_p53() -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Load the expression of 4,301 genes in 50 cancer cell lines, and 308 overlapping gene sets.

    Returns
    -------
    data : pandas.DataFrame
        ``mutated`` (1 for the 33 lines with a mutation of p53), and a column for each gene, with
        its expression as measured. Take logs before you fit them.
    sets : dict
        Each set's measured genes, as `groupshrink.gene_sets` gives them.

    References
    ----------
    Subramanian, A. et al. (2005). *Proceedings of the National Academy of Sciences* 102,
    15545-15550.
    """
    data = pd.read_csv(_path("p53.csv.gz"))
    with quietly():
        return data, measured_sets(read_gmt(_path("p53_pathways.gmt")), data.columns, 1, None)


def load_pbc() -> pd.DataFrame:
    """Load 418 patients of the Mayo Clinic with primary biliary cholangitis, from 1974 to 1984.

    The first 312 joined a trial. The others had only basic measurements, so values are missing.

    Returns
    -------
    pandas.DataFrame
        The twenty columns of ``pbc`` in R's survival: ``id``; ``time`` (days); ``status`` (0
        censored, 1 transplant, 2 death); ``trt`` (1 D-penicillamine, 2 placebo); ``age``; ``sex``;
        the signs ``ascites``, ``hepato``, ``spiders`` and ``edema``; the tests ``bili``, ``chol``,
        ``albumin``, ``copper``, ``alk.phos``, ``ast``, ``trig``, ``platelet`` and ``protime``; and
        ``stage`` (1 to 4, from a biopsy). For death, write ``Surv(time, status == 2)``.

    References
    ----------
    Therneau, T. and Grambsch, P. (2000). *Modeling Survival Data*. New York: Springer.
    """
    return _read("pbc")


def load_sleepstudy() -> pd.DataFrame:
    """Load the reaction times of 18 people on ten days of a study of restricted sleep.

    Days 0 and 1 were for training, and day 2 is the baseline. Only after it was time in bed cut
    to three hours a night.

    Returns
    -------
    pandas.DataFrame
        The three columns of ``sleepstudy`` in R's lme4: ``Reaction`` (the day's average, ms),
        ``Days`` (0 to 9) and ``Subject`` (a factor).

    References
    ----------
    Belenky, G. et al. (2003). *Journal of Sleep Research* 12, 1-12.
    """
    return _read("sleepstudy").astype({"Subject": "category"})


def _path(name: str) -> Path:
    package = Path(__file__).parent
    # A wheel carries the data inside the package; a checkout keeps them beside it.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "datasets"
    return folder / name


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(_path(f"{name}.csv"))
