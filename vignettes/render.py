"""Runs the vignettes and writes each as a Markdown page, with its output and figures.

python vignettes/render.py [name ...]
"""

import argparse
import ast
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
NAMES = (
    "birthweight lowweight breastcancer liver sleep additive pathways finemapping "
    "prediction simulation"
).split()


def run_cell(source, namespace):
    """Return what a cell prints and warns of, and the value of its last expression."""
    body, value = ast.parse(source).body, None
    last = body.pop() if isinstance(body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(compile(ast.Module(body, []), "<cell>", "exec"), namespace)
        if last:
            value = eval(compile(ast.Expression(last.value), "<cell>", "eval"), namespace)
    return printed.getvalue().rstrip(), value


def render(name, folder):
    path = HERE / f"{name}.py"
    pieces = re.split(r"^# %%(.*)\n", path.read_text("utf-8"), flags=re.MULTILINE)
    page, namespace, figures = [], {"__name__": "__main__", "__file__": str(path)}, 0
    for marker, source in zip(pieces[1::2], pieces[2::2], strict=True):
        if "[markdown]" in marker:
            page.append(re.sub(r"^# ?", "", source.strip(), flags=re.MULTILINE))
            continue
        printed, value = run_cell(source, namespace)
        page.append(f"```python\n{source.strip()}\n```")
        if printed:
            page.append(f"```text\n{printed}\n```")
        if isinstance(value, Figure):
            figures += 1
            value.savefig(folder / f"{name}_{figures}.png", dpi=110)
            page.append(f"![The figure that the code above draws]({name}_{figures}.png)")
    page.append(f"---\nMade from [{name}.py](../{name}.py) by `python vignettes/render.py {name}`.")
    (folder / f"{name}.md").write_text("\n\n".join(page) + "\n", "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--into", type=Path, default=HERE / "pages")
    options = parser.parse_args()
    folder = options.into.resolve()
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in options.names:
            render(name, folder)
