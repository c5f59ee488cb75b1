"""The HTML report, and its methods paragraphs."""

import html
import re

import pytest
from helpers import model, quick

from groupshrink.report import page
from groupshrink.report.prose.methods import methods

SHORT = {"draws": 20, "warmup": 10, "chains": 1, "seed": 0, "n_jobs": 1}


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Writes a report and reads its words. Other tests render the figures, which is slow."""
    monkeypatch.setattr(page, "_figure", lambda figure, caption: f"<img> {caption}")

    def write(res, **options):
        res.report(tmp_path / "page.html", **options)
        return html.unescape((tmp_path / "page.html").read_text("utf-8"))

    return write


def described(selection):
    return " ".join(methods(selection._sparse))


@pytest.mark.sampled(2)
@pytest.mark.long
def test_every_family_reports_without_its_data(fitted, family, written):
    res = fitted(family)
    text = written(fitted(family, bare=True), selection=res.select("fdr", q=0.2))
    assert "Selected by fdr at q=0.2" in text
    assert "false discovery rate of 0.2" in text
    assert "Dropped 3 rows with missing values, in 'x' (3)." in text
    assert "no residuals to check" in text
    assert ("The random effects of site" in text) == bool(res.random_effects)


def test_the_methods_claim_only_what_was_done(fitted, family):
    text = described(fitted(family).select())
    claims = {
        "normal slab of standard deviation 2.5": family not in ("gaussian", "student"),
        "Flat priors were used for arm": family == "gaussian",
        "We did not penalise z": family == "binomial",
        "t distribution with 4 degrees": family == "student",
        "taken as precisions": family == "student",
        "residuals on its lower-order terms": family == "student",
        "natural cubic spline": family == "gaussian",
        "correlations uniform": family == "gaussian",
        "Huang, A.": family in ("gaussian", "trials"),
        "(mmlu)": family == "gaussian",
        "logistic regression": family in ("binomial", "trials"),
        "Efron": family == "cox",
        "intercept had a flat prior": family != "cox",
        "Benjamini": False,
    }
    assert {claim: claim in text for claim in claims} == claims
    for author, year in re.findall(r"[(;] ?([A-Z]\w+)[^();]*, (\d{4})", text):
        assert re.search(rf"{author}, [^(]*\({year}\)", text)


@pytest.mark.long
def test_the_methods_follow_the_selection(birth_fit, many_groups_fit):
    assert "(bic) and Yuan and Lin's degrees" in described(birth_fit.select("bic", "yuan-lin"))
    assert "number fixed at 2" in described(birth_fit.select(size=2))
    assert "90% interval of excess error" in described(birth_fit.select("excerr"))
    assert "Coefficients within an earlier selection" in described(birth_fit.select().refine())
    assert "half-Cauchy(0, 0.0005)" in described(many_groups_fit.select())


def test_a_validation_is_reported(fitted, written):
    res = fitted("binomial")
    validation = res.model.cross_validate(2, repeats=2, **SHORT)
    text = written(res, selection=res.select().refine(), validation=validation)
    assert "each of 2 random folds, dealt 2 times" in text
    assert f">{validation.errors['auc'].iloc[0]:.4f}<" in text
    assert "4 of 4 folds did not converge" in text
    assert "95% CrI" in text
    assert "Share of folds that select each group" in text


def test_another_fits_results_are_refused(frame, tmp_path):
    res, path = quick(model("y ~ x + z", frame)), tmp_path / "page.html"
    with pytest.raises(ValueError, match="selection comes from another fit"):
        res.report(path, quick(res.model, seed=1).select())
    for other in (
        model("y ~ x", frame),
        model("y ~ x + z", frame[1:]),
        model("y ~ x + z", frame, prior="lasso"),
    ):
        with pytest.raises(ValueError, match="validation comes from another model"):
            res.report(path, validation=other.cross_validate(2, **SHORT))
    with pytest.raises(TypeError, match="selection must be a result of select"):
        res.report(path, "bic")
    with pytest.raises(TypeError, match="validation must be a result of"):
        res.report(path, validation=10)
    assert not path.exists()


@pytest.mark.long
def test_fits_of_format_1_report(old_fit, written):
    text = written(old_fit)
    assert "with groupshrink 0.1 and seed" in text
    assert "residuals on its lower-order terms" not in text
