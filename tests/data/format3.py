"""Writes the fits in file format 3, and what they give. Once that is released, never run it again.

In tests/: python -m data.format3
"""

import json
import warnings

import numpy as np
import pandas as pd
from helpers import DATA, model
from imputation.studies import study

import groupshrink as gs

COMPLETE, WITH_GAPS = study(rows=80)
NEW = pd.DataFrame(
    {"x": [-1.0, 0.5], "g": ["low", "top"], "flag": [True, False], "arm": ["drug", "control"]}
).assign(site=[3, 99], pair=0)
IMPUTE = {"missing": "impute", "imputations": 2}


def models():
    pairs = COMPLETE.assign(pair=np.arange(80) // 2, case=np.arange(80) % 2)
    early = COMPLETE.assign(period="early", start=0, stop=COMPLETE.time.clip(upper=0.3))
    early["event"] = early.event.where(early.time <= 0.3, 0)
    late = COMPLETE[COMPLETE.time > 0.3].assign(period="late", start=0.3, stop=COMPLETE.time)
    split = pd.concat([early, late], ignore_index=True)
    return {
        "ordinal": model("grade ~ x * arm + (1 | site)", COMPLETE, family="ordinal"),
        "gamma_no_data": model("cost ~ s(x, k=4) + arm", COMPLETE, family="gamma", subset="z > -2"),
        "matched": model("case ~ x + g + strata(pair)", pairs, family="binomial"),
        "periods": model("Surv(start, stop, event) ~ x + arm * period", split),
        "imputed": model("y ~ x + g + flag + arm + (1 | site)", WITH_GAPS, **IMPUTE),
        "imputed_no_data": model("Surv(time, event) ~ x + g + arm", WITH_GAPS, **IMPUTE),
    }


def readings(fit, name):
    """Return what a user could read off a fit, as numbers."""
    new = NEW.assign(period="early")
    found = {
        "params": fit.summary_frame().iloc[:, 1:],
        "groups": fit.group_table[["df", "share", "selected", "pvalue", "fdr"]],
        "random": fit.random_sd,
        "prediction": fit.get_prediction(new, which="linear").summary_frame(),
        "sparse": fit.select("fdr").predict(new, which="linear"),
        "scalars": [fit.nobs, fit.scale, fit.rsquared, fit.df_resid],
        "missing": fit.missing_information,
    }
    if fit.model.family == "cox":
        found["survival"] = fit.predict_survival(NEW, [0.2, 1])
    if not name.endswith("no_data"):
        found["residuals"] = fit.resid
    return {key: np.asarray(each, dtype=float).ravel().tolist() for key, each in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    saved = {}
    for name, each in models().items():
        path, fit = DATA / f"format3_{name}.gsfit", each.fit(40, 100, chains=2, seed=0)
        fit.save(path, remove_data=name.endswith("no_data"))
        saved[name] = readings(fit, name)
        assert gs.load(path).params.equals(fit.params)
    (DATA / "format3.json").write_text(json.dumps(saved) + "\n")
