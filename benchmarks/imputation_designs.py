"""Studies with missing values, each with one estimate whose truth is known.

Each is a function of a generator. Unless it says otherwise, it has 500 rows, and 45% of x is
missing, more often where the response is high.
"""

from functools import partial
from typing import Any, NamedTuple

import designs
import numpy as np
import pandas as pd
from scipy import special, stats

ROWS = 500


class Study(NamedTuple):
    formula: str
    data: pd.DataFrame
    name: str  #: of a coefficient, or of a row of random_sd
    truth: float
    options: dict[str, Any] = {}  # noqa: RUF012


def with_missing(rng, data, names, share, severity):
    """Lose a share of each variable, more often where `severity` is high."""
    chances = special.expit(special.logit(share) + stats.zscore(stats.rankdata(severity)))
    chances *= share / chances.mean()
    return data.assign(**{n: data[n].mask(rng.random(len(data)) < chances) for n in names})


def covariates(rng, rows=ROWS):
    z = rng.normal(size=rows)
    return pd.DataFrame({"z": z, "x": 0.6 * z + 0.8 * rng.normal(size=rows)})


def finish(rng, data, y, names=("x",), share=0.45):
    return with_missing(rng, data.assign(y=y), names, share, y)


def slope(rng):
    d = covariates(rng)
    return Study("y ~ x + z", finish(rng, d, rng.normal(0.4 * d.x + 0.4 * d.z)), "x", 0.4)


def product(rng):
    d = covariates(rng)
    return Study("y ~ x * z", finish(rng, d, rng.normal(0.4 * d.x * (1 + d.z))), "x:z", 0.4)


def square(rng):
    d = covariates(rng)
    data = finish(rng, d, rng.normal(0.4 * d.x * (1 + d.x)))
    return Study("y ~ x + I(x ** 2) + z", data, "I(x ** 2)", 0.4)


def bands(rng):
    d = covariates(rng)
    d["x"] = pd.cut(d.x, [-9, -0.75, 0.75, 9], labels=["low", "usual", "high"])
    return Study("y ~ x + z", finish(rng, d, rng.normal(1.0 * (d.x != "usual"))), "x[T.usual]", -1)


def weighted(rng):
    d = covariates(rng).assign(size=np.ceil(rng.lognormal(2, 1.8, ROWS)))
    y = rng.normal(d.x + 0.5 * d.z, 3 / np.sqrt(d["size"]))
    return Study("y ~ x + z", finish(rng, d, y), "x", 1, {"weights": "size"})


def trials(rng):
    d = covariates(rng).assign(size=np.ceil(rng.lognormal(1.5, 1.2, ROWS)).astype(int))
    y = rng.binomial(d["size"], special.expit(0.7 * d.x + 0.3 * d.z)) / d["size"]
    return Study(
        "y ~ x + z", finish(rng, d, y), "x", 0.7, {"family": "binomial", "weights": "size"}
    )


def outliers(rng):
    d = covariates(rng)
    y = d.x + 0.5 * d.z + 0.5 * rng.standard_t(5, ROWS)
    y[:5] += rng.choice([-60, 60], 5)
    return Study("y ~ x + z", finish(rng, d, y), "x", 1, {"family": "student"})


def random_slope(rng):
    d = covariates(rng).assign(site=np.arange(ROWS) // 20)
    start, slopes = rng.normal(0, [1, 1.5], (25, 2))[d.site].T
    y = rng.normal(start + slopes * d.x, 0.5)
    return Study("y ~ x + z + (x | site)", finish(rng, d, y), "x | site", 1.5)


def ratio(rng):
    z = rng.uniform(size=ROWS)
    height, index = (0.5 + 1.3 * z) * rng.lognormal(0, 0.15, ROWS), rng.normal(14 + 10 * z**2)
    d = pd.DataFrame({"h": height, "z": z, "x": index * height**2})
    data = finish(rng, d, rng.normal(0.3 * index, 0.5))
    return Study("y ~ I(x / h ** 2) + z", data, "I(x / h ** 2)", 0.3)


def lognormal(rng):
    d = covariates(rng)
    d["x"] = np.exp(d.x)
    return Study("y ~ x + z", finish(rng, d, rng.normal(0.3 * d.x + 0.4 * d.z)), "x", 0.3)


def of_family(rng, family):
    d = covariates(rng)
    y = designs.respond(rng, family, (0.7 * d.x + 0.3 * d.z).to_numpy())
    return Study("y ~ x + z", finish(rng, d, y), "x", 0.7, {"family": family})


def uneven_exposure(rng):
    d = covariates(rng).assign(years=rng.lognormal(0, 1.2, ROWS))
    data = finish(rng, d, rng.poisson(d.years * np.exp(0.5 * d.x + 0.3 * d.z)))
    return Study("y ~ x + z + offset(log(years))", data, "x", 0.5, {"family": "poisson"})


def survival(rng):
    d = covariates(rng).assign(arm=np.arange(ROWS) % 2)
    linear = (0.6 * d.x * d.arm + 0.3 * d.z).to_numpy()
    d[["time", "event"]] = designs.respond(rng, "cox", linear, digits=3)
    return Study("Surv(time, event) ~ x * arm + z", finish(rng, d, -d.time), "x:arm", 0.6)


def matched(rng):
    """A case and two controls from each of 250 neighbourhoods, which differ in x."""
    d = covariates(rng, 750).assign(set=np.arange(750) // 3)
    case = 1 * (d.index % 3 == 0)
    # Shifting a normal x by the log odds ratio times its variance gives a case's distribution.
    d["x"] += rng.normal(0, 0.7, 250)[d.set] + 0.7 * 0.8**2 * case
    data = with_missing(rng, d.assign(y=case), ["x"], 0.3, case)
    return Study("y ~ x + z + strata(set)", data, "x", 0.7, {"family": "binomial"})


def of_clusters(rng):
    """x describes each of 80 clinics, and is missing for whole clinics."""
    site = np.arange(ROWS) % 80
    x, effects = rng.normal(size=(2, 80))
    y = rng.normal(0.8 * x[site] + 0.6 * effects[site])
    lost = with_missing(rng, pd.DataFrame({"x": x}), ["x"], 0.35, np.bincount(site, y))
    data = pd.DataFrame({"y": y, "x": lost.x.to_numpy()[site], "site": site})
    return Study("y ~ x + (1 | site)", data, "x", 0.8)


def several(rng):
    """A number, a binary variable, a count and a factor each lack 25%, under a binary response."""
    d = covariates(rng, 1000)
    d["smoker"] = 1.0 * (rng.logistic(d.x) > 0.5)
    d["visits"] = rng.poisson(np.exp(0.4 * d.z))
    d["stage"] = np.array(list("abc"))[np.digitize(rng.normal(d.z / 2), [-0.5, 0.5])]
    linear = 0.5 * d.x + d.smoker + 0.2 * d.visits + 0.5 * (d.stage == "b") - 0.7
    names = ["x", "smoker", "visits", "stage"]
    data = finish(rng, d, designs.respond(rng, "binomial", linear.to_numpy()), names, 0.25)
    return Study("y ~ x + smoker + visits + stage + z", data, "smoker", 1, {"family": "binomial"})


def auxiliary(rng):
    """Whether x is missing depends on a consequence of x and y, which is outside the model."""
    d = covariates(rng)
    d["y"] = rng.normal(0.5 * d.x + 0.4 * d.z)
    d["later"] = rng.normal(d.x + d.y, 0.5)
    data = with_missing(rng, d, ["x"], 0.45, d.later)
    return Study("y ~ x + z", data, "x", 0.5, {"auxiliary": ["later"]})


def skipped(rng):
    """Only smokers are asked how much they smoke, and both answers lack 20%."""
    d = covariates(rng).assign(smoker=1.0 * (rng.random(ROWS) < 0.5))
    d["x"] = np.where(d.smoker == 1, rng.integers(5, 30, ROWS), np.nan)
    data = finish(rng, d, rng.normal(0.1 * d.x.fillna(0) + 0.3 * d.z), ["x", "smoker"], 0.2)
    term = "ifelse(smoker == 1, x, 0)"
    return Study(f"y ~ smoker + {term} + z", data, term, 0.1)


STUDIES = {
    "A slope": slope,
    "A product with a number": product,
    "A square": square,
    "Ordered bands, in a U shape": bands,
    "A weighted regression": weighted,
    "Binomial trials": trials,
    "A t model with outliers": outliers,
    "A random slope's standard deviation": random_slope,
    "Weight / height²": ratio,
    "A lognormal variable": lognormal,
    "A binary response": partial(of_family, family="binomial"),
    "Counts, with uneven exposure": uneven_exposure,
    "An ordinal response": partial(of_family, family="ordinal"),
    "A Cox interaction": survival,
    "Matched sets": matched,
    "A variable of whole clusters": of_clusters,
    "Four incomplete variables": several,
    "An auxiliary variable": auxiliary,
    "A skipped question": skipped,
}
