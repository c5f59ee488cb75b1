"""A program written against a release works in every later one."""

import pytest
from api.interface import interface
from helpers import read_json

# These defaults now depend on the model. For a narrow Gaussian one, they are what they were.
LEFT_OPEN = {
    ("gs.GroupShrink", "global_scale"),
    ("model.from_formula", "global_scale"),
    ("results.select", "criterion"),
}


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3", "0.4", "0.5"])
def test_released_names_and_arguments_are_kept(release):
    now = interface()
    for name, released in read_json(f"interface_{release}.json").items():
        assert name in now, name
        if released is None:
            continue
        positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert [each[0] for each in now[name][: len(positional)]] == [e[0] for e in positional]
        current = {each[0]: each for each in now[name]}
        for argument, kind, default in released:
            now_default = "None" if (name, argument) in LEFT_OPEN else default
            assert current.pop(argument)[1:] == [kind, now_default], (name, argument)
        assert not any("_empty" in default for _, _, default in current.values()), name
