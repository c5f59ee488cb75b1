"""Lists the public names and their arguments. Run at a release, it writes what later ones keep.

python tests/api/interface.py > tests/data/interface_0.5.json
"""

import inspect
import json
import warnings

import groupshrink as gs
from groupshrink.report.formats.paper_table import PaperTable


def arguments(member):
    if not callable(member):
        return None
    found = inspect.signature(member).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in found]


def interface():
    model = gs.GroupShrink.from_formula("bwt ~ lwt + ui", gs.datasets.load_birthwt())
    with warnings.catch_warnings(action="ignore"):
        res = model.fit(100, 10, seed=0)
        owners = {
            "model": model,
            "results": res,
            "selection": res.select(),
            "prediction": res.get_prediction(),
            "loo": res.loo(),
            "external validation": res.validate(gs.datasets.load_birthwt()),
            "validation": model.cross_validate(2, draws=10, warmup=0, seed=0),
        }
    names = {f"gs.{name}": None for name in gs.__all__}
    for name in "GroupShrink", "load", "compare", "gene_sets":
        names[f"gs.{name}"] = arguments(getattr(gs, name))
    names |= {f"datasets.{n}": arguments(getattr(gs.datasets, n)) for n in gs.datasets.__all__}
    for name in "as_text", "as_html", "as_latex", "as_csv", "to_docx", "to_frame":
        names[f"table.{name}"] = arguments(getattr(PaperTable, name))
    for label, owner in owners.items():
        for name in dir(owner):
            if not name.startswith("_"):
                names[f"{label}.{name}"] = arguments(getattr(type(owner), name, None))
    return names


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
