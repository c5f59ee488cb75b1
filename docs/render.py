"""Runs the code in the manual's pages, and writes its output and its figures into them.

python docs/render.py [page.md ...]

A `text` block straight after a block of code is its output. An image after those is the figure
that the code's last line gives.
"""

import contextlib
import re
import runpy
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
run_cell = runpy.run_path(str(ROOT / "vignettes" / "render.py"))["run_cell"]
CELL = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?P<output>\n```text\n.*?^```\n)?"
    r"(?P<image>\n!\[[^]]*\]\((?P<file>[^)]+)\)\n)?",
    re.MULTILINE | re.DOTALL,
)


def rendered(text, folder):
    """Return a page's text with fresh output, and save its figures under `folder`."""
    namespace = {"__name__": "__main__"}

    def fresh(cell):
        printed, value = run_cell(cell["code"], namespace)
        printed = "\n".join(line.rstrip() for line in printed.splitlines())
        if cell["file"]:
            (folder / cell["file"]).parent.mkdir(parents=True, exist_ok=True)
            value.savefig(folder / cell["file"], dpi=110)
        output = f"\n```text\n{printed}\n```\n" if cell["output"] else ""
        return f"```python\n{cell['code']}```\n{output}{cell['image'] or ''}"

    return CELL.sub(fresh, text)


if __name__ == "__main__":
    pages = [Path(each).resolve() for each in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
            page.write_text(rendered(page.read_text("utf-8"), page.parent), "utf-8")
