import csv
import io
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from effects.test_effects import TRIAL, reloaded
from helpers import DATA, model, quick
from hypothesis import given
from hypothesis import strategies as st

import groupshrink as gs
from groupshrink.estimates.random_effects import sd_draws
from groupshrink.report.formats.summary_classes import estimate_cells

pytestmark = pytest.mark.filterwarnings(
    "ignore:There is no estimate of", "ignore:There are no tests"
)


def cells(table):
    header, *rows = table.tables[0].data
    labels = [re.sub(r" \[\w+\]", "", row[0]).strip() for row in rows]
    return pd.DataFrame(rows, labels, header)


def assert_shows(text, value):
    assert float(text) == pytest.approx(value, abs=0.51 * 10.0 ** -len(text.partition(".")[2]))


def assert_row(row, mean, lower, upper):
    estimate, interval = row[:"95% CrI"].iloc[-2:]
    for text, value in zip(
        [estimate, *interval[1:-1].split(", ")], [mean, lower, upper], strict=True
    ):
        assert_shows(text, value)


def test_rows_of_a_linear_model():
    right = "arm * base + relevel(stage, 'b') + noise + I(time / 10)"
    res = quick(model(f"y ~ {right}", TRIAL, unpenalized=["arm", "base"]))
    labels = {"arm": "Treatment", "arm=drug": "Drug X", "wait": "Not in this model"}
    table = res.table(labels, selection=True)
    rows, low, high = cells(table), *TRIAL.base.quantile([0.25, 0.75])
    assert rows.loc[["control", "b"], "Difference"].tolist() == ["reference"] * 2
    assert rows.loc[list("abc"), "N"].astype(int).tolist() == TRIAL.groupby("stage").size().tolist()
    ends = ["mean", "lower", "upper"]
    assert_row(rows.loc["Drug X"], *res.effect("arm")[ends].iloc[0])
    assert_row(rows.loc["a"], *res.effect("stage")[ends].iloc[0])
    assert_row(rows.loc[f"base, {high:.1f} vs {low:.1f}"], *res.effect("base")[ends].iloc[0])
    for label, name in ("noise, per unit", "noise"), ("time, per 10 units", "I(time / 10)"):
        assert_row(rows.loc[label], res.params[name], *res.conf_int().loc[name])
        assert_shows(rows.loc[label, "p-value"], res.anova()["pvalue"][name])
    assert rows.loc["Treatment", "Selected"] == "unpenalised"
    assert rows.loc["Treatment by base"].tolist()[1:] == ["", "", "", "<0.001", "yes", ""]
    assert repr(table) == table.as_text() and "Drug X" in table._repr_html_()
    with pytest.raises(ValueError, match="Did you mean 'noise'"):
        res.table({"nois": "Noise"})


@pytest.mark.parametrize(
    ("response", "family", "ratio", "events"),
    [
        ("sick", "binomial", "Odds ratio", "sick"),
        ("count", "poisson", "Rate ratio", "count"),
        ("Surv(wait, sick)", "cox", "Hazard ratio", "sick"),
    ],
)
def test_ratios_with_weights_selection_and_saving(response, family, ratio, events, tmp_path):
    formula = f"{response} ~ arm * base + noise"
    res = quick(model(formula, TRIAL, family=family, freq_weights="repeats"))
    drug, center = TRIAL.query("arm == 'drug'"), np.average(TRIAL.base, weights=TRIAL.repeats)
    for each in res, res.select():
        row = cells(each.table()).loc["drug"]
        logarithm = each.params["arm[T.drug]"] + center * each.params["arm[T.drug]:base"]
        assert_shows(row[ratio], np.exp(logarithm))
        assert [row["N"], row["Events"]] == [
            f"{drug.repeats.sum()}",
            f"{drug.repeats @ drug[events]:,}",
        ]
    assert "adjusted for the other variables shown" in res.table().as_csv()
    with pytest.warns(gs.InterpretationWarning, match="no estimate of .* remove_data=True"):
        whole, bare = cells(res.table()), reloaded(res, tmp_path).table()
    assert cells(bare).loc["noise, per unit"].equals(whole.loc["noise, per unit"])
    assert cells(bare).loc["drug", ratio] == "" and "No single estimate" in bare.as_csv()


def test_smooths_are_put_in_words():
    data = TRIAL.assign(y=TRIAL.y + 8 * np.sin(3 * TRIAL.time))
    res = quick(model("y ~ arm + s(time) + s(base) + s(noise)", data))
    selection = res.select("fdr", q=0.001)
    rows = cells(selection.table())
    shapes = [label for label in rows.index if label.startswith("shape")]
    assert shapes == ["shape: curved", "shape: straight", "shape: no effect found"]
    assert "basis" not in selection.table().as_text()
    assert rows.filter(like="noise", axis=0)["Difference"].item() == "not selected"


def test_random_effects_groups_and_expressions():
    formula = "y ~ arm + base + I(noise / time) + (1 | site)"
    res = quick(model(formula, TRIAL, groups={"both": ["arm", "base"]}))
    table, name = res.table({"site": "Clinic"}, selection=True), "I(noise / time)"
    assert_row(cells(table).loc[f"{name}, per unit"], res.params[name], *res.conf_int().loc[name])
    assert cells(table).loc["both", ["p-value", "Selected"]].tolist() == ["<0.001", "yes"]
    label, levels, sd, _ = table.tables[1].data[1]
    assert (label, levels) == ("Clinic: Intercept", "12")
    assert "N counts observations." in table.as_csv()
    assert_shows(sd, res.random_sd["mean"].item())


def test_a_curve_in_none_of_the_groups_stays_whole():
    with pytest.warns(UserWarning, match=r"k is reduced .* The term is s\(site, k=20\)"):
        res = quick(model("y ~ arm + base + s(site, k=20)", TRIAL, groups={"A": ["arm", "base"]}))
    assert res.anova()["df"].to_dict() == {"A": 2, "s(site, k=20)": 10, "site": 1}
    assert "[0]" not in res.summary().as_csv()


def test_a_random_slope_gets_the_populations_interval():
    data = TRIAL.assign(week=np.arange(len(TRIAL)) % 8)
    data["y"] += np.random.default_rng(3).normal(0, 5, 12)[data.site] * data.week
    res = quick(model("y ~ base + s(week, k=4) + (week | site)", data))
    expected = res.effect("week", population=True)[["mean", "lower", "upper"]].iloc[0]
    assert_row(cells(table := res.table()).loc["week, 5 vs 2"], *expected)
    label, correlation, _ = table.tables[2].data[1]
    assert label == "site: Intercept with week"
    assert abs(float(correlation) - float(res.summary().tables[-1].data[-1][1])) < 0.051
    ax = res.plot_effects("week").axes[0]
    band = ax.collections[1].get_paths()[0].vertices
    sd = res.effect("week", [3.5, 7], population=True)["sd"].item()
    assert np.ptp(band[band[:, 0] == 7, 1]) > 3 * sd and "typical site" in ax.get_title()


def test_no_digit_is_added_to_tell_an_end_from_no_effect():
    assert estimate_cells(np.log([2.713, 1.002, 7.6]), True)["interval"] == "(1.00, 7.60)"
    assert estimate_cells(np.log([10.4, 5.503, 20.2]), True)["interval"] == "(5.5, 20)"
    assert estimate_cells([2.713, -0.002, 7.6])["interval"] == "(0.0, 7.6)"


def test_a_surface_is_not_passed_off_as_an_interaction():
    table = quick(model("y ~ te(cr(base, df=3), cr(time, df=3))", TRIAL)).table()
    assert len(cells(table)) == 4 and "includes main effects" in table.as_csv()


@pytest.mark.parametrize("name", ["formula", "arrays", "no_data"])
def test_format_1(name):
    res = gs.load(DATA / f"format1_{name}.gsfit", functions={"dose": np.sqrt})
    rows = cells(res.table())
    assert rows["95% CrI"].str.startswith("(").any()
    assert ("p-value" in rows) == (name != "no_data")


@given(st.floats(-12, 12), st.floats(-7, 1), st.booleans(), st.integers(-12, 12))
def test_precision_follows_the_interval(center, log_width, ratio, power):
    values = (center + 10**log_width * np.array([0, -0.5, 0.5])) * (1 if ratio else 10.0**power)
    shown = estimate_cells(values, ratio)
    read = [float(each) for each in [shown["estimate"], *shown["interval"][1:-1].split(", ")]]
    exact = np.exp(values) if ratio else values
    np.testing.assert_allclose(read, exact, rtol=0, atol=0.051 * np.ptp(exact))
    assert not ratio or np.allclose(read, exact, rtol=0.051, atol=0)


@pytest.fixture(scope="module")
def awkward_table():
    levels = [
        f"@level <b>{j}</b> & 5% of $x_{{1}} in a district with a long name" for j in range(60)
    ]
    data = TRIAL.assign(place=np.resize(levels, len(TRIAL)), repeats=100)
    with pytest.warns(UserWarning, match="spoilt cell"):
        fitted = model(
            "sick ~ place + base",
            data,
            family="binomial",
            freq_weights="repeats",
            unpenalized="base",
        )
    with pytest.warns(UserWarning, match="separated"):
        res = quick(fitted)
    with pytest.warns(UserWarning, match="separated|spoilt cell"):
        return res.table({"base": r"=\input{x} <script>"})


def test_text_stays_text_and_nothing_is_cut(awkward_table):
    assert "<b>" not in awkward_table.as_html() and "<script>" not in awkward_table.as_html()
    assert r"\input{" not in awkward_table.as_latex()
    written = [cell for row in csv.reader(io.StringIO(awkward_table.as_csv())) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in written)
    for export in ("text", "html", "latex", "csv"):
        text = getattr(awkward_table, f"as_{export}")()
        assert text.count("@level") == 60


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_an_article(awkward_table, tmp_path):
    document = (
        rf"\documentclass{{article}}\begin{{document}}{awkward_table.as_latex()}\end{{document}}"
    )
    (tmp_path / "table.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "table.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log


def test_labels_that_would_mislead_without_more_words():
    rows = cells(table := quick(model("y ~ 0 + stage + I(time > 2) + log(repeats)", TRIAL)).table())
    assert {"I(time > 2)", "repeats", "1", "4"} <= set(rows.index)
    assert "against zero" in table.as_csv()


def footnote_lines(table):
    return re.split(r"\n=+\n", table.as_text())[-1].split("\n")


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(wait, sick) ~ arm * base + s(time) + log(repeats) + strata(stage)", {}),
        ("sick ~ arm * noise + s(base) + (noise | site)", {"family": "binomial"}),
        (
            "count ~ 0 + stage + arm * time + pmax(noise - 1, 0) * base + offset(log(time))",
            {"family": "poisson", "subset": "site != 3 and base > 100"},
        ),
    ],
)
@pytest.mark.long
def test_every_mark_has_its_footnote_and_none_has_code(formula, options):
    data = TRIAL.assign(base=TRIAL.base.mask(TRIAL.index < 3))
    with warnings.catch_warnings(action="ignore"):
        table = quick(model(formula, data, **options)).table()
    lines = footnote_lines(table)
    assert not re.search(r"\w\(|\w=|_", " ".join(lines))
    marks = set(re.findall(r"\[\w\]", " ".join(row[0] for row in table.tables[0].data)))
    assert marks and marks <= set(re.findall(r"\[\w\]", " ".join(lines)))


@pytest.mark.parametrize(
    ("formula", "family", "time"),
    [
        ("count ~ arm + offset(log(time))", "poisson", TRIAL.time),
        ("Surv(wait, sick) ~ arm", "cox", TRIAL.wait),
        ("Surv(time, time + wait, sick) ~ arm", "cox", TRIAL.wait),
    ],
)
def test_person_time(formula, family, time, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        res = quick(model(formula, TRIAL, family=family, freq_weights="repeats"))
    expected = (time * TRIAL.repeats).groupby(TRIAL.arm).sum()
    for each in res, reloaded(res, tmp_path):
        shown = cells(each.table()).loc[expected.index, "Person-time"].str.replace(",", "")
        np.testing.assert_allclose(shown.astype(float), expected, atol=0.51)


def test_a_smooth_has_one_p_value():
    """With nothing penalised, it is the F test of the line and the curve together."""
    data = TRIAL.assign(y=TRIAL.noise + 0.12 * np.sin(2 * TRIAL.time))
    built = model("y ~ arm + s(time, k=5)", data, unpenalized=["arm", "time", "s(time, k=5)"])
    whole, without = (sm.OLS(built.endog, X).fit() for X in (built.exog, built.exog[:, :2]))
    rows = cells(quick(built).table())["p-value"]
    assert (rows != "").sum() == 2
    assert_shows(rows.filter(like="time, ").item(), whole.compare_f_test(without)[1])


@pytest.mark.parametrize(
    ("options", "factor"), [({}, 1), ({"family": "student", "student_df": 4}, 2)]
)
def test_the_residual_sd(options, factor):
    res = quick(model("y ~ arm + base", TRIAL, **options))
    label, sd, _ = res.table().tables[1].data[1]
    assert label == "Residual"
    assert_shows(sd, np.sqrt(factor * res.draws["sigma2"]).mean())


def test_an_icc_needs_intercepts_alone_and_a_residual_variance():
    data = TRIAL.assign(y=TRIAL.y + 3 * TRIAL.site)
    text = quick(model("y ~ 1 + (1 | site)", data)).table().as_text()
    assert "ICC" in text and "Residual" in text and "p-value" not in text
    assert "ICC" not in quick(model("y ~ noise + (noise | site)", data)).table().as_text()
    binary = quick(model("sick ~ arm + (1 | site)", data, family="binomial"))
    variance = sd_draws(binary._fit)["Intercept | site"] ** 2
    head, (_, icc, _) = binary.table().tables[2].data
    assert head[1] == "Latent ICC"
    assert_shows(icc, np.mean(variance / (variance + np.pi**2 / 3)))
