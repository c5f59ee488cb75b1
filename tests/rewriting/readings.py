"""Gathers every number and count that the public methods of a fit give, the text in plots included.

A reading's name is its call, its row and its column. Labels lose their numbers and the names of
the arms, since those are the user's own way of writing.
"""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
_ARMS = re.compile(r"\[T\.\w+\]|\b(False|True|control|placebo|drug)\b|(?<=arm), against \w+")


class Reading(NamedTuple):
    value: float
    rounding: float = 0.0  #: one unit of the last digit, if it was printed with decimals


#: What is not read, and why.
NOT_READ = {
    "converged diagnostics plot_trace": "They describe the run, and not the study.",
    "model seed save endog exog endog_names exog_names formula family fit from_formula": "Input.",
    "criterion df level step": "They repeat the arguments of select().",
    "plot_imputations imputed_data": "They are random draws of the missing values.",
}


def _times(study):
    return np.array([0.3, 1.0]) * study.day


def _labels(study):
    return {f"arm={value}": name for value, name in zip(study.arms, "AB", strict=True)}


def _by(study):
    """Subgroups are given by name where the model has them, and otherwise by their values."""
    if study.feature == "periods":
        return "period"
    return "g" if re.search(r"\bg\b", study.terms) else study.data.g.astype(str)


def _total(res, study, values):
    """Sum a value of each row over the observations that the rows stand for."""
    repeats = study.data["n"].loc[values.index] if "n" in study.data else 1
    return pd.DataFrame(values).mul(repeats, axis=0).sum()


def _report(res):
    """Return the report's tables. Its figures are those of the plot methods."""
    with tempfile.TemporaryDirectory() as folder:
        res.report(Path(folder, "page.html"))
        page = Path(folder, "page.html").read_text("utf-8")
    effects = page.partition("<h2>Effects</h2>")[2].partition("</table>")[0]
    rows = [re.findall(r"<td[^>]*>([^<]*)</td>", row) for row in effects.split("<tr")]
    return [float(cell) for row in rows for cell in row[1:] if cell.isdigit()]


def _validation(res, study):
    found = res.model.cross_validate(
        study.data.fold, draws=150, warmup=100, chains=1, seed=res.seed
    )
    return {"errors": found.errors.loc[["posterior mean"]], "frequency": found.frequency[["fdr"]]}


def _validate(res, study):
    data, options = study.data, study.options
    if res.model.formula:
        return res.validate(data).errors.estimate.round(6)
    if "freq_weights" in options:
        data = data.loc[data.index.repeat(data[options["freq_weights"]])].reset_index(drop=True)
    endog = data[["time", "event"] if study.family == "cox" else study.response]
    weights = data[options["weights"]] if "weights" in options else None
    return res.validate(data, endog=endog, weights=weights).errors.estimate.round(6)


def _loo(res):
    found = res.loo()
    return {"elpd": found.elpd, "se": found.se, "p_loo": found.p_loo, "rows": len(found.pointwise)}


def _shared(study):
    """The calls that a fit and a selection both have."""
    new, times, labels, by = study.new, _times(study), _labels(study), _by(study)
    survival = {"times": times} if study.family == "cox" else {}
    weights = {"weights": new.years} if study.feature == "weights" else {}
    calls = {
        name: lambda res, name=name: getattr(res, name)
        for name in ("params", "bse", "tvalues", "nobs")
    }
    return calls | {
        "pvalues": lambda res: res.pvalues.clip(lower=0.05),
        "selected_groups": lambda res: len(res.selected_groups),
        "conf_int": lambda res: res.conf_int(),
        "summary_frame": lambda res: res.summary_frame(),
        "summary": lambda res: res.summary(),
        "table": lambda res: res.table(labels),
        "predict": lambda res: res.predict(new),
        "predict linear": lambda res: res.predict(new, which="linear"),
        "get_prediction": lambda res: res.get_prediction(
            new, **survival, **weights
        ).summary_frame(),
        "predict_survival": lambda res: res.predict_survival(new, times).to_numpy(),
        "effect arm": lambda res: res.effect("arm"),
        "effect z": lambda res: res.effect("z", population=True),
        "effect ratio by": lambda res: res.effect("arm", by=by, kind="ratio"),
        "effect on survival": lambda res: res.effect("arm", times=times),
        "effect restricted": lambda res: (
            res.effect("arm", times=times, kind="restricted_mean").iloc[:, :4] / study.day
        ),
        "means": lambda res: res.means("arm", **survival),
        "means by z": lambda res: res.means("arm", by="z", **survival),
        "proportional_hazards": lambda res: res.proportional_hazards(),
        "plot_effects": lambda res: res.plot_effects(labels=labels),
        "plot_forest": lambda res: res.plot_forest(),
        "plot_subgroups": lambda res: res.plot_subgroups("arm", [by, "z"], labels=labels),
        "plot_survival": lambda res: res.plot_survival("arm", labels=labels),
    }


def calls(study):
    """Return every public call, by its name and any detail."""
    attributes = "scale rsquared df_model df_resid random_sd random_effects missing_information"
    attributes += " design_effect"
    found = _shared(study)
    found |= {name: lambda res, name=name: getattr(res, name) for name in attributes.split()}
    found |= {
        "draws": lambda res: pd.Series(res.draws["params"].mean(axis=(0, 1)), res.params.index),
        "cov_params": lambda res: res.cov_params(),
        "contrast": lambda res: res.contrast(np.ones((1, len(res.params)))),
        "fittedvalues": lambda res: (
            None if study.family == "cox" else _total(res, study, res.fittedvalues)
        ),
        "resid": lambda res: _total(res, study, res.resid),
        "anova": lambda res: res.anova().drop(columns="method"),
        "anova marginal": lambda res: res.anova(marginal=True).drop(columns="method"),
        "credible_sets": lambda res: len(res.credible_sets(0.9999).columns),
        "plot_credible_sets": lambda res: len(res.plot_credible_sets().axes),
        "plot_groups": lambda res: len(res.plot_groups().axes),
        "group_frame": lambda res: res.group_frame().select_dtypes("number"),
        "group_table": lambda res: res.group_table[["size", "unpenalized"]],
        "warnings": lambda res: Counter(
            res.warnings.query("category != 'ConvergenceWarning'").code
        ),
        "loo": _loo,
        "validate": lambda res: _validate(res, study),
        "to_arviz": lambda res: float(res.to_arviz().posterior["params"].mean()),
        "plot_residuals": lambda res: res.plot_residuals(),
        "plot_random_effects": lambda res: res.plot_random_effects(),
        "cross_validate": lambda res: _validation(res, study),
    }
    if study.feature == "plain" and study.family in ("gaussian", "cox"):
        found["report"] = _report
    if study.feature != "penalized":
        return found
    chosen = _shared(study) | {
        "path": lambda sel: sel.path.iloc[[0, -1]].select_dtypes("number"),
        "margin": lambda sel: sel.margin,
        "runner_up": lambda sel: sel.runner_up and len(sel.runner_up),
        "refine": lambda sel: sel.refine(size=0).params,
        "plot_dss": lambda sel: len(sel.plot_dss().axes),
        "plot_path": lambda sel: len(sel.plot_path().axes),
        "plot_criteria": lambda sel: len(sel.plot_criteria().axes),
    }
    found["select combined"] = lambda res: res.select("combined", q=1e-4).predict(study.new)
    # A clear choice, so that chance does not decide which groups are in.
    return found | {
        f"select {name}": lambda res, call=call: call(res.select(size=1))
        for name, call in chosen.items()
    }


def _plain(label):
    text = _NUMBER.sub("", _ARMS.sub("", str(label).replace("g:arm", "arm:g")))
    return " ".join(text.split())


def _printed(text):
    """Yield the numbers in some text."""
    for token in _NUMBER.findall(str(text).replace("−", "-")):
        digits, _, power = token.replace(",", "").partition("e")
        unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        yield Reading(float(token.replace(",", "")), unit if "." in digits else 0.0)


_RUN = ("Draws:", "Worst R-hat:", "Least effective draws:")


def _of_summary(summary):
    for table in summary.tables:
        rows, heading = table.data, ""
        if len(rows[0]) == 1:
            continue  # sentences, whose numbers are also in a table or in the warnings
        if not table.has_header:
            pairs = [pair for row in rows for pair in (row[:2], row[2:]) if pair[0] not in _RUN]
            yield from ((name, each) for name, cell in pairs for each in _printed(cell))
            continue
        kind = {"": "coefficients ", "group": "groups ", "Variable": ""}.get(rows[0][0], rows[0][0])
        for label, *cells in rows[1:]:
            heading = heading if label.startswith(" ") else label
            whole = label if label == heading or kind == "coefficients " else heading + label
            name = _plain(re.sub(r"\[\w\]|=|\(unpenalised\)", " ", whole)).replace(" :", ":")
            for head, cell in zip(rows[0][1:], cells, strict=True):
                head = {"Person-time": "time", "Difference": "estimate"}.get(head, _plain(head))
                head = re.sub(r"% CrI", "interval", re.sub(r"[A-Z].* ratio.*", "estimate", head))
                yield from ((f"{kind}{name} {head}", each) for each in _printed(cell))


def _of_figure(figure):
    for number, axes in enumerate(figure.axes):
        texts = [each.get_text() for each in axes.texts]
        printed = [each for text in texts if "%" not in text for each in _printed(text)]
        # Rows may come in another order, so each kind of number is sorted.
        for kind in ("count", "decimal"):
            own = sorted(each for each in printed if bool(each.rounding) == (kind == "decimal"))
            yield from ((f"{number} {kind} text", each) for each in own)
        points = [line.get_xydata() for line in axes.lines]
        for each in axes.collections:
            if isinstance(each, LineCollection):
                points += [segment for segment in each.get_segments() if len(segment)]
        if points and len(joined := np.vstack(points).astype(float)):
            for axis, values in zip("xy", joined.T, strict=True):
                if axis == "x" or not axes.yaxis_inverted():  # else it only counts lines of text
                    for each in np.nanquantile(values, [0, 1]):
                        yield f"{number} range of {axis}", Reading(each)


def _flattened(answer):
    """Yield a name and a reading for each number in what a call returned."""
    if isinstance(answer, Figure):
        yield from _of_figure(answer)
    elif hasattr(answer, "tables"):
        yield from _of_summary(answer)
    elif isinstance(answer, (dict, pd.Series)):
        for name, each in answer.items():
            yield from ((f"{_plain(name)} {inner}", value) for inner, value in _flattened(each))
    elif isinstance(answer, pd.DataFrame):
        for name, row in answer.drop(columns="label", errors="ignore").iterrows():
            yield from ((f"{_plain(name)} {inner}", value) for inner, value in _flattened(row))
    elif answer is not None:
        yield from (("", Reading(each)) for each in np.asarray(answer, dtype=float).ravel())


def read(res, study, only=None):
    """Return the readings of a fit, by call. A call that is refused has None."""
    found = {}
    for name, call in calls(study).items():
        if only is not None and name not in only:
            continue
        try:
            answer = call(res)
        except ValueError:
            found[name] = None
            continue
        found[name], seen = {}, Counter()
        for label, reading in _flattened(answer):
            label = " ".join(f"{name} {label}".split())
            found[name][label, seen[label]] = reading
            seen[label] += 1
    return found
