"""The code in the README, the manual, the docstrings and the vignettes runs."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import joblib
import numpy as np
import pytest
from printed import outdated_lines

import groupshrink as gs
from groupshrink.api.validation import CrossValidation, Validation
from groupshrink.prediction.intervals import Prediction
from groupshrink.sklearn import GroupShrinkClassifier, GroupShrinkRegressor
from groupshrink.survival.curve_intervals import SurvivalPrediction
from groupshrink.validation.loo import LeaveOneOut

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
VIGNETTES = runpy.run_path(ROOT / "vignettes" / "render.py")
MANUAL = runpy.run_path(ROOT / "docs" / "render.py")


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(each, marks=pytest.mark.long) for each in PAGES[1:])],
    ids=lambda page: page.name,
)
def test_pages_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert text.startswith("# ")
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link

    def run(seed):
        return MANUAL["rendered"](text.replace("seed=0", f"seed={seed}"), tmp_path)

    assert outdated_lines(text, run) == [], "run docs/render.py"


@pytest.mark.parametrize(
    ("shown", "is_current"),
    [("N 189, mean 3.01", True), ("N 189, mean 3.30", False), ("N 186, mean 3.00", False),
     ("N 189, median 3.00", False)],
)  # fmt: skip
def test_only_monte_carlo_error_may_move_a_printed_number(shown, is_current):
    def run(seed):
        return f"```text\nN 189, mean {np.random.default_rng(seed).normal(3, 0.02):.2f}\n```"

    assert (outdated_lines(f"```text\n{shown}\n```", run) == []) == is_current


@pytest.mark.long
@pytest.mark.parametrize("name", VIGNETTES["NAMES"])
@pytest.mark.filterwarnings("ignore:The residual variance differs between the levels of .party")
@pytest.mark.filterwarnings("ignore:The fitted risk is over 1")
@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.filterwarnings("ignore:The fraction of missing")
@pytest.mark.filterwarnings("ignore:Left out .* of the sets")
@pytest.mark.filterwarnings("ignore:Some estimates are large partly")
@pytest.mark.filterwarnings("ignore:The hazards are clearly not proportional for log1p.er")
def test_vignettes_run_and_their_pages_are_current(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GROUPSHRINK_QUICK", "1")
    with joblib.parallel_config(backend="sequential"):
        VIGNETTES["render"](name, tmp_path)
    pages = (tmp_path / f"{name}.md", ROOT / "vignettes" / "pages" / f"{name}.md")
    new, kept = (re.sub(r"```text\n.*?```\s*", "", p.read_text("utf-8"), flags=re.S) for p in pages)
    assert new == kept, "run vignettes/render.py"
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", kept):
        assert (pages[1].parent / link).exists(), link


def test_every_vignette_is_rendered_and_listed():
    scripts = {path.stem for path in ROOT.glob("vignettes/*.py")} - {"render"}
    listed = re.findall(r"vignettes/pages/(\w+)\.md", (ROOT / "README.md").read_text("utf-8"))
    assert scripts == set(VIGNETTES["NAMES"]) == set(listed)


def test_the_sleep_vignette_quotes_what_lme4_printed():
    script = (ROOT / "vignettes" / "sleep.py").read_text("utf-8")
    printed = " ".join((ROOT / "vignettes" / "reference.txt").read_text("utf-8").split())
    rows = re.findall(r"\[([\d.]+), ([\d.]+), ([\d.]+)\]", script)
    assert len(rows) == 4
    assert all(" ".join(row) in printed for row in rows)


PUBLIC = [
    gs.GroupShrink,
    gs.GroupShrinkResults,
    gs.Selection,
    Validation,
    CrossValidation,
    GroupShrinkRegressor,
    GroupShrinkClassifier,
]
METHODS = {
    member.__qualname__: member
    for public in PUBLIC
    for name, member in inspect.getmembers(public, inspect.isroutine)
    if not name.startswith("_") and (member.__module__ or "").startswith("groupshrink")
}
OTHERS = [gs.GroupShrink, gs.load, gs.gene_sets, gs.compare]
OTHERS += [Prediction.sample, Prediction.summary_frame]
OTHERS += [SurvivalPrediction.summary_frame, LeaveOneOut.compare]


@pytest.mark.long
@pytest.mark.parametrize("member", [*METHODS.values(), *OTHERS], ids=lambda e: e.__qualname__)
def test_every_public_method_has_an_example_that_runs(member, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(member), {}, "example", None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted > failed == 0


@pytest.mark.parametrize("public", PUBLIC[:3])
def test_every_public_name_is_documented(public):
    for name, member in inspect.getmembers(public):
        assert name.startswith("_") or inspect.getdoc(member), name
