"""Studies with a planted truth, whose data need the features that they are fitted with.

Every study has the same terms. `dose` has a known effect, and `snp0` and the curve of `age` have
some. `arm`, `marker`, `site` and fifteen genes have none, though each is open to some fault: `arm`
varies only between clusters and sways the sampling, `marker` is imputed, and `site` has a level of
one row and a level of three. A Gaussian copula ties the rows of a cluster, so that the effect in
the population is known exactly in every family.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, ndtr

GENES, SNPS = [f"gene{j}" for j in range(15)], [f"snp{j}" for j in range(4)]
ROWS, CLUSTERS, MISSING = 480, 40, 0.3


class Kind(NamedTuple):
    """A family, as a user would write it."""

    family: str
    response: str
    effect: float  #: of a unit of dose
    features: tuple[str, ...] = ()  #: those that only some families have


KINDS = {
    "gaussian": Kind("gaussian", "y", 0.5, ("weights",)),
    "student": Kind("student", "y", 0.5, ("weights",)),
    "binary": Kind("binomial", "y", 0.8),
    "trials": Kind("binomial", "y", 0.5, ("weights",)),
    "poisson": Kind("poisson", "y", 0.4, ("offset",)),
    "risk ratio": Kind("poisson", "y", 0.35),
    "negative binomial": Kind("negativebinomial", "y", 0.4, ("offset",)),
    "gamma": Kind("gamma", "y", 0.4),
    "ordinal": Kind("ordinal", "y", 0.8),
    "cox": Kind("cox", "Surv(start, stop, y)", 0.5, ("split follow-up", "strata")),
    "matched": Kind("binomial", "y", 0.8, ("strata",)),
}
ALWAYS = ("rare levels", "smooth", "gene sets", "credible sets")
#: These features change how variances are found, so each combination of them is its own study.
DESIGNS = [
    ("impute",),
    ("robust",),
    ("robust", "impute"),
    ("cluster", "impute"),
    ("sampling weights", "impute"),
    ("cluster", "sampling weights"),
    ("cluster", "sampling weights", "impute"),
    ("random effects", "impute"),
]


def applies(kind, design):
    if kind == "matched":  # a set is sampled whole, and takes up any effect of its cluster
        return not {"cluster", "sampling weights", "random effects"} & set(design)
    if kind == "risk ratio":
        return bool({"robust", "cluster", "sampling weights"} & set(design))
    return True


STUDIES = [(kind, design) for kind in KINDS for design in DESIGNS if applies(kind, design)]


def pairs_of(kind, design):
    """Return the pairs of features that meet in a study."""
    return set(map(frozenset, combinations([*design, *KINDS[kind].features, *ALWAYS], 2)))


class Study(NamedTuple):
    formula: str
    data: pd.DataFrame  #: `linear` is the true predictor, and `luck` the row's own normal score
    options: dict


def _predictors(rng, rows, design):
    clinic = np.arange(rows) % CLUSTERS
    is_nested = "cluster" in design or "random effects" in design
    age, shared = rng.uniform(-1, 1, rows), rng.normal(size=rows)
    data = pd.DataFrame(rng.normal(size=(rows, len(GENES))), columns=GENES)
    for name in SNPS:
        data[name] = 1.0 * (shared + 0.35 * rng.normal(size=rows) > 0)
    arm = clinic % 2 if is_nested else rng.integers(2, size=rows)
    dose = np.clip(0.4 * (arm - 0.5) + 0.4 * age + 0.9 * rng.normal(size=rows), -2, 2)
    marker = 0.5 * dose + rng.normal(size=rows)
    if is_nested:
        marker += rng.normal(size=CLUSTERS)[clinic]
    return data.assign(clinic=clinic, age=age, arm=arm, dose=dose, marker=marker)


def _response(rng, kind, data, is_dispersed):
    """Return the columns that hold the response. It rises with `luck`."""
    linear, chance, rows = data.linear.to_numpy(), ndtr(data.luck.to_numpy()), len(data)
    spread = np.where(data.arm, 1.5, 0.6) * np.exp(0.3 * data.dose) if is_dispersed else 1.0
    if kind in ("gaussian", "student"):
        precision = rng.choice([0.5, 1, 4], rows)
        noise = data.luck if kind == "gaussian" else stats.t.ppf(chance, 5)
        return {"y": linear + spread * noise / np.sqrt(precision), "w": precision}
    if kind == "binary":
        return {"y": 1 * (chance > 1 - expit(linear - 0.5))}
    if kind == "risk ratio":
        return {"y": 1 * (chance > 1 - 0.27 * np.exp(linear))}
    if kind == "trials":
        trials, risk = rng.integers(5, 30, rows), expit(linear - 0.5)
        if is_dispersed:
            risk = stats.beta.ppf(chance, 4 * risk, 4 * (1 - risk))
            return {"y": rng.binomial(trials, risk) / trials, "w": trials}
        return {"y": stats.binom.ppf(chance, trials, risk) / trials, "w": trials}
    if kind in ("poisson", "negative binomial"):
        years = rng.uniform(2, 8, rows)
        mean = years * np.exp(linear)
        size = mean / 5 if is_dispersed else 1e6 if kind == "poisson" else 2
        return {"y": stats.nbinom.ppf(chance, size, size / (size + mean)), "years": years}
    if kind == "gamma":
        noise = np.exp(0.8 * data.luck) if is_dispersed else stats.gamma.ppf(chance, 2)
        return {"y": np.exp(linear) * noise}
    if kind == "ordinal":
        return {"y": np.digitize(linear + logit(chance), [-1, 0.3, 1.5])}
    stratum = rng.integers(2, size=rows)
    time = (-np.log(chance) / np.exp(linear)) ** (1 / (1 + stratum))
    end = rng.uniform(0.5, 2, rows)
    return {"y": 1 * (time < end), "stop": np.minimum(time, end), "stratum": stratum}


def _matched(rng, data):
    """Make sets of three, in which the case is the row with the highest Gumbel utility."""
    data = data.assign(stratum=np.arange(len(data)) // 3)
    utility = data.linear + stats.gumbel_r.ppf(ndtr(data.luck))
    return data.assign(y=1 * (utility == utility.groupby(data.stratum).transform("max")))


def _sampled(rng, data):
    """Favour high responses in one arm, which makes a false effect unless rows are weighted."""
    is_high = data.y > data.y.median() if data.y.nunique() > 2 else data.y > 0
    chance = np.where(is_high & (data.arm == 1), 0.9, 0.35) * rng.choice([0.7, 1], len(data))
    return data.assign(survey=1 / chance)[rng.random(len(data)) < chance].reset_index(drop=True)


def _with_missing_values(rng, data):
    """The chance that a value is missing depends on the response, the arm and age."""
    rank = stats.rankdata(data.y) / len(data) - 0.5
    chance = expit(logit(MISSING) + 3 * rank * (2 * data.arm - 1) + 0.5 * data.age)
    lost = {name: data[name].mask(rng.random(len(data)) < chance) for name in ("dose", "marker")}
    return data.assign(**lost)


def _split(data):
    data = data.assign(person=np.arange(len(data)), start=0.0)
    is_long = data.stop > 0.4
    early = data.assign(stop=np.minimum(data.stop, 0.4), y=data.y * ~is_long)
    return pd.concat([early, data[is_long].assign(start=0.4)], ignore_index=True)


def plant(kind, design, seed):
    """Simulate one data set of a study."""
    rng, about = np.random.default_rng([seed, *f"{kind}{design}".encode()]), KINDS[kind]
    rows = round(ROWS * 2.6) if "sampling weights" in design else ROWS
    data = _predictors(rng, rows, design)
    linear = about.effect * (data.dose + (data.snp0 - 0.5) + 1.2 * (data.age**2 - 1 / 3) / 2)
    luck, of_clinic = rng.normal(size=rows), rng.normal(size=CLUSTERS)[data.clinic]
    if "cluster" in design:
        luck = np.sqrt(0.3) * of_clinic + np.sqrt(0.7) * luck
    if "random effects" in design:
        linear += 0.6 * of_clinic
    data = data.assign(linear=linear, luck=luck)
    if kind == "matched":
        data = _matched(rng, data)
    else:
        data = data.assign(**_response(rng, kind, data, "robust" in design))
    if "sampling weights" in design:
        data = _sampled(rng, data)
    sites = ["one row", *["three rows"] * 3, *rng.choice(["a", "b"], len(data) - 4)]
    data["site"] = rng.permutation(sites)
    if "impute" in design:
        data = _with_missing_values(rng, data)

    terms = ["dose", "arm", "marker", "site", "s(age, k=5)", *SNPS, *GENES]
    options = {"family": about.family, "unpenalized": ["dose", "arm", "marker", "site"]}
    extras = {
        "weights": {"weights": "w"},
        "split follow-up": {"id": "person"},
        "robust": {"robust": True},
        "cluster": {"cluster": "clinic"},
        "sampling weights": {"sampling_weights": "survey"},
        "impute": {"missing": "impute", "imputations": 4},
    }
    more_terms = {
        "offset": "offset(log(years))",
        "strata": "strata(stratum)",
        "random effects": "(1 | clinic)",
    }
    for feature in (*design, *about.features):
        options |= extras.get(feature, {})
        if feature in more_terms:
            terms.append(more_terms[feature])
    if "split follow-up" in about.features:
        data = _split(data)
    return Study(f"{about.response} ~ {' + '.join(terms)}", data, options)
