"""Writes a release's saved fits, and records what each public call on them answers.

Run it with the release installed. It leaves out the studies and calls that the release lacks.

    python tests/storage/recording.py tests/data/saved/format5.tar.xz
"""

import inspect
import io
import json
import re
import sys
import tarfile
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import groupshrink as gs

ROWS = 72
NEW = pd.DataFrame(
    {"x": [-0.5, 1.0], "z": [0.2, 0.7], "g": ["a", "c"], "site": [0, 3], "pair": [0, 1]}
).assign(years=2.0)
TIMES = [0.2, 0.8]

#: The left side of each family's formula, anything that it adds on the right, and its name.
FAMILIES = {
    "gaussian": ("score", "", None),
    "student": ("score", "", "student"),
    "binomial": ("case", "", "binomial"),
    "poisson": ("count", " + offset(log(years))", "poisson"),
    "negativebinomial": ("count", "", "negativebinomial"),
    "gamma": ("cost", "", "gamma"),
    "ordinal": ("grade", "", "ordinal"),
    "cox": ("Surv(time, event)", "", None),
    "matched": ("first", " + strata(pair)", "binomial"),
}

#: These describe the draws, which no release may change.
POSTERIOR = {
    "params": lambda res: res.params,
    "bse": lambda res: res.bse,
    "pvalues": lambda res: res.pvalues,
    "conf_int": lambda res: res.conf_int(),
    "cov_params": lambda res: res.cov_params(),
    "contrast": lambda res: res.contrast("x - z"),
    "scalars": lambda res: [res.nobs, res.scale, res.rsquared, res.seed, res.converged],
    "draws": lambda res: res.draws["params"].mean(axis=1),
    "random_sd": lambda res: res.random_sd,
    "random_effects": lambda res: res.random_effects["site"],
    "fittedvalues": lambda res: res.fittedvalues[:4],
    "resid": lambda res: res.resid[:4],
    "predict": lambda res: res.predict(NEW),
    "predict linear": lambda res: res.predict(NEW, which="linear"),
    "get_prediction": lambda res: res.get_prediction(NEW).summary_frame(),
    "predict_survival": lambda res: res.predict_survival(NEW, TIMES),
    "survival intervals": lambda res: res.get_prediction(NEW, times=TIMES).summary_frame(),
    "effect": lambda res: res.effect("z"),
    "effect by": lambda res: res.effect("x", by="g"),
    "means": lambda res: res.means("g"),
    "adjusted survival": lambda res: res.means("g", times=TIMES),
    "proportional_hazards": lambda res: res.proportional_hazards(),
    "loo": lambda res: res.loo().elpd,
    "diagnostics": lambda res: res.diagnostics[["r_hat", "ess_bulk"]],
    "design_effect": lambda res: res.design_effect,
    "validate": lambda res: res.validate(cohort()).errors,
    "imputed_data": lambda res: res.imputed_data()[-1].z[::18],
    "exog": lambda res: res.model.exog[:2],
}
#: These rest on the tests or on the selection.
CONCLUSIONS = {
    "df": lambda res: [res.df_model, res.df_resid],
    "anova": lambda res: res.anova()[["df", "pvalue", "qvalue"]],
    "anova coef": lambda res: res.anova("coef")[["df", "pvalue"]],
    "anova groups": lambda res: res.anova(groups={"both": ["x", "z"]})[["df", "pvalue"]],
    "missing_information": lambda res: res.missing_information,
    "group_table": lambda res: res.group_table[["size", "df", "share", "selected", "bic"]],
    "summary_frame": lambda res: res.summary_frame(),
    "select": lambda res: res.select().summary_frame(),
    "select fdr": lambda res: res.select("fdr").params,
    "select combined": lambda res: res.select("combined").summary_frame(),
    "select refine": lambda res: res.select("aic").refine().params,
    "selection path": lambda res: res.select().path[["groups", "df", "bic"]],
    "selection predict": lambda res: res.select().predict(NEW),
    "selection survival": lambda res: res.select().predict_survival(NEW, TIMES),
    "summary": lambda res: res.summary(),
    "selection summary": lambda res: res.select().summary(),
    "table": lambda res: res.table(),
}
#: These are slow, so only the plainest and the richest study of a family record them.
FIGURES = {
    "plot_effects": lambda res: res.plot_effects(),
    "plot_forest": lambda res: res.plot_forest(),
    "plot_subgroups": lambda res: res.plot_subgroups("x", "g"),
    "plot_survival": lambda res: res.plot_survival("g"),
    "plot_residuals": lambda res: res.plot_residuals(),
    "plot_random_effects": lambda res: res.plot_random_effects(),
    "plot_imputations": lambda res: res.plot_imputations(),
    "plot_criteria": lambda res: res.plot_criteria(),
    "plot_path": lambda res: res.plot_path(),
    "plot_dss": lambda res: res.plot_dss(),
    "plot_trace": lambda res: res.plot_trace("x"),
    "to_arviz": lambda res: res.to_arviz(),
    "report": lambda res: _report(res),
}
CALLS = POSTERIOR | CONCLUSIONS | FIGURES


def _report(res):
    with tempfile.TemporaryDirectory() as folder:
        res.report(Path(folder, "report.html"))


def cohort():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=ROWS), "z": rng.normal(size=ROWS)})
    data["g"], data["site"] = rng.choice(list("abc"), ROWS), np.arange(ROWS) % 6
    data["pair"], data["years"] = np.arange(ROWS) // 3, rng.uniform(1, 3, ROWS)
    linear = 0.7 * data.x + 0.8 * (data.g == "b") + 0.4 * rng.normal(size=6)[data.site]
    latent, waiting = linear + rng.logistic(size=ROWS), rng.exponential(np.exp(-linear))
    return data.assign(
        score=linear + rng.normal(size=ROWS),
        case=1 * (latent > 0),
        first=1 * (latent == latent.groupby(data.pair).transform("max")),
        count=rng.poisson(data.years * np.exp(linear)),
        cost=rng.gamma(3, np.exp(linear) / 3),
        grade=np.digitize(latent, [-1, 0.3, 1.5]),
        time=np.minimum(waiting, 1.5),
        event=1 * (waiting < 1.5),
    )


def studies():
    """Yield the name, the formula, the data and the options of each."""
    for name, clusters, imputed in product(FAMILIES, (False, True), (False, True)):
        (left, more, family), data = FAMILIES[name], cohort()
        # An interaction changes what a file holds, so half of the studies have one.
        right = "x + g + z" if clusters == imputed else "x * g + z"
        options = {"family": family} if family else {}
        if imputed:
            data.loc[::18, "z"] = np.nan
            options |= {"missing": "impute", "imputations": 2}
        label = "_".join([name, *["clusters"] * clusters, *["imputed"] * imputed])
        yield label, f"{left} ~ {right}{more}{' + (1 | site)' * clusters}", data, options
    yield "interaction", "score ~ x * g + z", cohort(), {"weights": "years"}
    for name, (left, more, family) in FAMILIES.items():
        options = {"family": family, "cluster": "pair", "sampling_weights": "chosen"}
        data = cohort().assign(chosen=lambda rows: 1 + rows.pair % 3)
        yield f"{name}_robust", f"{left} ~ x + g + z{more}", data, options
    data = cohort().assign(z=lambda rows: rows.z.mask(rows.index % 18 == 0))
    options = {"family": "poisson", "cluster": "pair", "missing": "impute", "imputations": 2}
    yield "robust_imputed", "count ~ x + g + z", data, options
    overlapping = {"first": ["x", "z"], "second": ["x", "g"]}
    yield "overlap_combined", "score ~ x + g + z", cohort(), {"groups": overlapping}


def numbers(answer):
    """Return the numbers of a frame, or those printed in the tables of a summary."""
    if hasattr(answer, "tables"):
        rows = [row for table in answer.tables for row in table.data if len(row) > 1]
        text = " ".join(str(cell) for row in rows for cell in row[1:])
        return {"printed": re.findall(r"-?\d+\.\d+", text)}
    if isinstance(answer, pd.DataFrame):
        answer = answer.drop(columns="label", errors="ignore")
    elif not isinstance(answer, (pd.Series, np.ndarray, list, float)):
        return []
    return [float(f"{each:.7g}") for each in np.asarray(answer, dtype=float).ravel()]


def _answers(res, calls):
    found = {}
    for name, call in calls.items():
        try:
            found[name] = numbers(call(res))
        except (AttributeError, KeyError, TypeError, ValueError):
            continue  # the release lacks the call, or refuses it for this fit
    return found


def _add(archive, name, content):
    member = tarfile.TarInfo(name)
    member.size = len(content)
    archive.addfile(member, io.BytesIO(content))


def record(archive, folder):
    answers, known = {}, inspect.signature(gs.GroupShrink.from_formula).parameters
    for name, formula, data, options in studies():
        try:
            if options.keys() <= known.keys():
                model = gs.GroupShrink.from_formula(formula, data, **options)
            else:
                continue
        except ValueError:
            continue
        rule = {"criterion": "combined"} if name.endswith("_combined") else {}
        if not rule.keys() <= inspect.signature(model.fit).parameters.keys():
            continue
        res = model.fit(draws=50, warmup=60, chains=2, seed=0, n_jobs=1, **rule)
        is_plotted = name.endswith("clusters_imputed") or "_" not in name
        for without_rows in (False, True):
            path = Path(folder, f"{name}{'.without_rows' * without_rows}.gsfit")
            res.save(path, remove_data=without_rows)
            calls = CALLS if is_plotted else POSTERIOR | CONCLUSIONS
            answers[path.stem] = _answers(gs.load(path), calls)
            _add(archive, path.name, path.read_bytes())
    _add(archive, "answers.json", json.dumps(answers).encode())
    print(f"groupshrink {gs.__version__} wrote {len(answers)} fits.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tarfile.open(sys.argv[1], "w:xz") as file, tempfile.TemporaryDirectory() as scratch:
        record(file, scratch)
