"""A file that someone has edited is refused, or is harmless."""

import copy
import io
import json
import random
import tracemalloc
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick

import groupshrink as gs

FORMULA = "y ~ ns(x, 2):h + poly(z, 2) + C(g, Sum) + I(x - x.mean()):z.clip(0) + t.dt.hour"
FORMULA += " + cut(z, c(-Inf, 0, Inf)) + offset(k / 9)"


class Saved:
    """A saved fit, taken apart."""

    def __init__(self, res, path):
        res.save(path)
        with zipfile.ZipFile(path) as file:
            self.members = {name: file.read(name) for name in file.namelist()}
        self.path, self.manifest = path, json.loads(self.members.pop("manifest.json"))

    def load(self, manifest=None):
        with zipfile.ZipFile(self.path, "w") as file:
            file.writestr("manifest.json", json.dumps(manifest or self.manifest))
            for name, content in self.members.items():
                file.writestr(name, content)
        return gs.load(self.path)

    def fields(self, record, number=0):
        found = [
            owner[key]["fields"]
            for owner, key in places(self.manifest)
            if isinstance(owner[key], dict) and owner[key].get("record") == record
        ]
        return found[number]


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], (dict, list)):
            yield from places(value[key])


def tagged(kind, *parts):
    return {"type": kind, "parts": list(parts)}


def node(kind, name="", args=(), value=None, learned=None, **keywords):
    fields = {"kind": kind, "name": name, "args": list(args), "value": value, "learned": learned}
    fields["keywords"] = tagged("dict", *map(list, keywords.items()))
    return {"record": "Node", "fields": {**fields, "format1": False}}


def fixed(value):
    return node("constant", value=value)


def call(name, *args, **keywords):
    return node("call", "", [node("function", name), *args], **keywords)


def method(subject, name, *args, **keywords):
    return node("call", "", [node("attribute", name, [subject]), *args], **keywords)


X = node("column", "x")
TEXT = method(X, "astype", node("function", "str"))
HUGE = 10**9


def spread(axis):
    key = [None] * 5
    key[axis] = tagged("slice", None, None, None)
    return call("Subscript", node("attribute", "values", [X]), fixed(tagged("tuple", *key)))


def lengthened(times):
    text = lengthened(times - 1) if times > 1 else TEXT
    return method(node("attribute", "str", [text]), "replace", fixed(""), fixed("a" * 60))


def product(count):
    return call("Mult", spread(count), product(count - 1)) if count else spread(0)


@pytest.fixture
def simple(frame, tmp_path):
    return Saved(quick(model("y ~ sqrt(x)", frame)), tmp_path / "fit.gsfit")


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


NO_SUCH_TREE = {
    "constant as callee": node("call", "", [fixed("print"), X]),
    "column as callee": node("call", "", [X, X]),
    "result as callee": node("call", "", [call("I", X), X]),
    "learned object": node(
        "call", "", [node("function", "I"), X], learned=tagged("dict", ["object", 1])
    ),
    "learned constant": call("Add", X, node("constant", learned=tagged("dict", ["summary", 1]))),
    "method passed on": method(TEXT, "map", node("attribute", "astype", [X])),
    "operator passed on": method(X, "map", node("function", "Mult")),
    "options passed on": method(X, "map", node("function", "np.array"), dtype=fixed("U999999")),
    "record as constant": call("Add", X, fixed(X)),
    "unfolded constants": call("Add", X, call("Mult", fixed("a"), fixed(HUGE))),
    "long range": call("Add", X, fixed(tagged("range", 0, HUGE, 1))),
    "padded text": call("In", TEXT, fixed(["a" * 50_000, *["b"] * 10_000])),
    "unlearned basis": node("transform", "bs", [X]),
    "high degree": node(
        "transform", "poly", [X], learned=tagged("dict", ["raw", True], ["degree", HUGE])
    ),
}
GREEDY_TREE = {
    "repeated text": call("Mult", TEXT, fixed(10**7)),
    "repeated list": call("Mult", call("List", X), fixed(10**8)),
    "repeated by NumPy": call("np.multiply", TEXT, fixed(10**7)),
    "wide text": method(node("attribute", "values", [X]), "astype", fixed("U9999999")),
    "wide items": call("np.array", X, dtype=fixed("(9999999,)f8")),
    "many intervals": call("cut", X, fixed(10**8)),
    "many quantiles": call("pd.qcut", X, q=fixed(10**8)),
    "outer products": product(4),
    "growing text": lengthened(4),
    "many shifts": method(X, "shift", fixed(tagged("range", 1, 90_000, 1))),
}


@pytest.mark.parametrize("name", NO_SUCH_TREE)
def test_a_tree_that_no_formula_gives(simple, name):
    simple.fields("Factor", 1)["node"] = NO_SUCH_TREE[name]
    with pytest.raises(ValueError, match="damaged"):
        simple.load()


@pytest.mark.parametrize("name", GREEDY_TREE)
def test_a_tree_that_would_fill_memory(simple, frame, name, peak):
    simple.fields("Factor", 1)["node"] = GREEDY_TREE[name]
    with pytest.raises(ValueError, match="Cannot evaluate"):
        simple.load().predict(frame)
    assert peak() < 20e6


POWERS = node("transform", "poly", [X], learned=tagged("dict", ["raw", True], ["degree", 999]))
GREEDY_ON_MANY_ROWS = {
    "shifts": method(X, "shift", fixed(tagged("range", 1, 900, 1))),
    "powers": call("Add", POWERS, fixed(0)),
    "one long row": call(
        "np.array",
        call("ifelse", call("Eq", X, fixed(1 + 1 / 9999)), fixed("a" * 20_000), TEXT),
        dtype=node("function", "str"),
    ),
    "many operands": call("len", call("List", *[call("Add", X, fixed(1))] * 900)),
    "long text": call("Add", TEXT, fixed("a" * 20_000)),
    "long branch": call("ifelse", call("Gt", X, fixed(0)), fixed("a" * 20_000), fixed("b")),
}


@pytest.mark.parametrize("name", GREEDY_ON_MANY_ROWS)
def test_no_step_takes_far_more_than_the_rows_asked_for(simple, name, request):
    simple.fields("Factor", 1)["node"] = GREEDY_ON_MANY_ROWS[name]
    res, peak = simple.load(), request.getfixturevalue("peak")
    with pytest.raises(ValueError, match="would take .* MB for 10,000 rows"):
        res.predict({"x": np.linspace(1, 2, 10_000)})
    assert peak() < 25e6


@pytest.mark.parametrize(
    ("record", "number", "field", "value"),
    [
        ("Factor", 1, "node", POWERS),
        ("Factor", 1, "predicts", False),
        ("Factor", 2, "levels", ["a", "b", "z"]),
        ("Bracket", 0, "intercept", False),
        ("Procedure", 0, "averaged_working_model", False),
    ],
)
def test_damage_is_refused_at_once_and_not_at_first_use(
    frame, tmp_path, record, number, field, value
):
    saved = Saved(quick(model("y ~ poly(x, 2) + g + (z | h)", frame)), tmp_path / "fit.gsfit")
    saved.fields(record, number)[field] = value
    with pytest.raises(ValueError, match="truncated or damaged"):
        saved.load()


def test_a_bracket_wider_than_its_effects(frame, tmp_path, request):
    saved = Saved(quick(model("y ~ C(k) + (z | g)", frame)), tmp_path / "fit.gsfit")
    factors = saved.fields("Formula")["factors"]
    saved.fields("Bracket")["terms"] += [tagged("tuple", *range(len(factors), len(factors) + 9))]
    factors += [factors[1]] * 9
    peak = request.getfixturevalue("peak")
    with pytest.raises(ValueError, match="damaged"):
        saved.load().predict(frame)
    assert peak() < 20e6


def test_columns_that_are_left_out_take_little_memory(request):
    rng = np.random.default_rng(0)
    labels = [f"level {j}" for j in range(60)] * 3
    data = pd.DataFrame({"a": labels, "b": labels, "y": rng.normal(size=180)})
    with pytest.warns(UserWarning, match="Left out"):
        res = quick(model("y ~ 0 + a:b", data))
    new, peak = data.sample(9000, replace=True, random_state=0), request.getfixturevalue("peak")
    np.testing.assert_allclose(res.predict(new), res.predict()[new.index])
    assert peak() < 50e6  # all 3,600 cells would take 260 MB


ONE = {"vector": [1.0], "dtype": "float64"}
CODE = {"vector": [0], "dtype": "int64"}


@pytest.mark.parametrize(
    "value",
    [
        tagged("series", 0.0, "float64", tagged("range", 0, 10**8, 1)),
        tagged("series", tagged("range", 0, 10**8, 1), "float64", None),
        tagged("series", ONE, "S999999999", None),
        tagged("index", tagged("range", 0, 10**8, 1), "float64", None),
        tagged("multiindex", [tagged("range", 0, 10**8, 1)]),
        tagged("categorical", CODE, tagged("range", 0, 10**8, 1), False),
        tagged("objects", CODE, tagged("range", 0, 10**8, 1), tagged("tuple", 1)),
        tagged("decimal", "1e999999999"),
        tagged("timestamp", "2020-01-01T00:00:00+00:00", "dateutil/../no/such/zone"),
        {"vector": tagged("range", 0, 10**8, 1), "dtype": "float64"},
        {"array": 0},
        {"array": -1},
    ],
)
def test_a_value_that_claims_more_than_the_file_holds(simple, value, peak):
    simple.fields("Factor", 1)["node"] = call("Add", X, fixed(value))
    with pytest.raises(ValueError, match="damaged"):
        simple.load()
    assert peak() < 5e6


@pytest.mark.parametrize(("descr", "shape"), [("<U0", (10**10,)), ("<f8", (10**10, 0))])
def test_an_array_of_no_bytes(simple, descr, shape):
    buffer = io.BytesIO()
    header = {"descr": descr, "shape": shape, "fortran_order": False}
    np.lib.format.write_array_header_1_0(buffer, header)
    simple.members["arrays/0.npy"] = buffer.getvalue()
    with pytest.raises(ValueError, match="header describes"):
        simple.load()


def test_version_1_has_none_of_the_later_fields(simple):
    with pytest.raises(ValueError, match="has, or lacks, the fields"):
        simple.load({**simple.manifest, "version": 1})


ODD = [None, True, -1, 0, 2, HUGE, 0.5, "", "to_csv", "call", [], {}, tagged("dict"), ONE, X]
ODD += [tagged("range", 0, HUGE, 1), tagged("float", "nan"), tagged("tuple")]


def mutate(manifest, rng):
    everywhere = list(places(manifest))
    (owner, key), (other, other_key) = rng.choice(everywhere), rng.choice(everywhere)
    alike = [each[name] for each, name in everywhere if name == key and each is not owner]
    match rng.randrange(5):
        case 0:
            del owner[key]
        case 1:
            owner[key] = copy.deepcopy(other[other_key])
        case 2 if alike:
            owner[key] = copy.deepcopy(rng.choice(alike))
        case 3 if isinstance(owner, list):
            owner.append(owner[key])
        case _:
            owner[key] = rng.choice(ODD)


@pytest.mark.long
@pytest.mark.parametrize(
    "formula", [FORMULA, "Surv(abs(y), y > 3) ~ s(x) * h + (z | g) + z:strata(k > 2, h)"]
)
@pytest.mark.filterwarnings("ignore:The data are separated")
@pytest.mark.sampled(2)
def test_mutations_are_refused_or_harmless(formula, frame, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    frame["t"] = pd.date_range("2021-03-01", periods=60, freq="7h", tz="Asia/Tokyo")
    saved = Saved(quick(model(formula, frame)), tmp_path / "fit.gsfit")
    rng, text, outcomes = random.Random(0), json.dumps(saved.manifest), []
    mutants = [json.loads(text) for _ in range(100)]
    for manifest in mutants:
        mutate(manifest, rng)
    peak = request.getfixturevalue("peak")
    for manifest in mutants:
        try:
            with warnings.catch_warnings(action="ignore"):
                res = saved.load(manifest)
                assert len(res.predict(frame)) == len(res.resid) == 60
            outcomes.append("harmless")
        except ValueError:
            outcomes.append("refused")
    assert set(outcomes) == {"harmless", "refused"}
    assert peak() < 20e6
    assert list(tmp_path.iterdir()) == [saved.path]


def overwrite(saved, reference, value):
    """Put a value in the first place of a number, a short vector or a stored array."""
    if not isinstance(reference, dict):
        return value
    if "vector" in reference:
        written = value if np.isfinite(value) else tagged("float", str(value))
        return {**reference, "vector": [written, *reference["vector"][1:]]}
    name = f"arrays/{reference['array']}.npy"
    array, stream = np.load(io.BytesIO(saved.members[name])), io.BytesIO()
    array.flat[0] = value
    np.save(stream, array)
    saved.members[name] = stream.getvalue()
    return reference


@pytest.mark.parametrize(
    ("record", "field", "value"),
    [
        ("Posterior", "params", np.nan),
        ("Posterior", "level", np.inf),
        ("Posterior", "level_mean", 10**400),
        ("Posterior", "level_mean", 1e9),
        ("Posterior", "mean", 1e9),
        ("Posterior", "sigma2", -1.0),
        ("Posterior", "tau", np.nan),
        ("Posterior", "variances", -1.0),
        ("Posterior", "explained", 1.5),
        ("RandomDraws", "effects", np.nan),
        ("WorkingModel", "root", np.nan),
        ("WorkingModel", "column_scales", 0.0),
        ("Integrated", "probabilities", 5.0),
        ("Sample", "X", np.nan),
        ("Sample", "y", -1.0),
        ("Sample", "weights", 0.0),
        ("Coding", "matrix", np.inf),
        ("Fit", "warmup", 10**30),
    ],
    ids=lambda each: str(each)[:12],
)
def test_damaged_values_do_not_load(counts_fit, tmp_path, record, field, value):
    saved = Saved(counts_fit, tmp_path / "fit.gsfit")
    saved.load()
    fields = saved.fields(record)
    fields[field] = overwrite(saved, fields[field], value)
    with pytest.raises(ValueError, match="damaged"):
        saved.load()


@pytest.fixture(scope="module")
def counts_fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.poisson(3, 60), "g": list("abc") * 20, "id": np.arange(60) // 6})
    return quick(model("y ~ g + (1 | id)", data, family="negativebinomial"))
