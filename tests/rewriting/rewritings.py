"""Other ways to write a study down. Each returns an equivalent study, or None if it does not apply.

Whatever may then differ is listed as an exception: a pattern of readings, and the reason.
"""

import io
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from rewriting.studies import split

import groupshrink as gs

REWRITINGS = {}

_ROW_COUNTS = {
    r"nobs|No\. (Observations|Trials|People)|With repeats|Rows dropped|loo rows": "Rows count."
}
#: The readings that are coefficients, and not effects.
_COEFFICIENTS = (
    r"(params|bse|tvalues|pvalues|conf_int|cov_params|draws|summary_frame"
    r"|summary (coefficients|thresholds)|plot_forest|to_arviz|contrast|exog|refine)\b"
)
_AS_COX_ZPH = {"proportional_hazards .*:": "As in cox.zph, these depend on origins."}
_KNOTS = {"^(?!table arm . N)": "As in R, knots are at the quantiles of the rows."}
_NO_PRIOR = ("penalized",)


def rewriting(function):
    REWRITINGS[function.__name__] = function
    return function


def _in_both(study, change, **fields):
    return study.changed(data=change(study.data), new=change(study.new), **fields)


@rewriting
def shuffled(study):
    return study.changed(data=study.data.sample(frac=1, random_state=0))


def _used_columns(study):
    text = f"{study.formula} {study.options} arm z g fold"
    return [name for name in study.data if re.search(rf"\b{name}\b", text)]


@rewriting
def frequency_weights(study):
    if study.feature == "imputed" or study.options.get("id"):
        return None  # refused: each repeat needs imputations, or an id, of its own
    data = study.data.groupby(_used_columns(study), dropna=False, observed=True).size()
    return study.changed(_ROW_COUNTS, {"freq_weights": "n"}, data=data.rename("n").reset_index())


@rewriting
def trials(study):
    if study.response != "case" or study.feature == "imputed" or "freq_weights" in study.options:
        return None
    if study.feature == "robust":
        return None  # a row is the independent unit, so that its trials may be overdispersed
    names = [name for name in _used_columns(study) if name != "case"]
    data = study.data.groupby(names, dropna=False, observed=True).case.agg(case="sum", n="size")
    exceptions = {
        r"^loo|^(cross_)?validate (.* )?(deviance|se|ratio)": "Trials are predicted together.",
        r"^plot_residuals": "Residuals are those of the rows.",
        r"^anova marginal": "As its method says, it allows for overdispersion among the rows.",
        r"^rsquared|R-squared": "The noise of a share of several trials is less than that of one.",
    }
    if study.feature in ("spline", "smooth"):
        exceptions |= _KNOTS
    response = "cbind(case, n - case)"
    return study.changed(_ROW_COUNTS | exceptions, data=data.reset_index(), response=response)


def _split_anywhere(study, **options):
    if study.family != "cox" or study.build or "freq_weights" in study.options:
        return None
    # People who are followed for longer, or who have the drug, get more rows.
    rng, data = np.random.default_rng(0), study.data
    cuts = rng.uniform(0, 2, (len(data), 4)) * study.day
    cuts[(data.arm == study.arms[0]).to_numpy(), 1:] = 0
    exceptions = dict(_ROW_COUNTS)
    exceptions[r"^plot_residuals"] = "Residuals are those of the rows."
    if study.feature in ("spline", "smooth"):
        exceptions |= _KNOTS
    if study.feature == "robust":
        exceptions[r"No\. Clusters"] = "A person's rows are a cluster, and those are counted."
    if study.feature == "late entry" and not options:
        exceptions["unknown_people"] = "It warns that a late row may be a new person's."
    response = "Surv(start, time, event)"
    return study.changed(exceptions, options, data=split(data, cuts), response=response)


@rewriting
def follow_up_split(study):
    return None if study.feature in ("imputed", "robust") else _split_anywhere(study)


@rewriting
def follow_up_split_with_id(study):
    return _split_anywhere(study, id="person")


def _recoded(study, arms, convert=lambda column: column):
    def change(data):
        return data.assign(arm=convert(data.arm.map(dict(zip(study.arms, arms, strict=True)))))

    exceptions = {}
    if arms == (1, 2):
        exceptions[_COEFFICIENTS + ".*Intercept|thresholds|^(predict linear|contrast|to_arviz)"] = (
            "arm = 0 is new."
        )
        if "arm *" in study.terms:
            exceptions |= _AS_COX_ZPH
            exceptions[_COEFFICIENTS] = "Its partner's coefficient is that at arm = 0."
    return _in_both(study, change, arms=arms, exceptions=exceptions)


@rewriting
def arm_as_1_and_2(study):
    return _recoded(study, (1, 2))


@rewriting
def arm_as_booleans(study):
    return _recoded(study, (False, True))


@rewriting
def arm_as_text(study):
    return _recoded(study, ("control", "drug"))


@rewriting
def arm_as_ordered_factor(study):
    arms = ("placebo", "drug")
    return _recoded(study, arms, lambda column: pd.Categorical(column, arms, ordered=True))


@rewriting
def other_units(study):
    def change(data):
        return data.assign(z=100 * data.z + 5000, time=365 * data.time, start=365 * data.start)

    exceptions = {
        _COEFFICIENTS: "A coefficient is per unit, and an intercept is at the origin.",
        r"table z, per unit|table .*time$|^report": "So are a slope and person-time.",
        r"plot_effects .*x$|plot_survival .*(x$|text)|plot_residuals": "Axes are in the units.",
        r"^predict linear": "With thresholds, it is measured from the origin.",
    }
    if study.feature == "slopes":
        exceptions["random|site|^plot_trace"] = "So are a random slope and intercept."
    return _in_both(study, change, day=365.0 * study.day, exceptions=exceptions | _AS_COX_ZPH)


@rewriting
def other_scale_of_weights(study):
    if "sampling_weights" not in study.options:
        return None
    return study.changed(data=study.data.assign(years=1000 * study.data.years))


@rewriting
def other_reference(study):
    if study.feature in _NO_PRIOR or "g" not in study.terms.split():
        return None

    def change(data):
        return data.assign(g=pd.Categorical(data.g, ["c", "a", "b"]))

    exceptions = {
        _COEFFICIENTS
        + "|^anova coef|^table g .*(estimate|interval)|^plot_effects": "These are comparisons "
        "with the reference level.",
        r"^predict linear": "With thresholds, it is measured from the reference level.",
    }
    return _in_both(study, change, exceptions=exceptions)


@rewriting
def nested(study):
    if study.feature in _NO_PRIOR or "arm * g" not in study.terms:
        return None
    exceptions = {
        _COEFFICIENTS: "Each level has its own coefficient of arm.",
        r"^(anova|group_|summary groups|missing_inf|proportional_h|cross_validate frequency)"
        r"|^table (arm|Inter).*p-value|groups$|^plot_(effects|residuals)": "There are other terms.",
    }
    return study.changed(exceptions, terms=study.terms.replace("arm * g", "g / arm"))


@rewriting
def arrays(study):
    is_simple = study.feature in ("plain", "weights", "dropped", "imputed")
    if not is_simple or study.family == "matched" or study.arms != (0, 1) or study.build:
        return None
    if "(" in study.response and study.response != "Surv(time, event)":
        return None

    def build(study, options):
        data, columns = study.data, ["time", "event"] if study.family == "cox" else study.response
        given = {key: data[options[key]] for key in ("weights", "freq_weights") if key in options}
        options = options | given | ({"family": "cox"} if study.family == "cox" else {})
        return gs.GroupShrink(data[columns], data[study.terms.split(" + ")], **options)

    return study.changed(build=build)


def _through(study, convert):
    if study.build:
        return None

    def build(study, options):
        return gs.GroupShrink.from_formula(study.formula, convert(study.data), **options)

    return study.changed(data=study.data.reset_index(drop=True), build=build)


@rewriting
def polars_frame(study):
    def convert(data):
        frame = pl.from_pandas(data)
        # polars keeps the order of levels only in an Enum.
        factors = data.select_dtypes("category")
        return frame.cast({n: pl.Enum(list(factors[n].cat.categories)) for n in factors})

    return _through(study, convert)


@rewriting
def stata_file(study):
    """Stata keeps numbers in single precision, and pandas reads its factors as ordered."""

    def convert(data):
        data = data.astype({name: "category" for name in ("g", "period") if name in data})
        data = data.astype(dict.fromkeys(data.select_dtypes(float), "float32"))
        data.rename(columns="v_{}".format).to_stata(file := io.BytesIO(), write_index=False)
        return pd.read_stata(io.BytesIO(file.getvalue())).rename(columns=lambda name: name[2:])

    return _through(study, convert)


def _reopened(res, remove_data):
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder, "fit"), remove_data=remove_data)
        return gs.load(Path(folder, "fit"))


@rewriting
def saved_and_loaded(study):
    return None if study.after else study.changed(after=lambda res: _reopened(res, False))


@rewriting
def saved_without_rows(study):
    exceptions = {
        "^refused": "What needs the rows is refused.",
        "^select (params|summary|predict|get_prediction|tvalues|pvalues|conf_int|refine"
        "|combined)": "As it warns, a selection that no criterion makes by default is approximate.",
        "plot_effects": "The plot does not know where the data lie.",
    }
    if "arm *" in study.terms:
        exceptions[r"table.*(estimate|interval)"] = "An average needs the rows."
    return study.changed(exceptions, after=lambda res: _reopened(res, True))


@rewriting
def imputed_with_nothing_missing(study):
    if "partly" in study.terms:
        return None
    return study.changed(options={"missing": "impute"})
