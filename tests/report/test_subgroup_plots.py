import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from effects.test_effects import TRIAL, reloaded
from helpers import model, quick
from matplotlib.figure import Figure

import groupshrink as gs
from groupshrink.report.formats.summary_classes import p_value

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")


def texts(figure):
    return [each.get_text() for each in figure.axes[0].texts]


def points(figure):
    return [each.get_xdata()[0] for each in figure.axes[0].lines if len(each.get_xdata()) == 1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("response", "family", "kind"),
    [
        ("y", "gaussian", "difference"),
        ("sick", "binomial", "odds_ratio"),
        ("count", "poisson", "ratio"),
        ("Surv(wait, sick)", "cox", "ratio"),
    ],
)
def test_points_tests_and_absent_interactions(response, family, kind, tmp_path):
    res = quick(model(f"{response} ~ arm * stage + base + (1 | site)", TRIAL, family=family))
    for each in res, reloaded(res, tmp_path, remove_data=False).select(size=4):
        figure = each.plot_subgroups("arm", ["stage", "base"])
        effects = [
            each.effect("arm", by=by, kind=kind, population=True) for by in (None, "stage", "base")
        ]
        np.testing.assert_allclose(points(figure), np.concatenate([e["mean"] for e in effects]))
        assert p_value(res.anova()["pvalue"]["arm:stage"]) in texts(figure)
        assert texts(figure).count("no interaction in the model") == 1
        assert (figure.axes[0].get_xscale() == "log") == (kind != "difference")


def test_counts_labels_and_refusals(tmp_path):
    res = quick(
        model("sick ~ arm * stage + base", TRIAL, family="binomial", freq_weights="repeats")
    )
    figure = res.plot_subgroups("arm", "stage", labels={"stage=a": "$early", "arm=drug": "X"})
    rows = TRIAL.query("stage == 'a' and arm == 'drug'")
    assert f"{rows.repeats @ rows.sick}/{rows.repeats.sum()}" in texts(figure)
    assert "$early" in [each.get_text().strip() for each in figure.axes[0].get_yticklabels()]
    figure.savefig(tmp_path / "plot.png")
    assert any(
        "not selected" in e for e in texts(res.select(size=1).plot_subgroups("arm", "stage"))
    )
    assert len(points(res.plot_subgroups("stage", "arm", ax=Figure().add_subplot()))) == 6
    for by, message in (None, "by must name"), ("arm", "is the variable"), ("noise2", "noise2"):
        with pytest.raises(ValueError, match=message):
            res.plot_subgroups("arm", by)
    with pytest.raises(ValueError, match="remove_data=True"):
        reloaded(res, tmp_path).plot_subgroups("arm", "stage")


def _pvalues_and_words(figure):
    texts = [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]
    pvalues = [float(each) for each in texts if re.fullmatch(r"[01]\.\d{3}", each)]
    return pvalues, " ".join(" ".join(texts).split())


@pytest.mark.parametrize("terms", ["g * smoke", "g / smoke", "smoke / g", "g:smoke"])
def test_the_pvalue_is_the_f_test_of_the_interaction_however_it_is_written(births, terms):
    births = births.assign(g=births.race, smoke=births.smoke.astype("category"))
    expected = sm.stats.anova_lm(smf.ols("bwt ~ g * smoke", births).fit()).iloc[2]["PR(>F)"]
    res = gs.GroupShrink.from_formula(f"bwt ~ {terms}", births, unpenalized=[terms]).fit(
        100, seed=0
    )
    assert _pvalues_and_words(res.plot_subgroups("smoke", "g"))[0] == [round(expected, 3)]


def test_a_pvalue_on_another_scale_than_the_estimates_says_so(births):
    res = gs.GroupShrink.from_formula("low ~ smoke * race", births, family="binomial").fit(
        100, seed=0
    )
    assert "for odds ratios" not in _pvalues_and_words(res.plot_subgroups("smoke", "race"))[1]
    words = _pvalues_and_words(res.plot_subgroups("smoke", "race", kind="difference"))[1]
    assert "p-value, for odds ratios" in words
