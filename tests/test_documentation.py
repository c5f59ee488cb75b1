"""The code in the README, the manual, the docstrings and the vignettes runs."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import joblib
import pytest

import groupshrink as gs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
VIGNETTES = runpy.run_path(ROOT / "vignettes" / "render.py")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    text = page.read_text("utf-8")
    assert text.startswith("# ")
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    if page.name == "README.md":
        printed, shown = capsys.readouterr().out, blocks(page, "text")[0]
        assert re.findall("[a-z]{3,}", printed) == re.findall("[a-z]{3,}", shown)
        # Another processor rounds otherwise, and so gives other draws. An interval's end then
        # moves by about 0.05 of the effect's standard deviation, and a p-value by a tenth.
        for ours, theirs in zip(numbers(printed), numbers(shown), strict=True):
            if abs(theirs) > 10:
                assert ours == pytest.approx(theirs, abs=25)
            else:
                assert ours == pytest.approx(theirs, rel=0.1 if theirs < 1 else 0, abs=0.002)


@pytest.mark.parametrize("name", VIGNETTES["NAMES"])
@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.filterwarnings("ignore:The fraction of missing")
@pytest.mark.filterwarnings("ignore:'fdr' selects nothing")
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


def test_docstring_examples():
    assert doctest.testmod(gs.api.model) == (0, 4)


@pytest.mark.parametrize("public", [gs.GroupShrink, gs.GroupShrinkResults, gs.Selection])
def test_every_public_name_is_documented(public):
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name, member in inspect.getmembers(public):
        if not name.startswith("_"):
            assert inspect.getdoc(member), name
            assert re.search(rf"`(GroupShrink\.)?{name}[`(]", manual), name
