"""A small study for every pair of a family and a feature, as it is first written down."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd

import groupshrink as gs

#: Each family's response, and the value of family=.
FAMILIES = {
    "gaussian": ("score", None),
    "student": ("score", "student"),
    "binomial": ("case", "binomial"),
    "poisson": ("count", "poisson"),
    "negativebinomial": ("count", "negativebinomial"),
    "gamma": ("cost", "gamma"),
    "ordinal": ("grade", "ordinal"),
    "cox": ("Surv(time, event)", None),
    "matched": ("first", "binomial"),
}
#: Each feature's terms. The study is always of arm, beside z.
FEATURES = {
    "plain": "arm + z + x",
    "interaction": "arm * g + z",
    "product": "arm * z + x",
    "spline": "arm + ns(z, 3) + x",
    "smooth": "arm + s(z, k=4) + x",
    "bands": "arm + z + cut(x, c(-9, -0.5, 0.5, 9))",
    "clusters": "arm + z + (1 | site)",
    "slopes": "arm + z + (z | site)",
    "offset": "arm + z + offset(log(years))",
    "weights": "arm + z + x",
    "dropped": "arm + z + partly",
    "imputed": "arm + z + partly",
    "subset": "arm + z + x",
    "robust": "arm * g + z",
    "survey": "arm + z + x",
    "penalized": "arm * g + z + x",
    "strata": "arm + z + strata(g)",
    "late entry": "arm * g + z",
    "periods": "arm * period + z",
}
#: The features that only some families have. The others refuse them, as their own tests check.
ONLY = {
    "weights": ("gaussian", "student"),
    "strata": ("cox",),
    "late entry": ("cox",),
    "periods": ("cox",),
}
PAIRS = [
    (family, feature)
    for family, feature in product(FAMILIES, FEATURES)
    if family in ONLY.get(feature, FAMILIES)
]
PATTERNS, EACH = 60, 3
PERIOD = 0.5


@dataclass(frozen=True)
class Study:
    """Data and a model, with all that it takes to ask them the same questions."""

    family: str
    feature: str
    response: str
    terms: str
    data: pd.DataFrame
    options: dict
    new: pd.DataFrame  #: rows to predict
    arms: tuple = (0, 1)  #: the values that stand for control and for drug
    day: float = 1.0  #: the unit of time in which the study was first written
    #: How the frame reaches the package, and what becomes of the fit afterwards.
    build: object = None
    after: object = None
    #: For each pattern of readings that may differ, the reason.
    exceptions: dict = field(default_factory=dict)

    @property
    def formula(self):
        return f"{self.response} ~ {self.terms}"

    def changed(self, exceptions=(), options=(), **fields):
        """Return the study written another way."""
        fields["exceptions"] = self.exceptions | dict(exceptions)
        return replace(self, options=self.options | dict(options), **fields)

    def model(self):
        options = dict(self.options)
        if self.feature != "penalized":
            layout = gs.GroupShrink.from_formula(self.formula, self.data, **options)._record.layout
            options["unpenalized"] = [term.name for term in layout.terms if len(term.columns)]
        if self.build:
            return self.build(self, options)
        return gs.GroupShrink.from_formula(self.formula, self.data, **options)


def _cohort():
    """Return people who share their predictors in threes. A third of the rows occur twice."""
    rng = np.random.default_rng(7)
    data = pd.DataFrame({"z": rng.normal(size=PATTERNS), "x": rng.normal(size=PATTERNS)}).round(3)
    data["arm"], data["site"] = np.arange(PATTERNS) % 2, rng.permutation(PATTERNS) % 10
    data["g"] = np.array(list("aabc"))[np.arange(PATTERNS) // 2 % 4]
    data["years"] = rng.uniform(1, 2, PATTERNS).round(2)
    data["partly"] = data.x.mask(np.arange(PATTERNS) % 15 == 0)
    data = data.loc[data.index.repeat(EACH)].reset_index(drop=True)
    rows = len(data)
    linear = data.arm * (0.4 + 0.5 * (data.g == "b")) + 0.4 * data.z + 0.2 * data.x
    linear += 0.4 * rng.normal(size=10)[data.site]
    latent, waiting = linear + rng.logistic(size=rows), rng.exponential(np.exp(-linear))
    censoring = rng.uniform(0.5, 3, rows)
    data = data.assign(
        score=(linear + rng.normal(size=rows)).round(3),
        case=1 * (latent > 0.3),
        count=rng.poisson(np.exp(linear) * rng.gamma(8, 1 / 8, rows)),
        cost=rng.gamma(3, np.exp(linear) / 3).round(3),
        grade=np.digitize(latent, [-0.7, 0.4, 1.5]),
        time=np.minimum(waiting, censoring).round(3) + 0.002,
        event=1 * (waiting < censoring),
        set=rng.permutation(rows) // 4,
    )
    data["first"] = 1 * (latent == latent.groupby(data.set).transform("max"))
    data["start"] = (data.time * rng.uniform(size=rows) * (np.arange(rows) % 4 == 0)).round(4)
    # A matched set has one case, so only controls are repeated.
    twice = (data.arm + data.z + rng.normal(size=rows) > 1) & (data["first"] == 0)
    data = data.loc[data.index.repeat(1 + twice)].reset_index(drop=True)
    return data.assign(person=np.arange(len(data)), fold=data.site % 2)


def split(data, cuts):
    """Cut each row's follow-up at its own times, given as (row, cut)."""
    starts = data["start"].to_numpy()
    edges = np.sort(np.column_stack([starts, cuts, data["time"]]), axis=1)
    edges = edges.clip(starts[:, None], data["time"].to_numpy()[:, None])
    pieces = [
        data.assign(start=low, time=high, event=data.event * (high == data.time))[low < high]
        for low, high in zip(edges.T[:-1], edges.T[1:], strict=True)
    ]
    return pd.concat(pieces, ignore_index=True)


def first_writing(family, feature):
    """Return the study of one family with one feature."""
    (response, name), terms, data = FAMILIES[family], FEATURES[feature], _cohort()
    options = {"family": name}
    if family == "matched":
        terms += " + strata(set)"
        data["fold"] = data.set % 2
    data["unit"] = data.set // 2 if family == "matched" else 2 * data.site + data.arm
    if feature == "survey":
        data["fold"] = data.unit // 2 % 2
    if feature in ("late entry", "periods"):
        response = "Surv(start, time, event)"
    if feature != "late entry":
        data["start"] = 0.0
    if feature == "periods":
        data = split(data, np.full((len(data), 1), PERIOD))
        data["period"] = np.where(data.start < PERIOD, "early", "late")
    options |= {
        "weights": {"weights": "years"},
        "imputed": {"missing": "impute", "imputations": 4},
        "subset": {"subset": "years < 1.8"},
        "robust": {"robust": True},
        "survey": {"sampling_weights": "years", "cluster": "unit"},
    }.get(feature, {})
    new = data.dropna().drop_duplicates("z").iloc[:2].drop(columns="period", errors="ignore")
    return Study(family, feature, response, terms, data, options, new.reset_index(drop=True))
