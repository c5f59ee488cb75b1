"""A program written against a release works in every later one."""

from api.interface import interface
from helpers import read_json


def test_released_names_and_arguments_are_kept():
    now = interface()
    for name, released in read_json("interface.json").items():
        assert name in now, name
        if released is None:
            continue
        positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert [each[0] for each in now[name][: len(positional)]] == [e[0] for e in positional]
        current = {each[0]: each for each in now[name]}
        for argument, kind, default in released:
            assert current.pop(argument)[1:] == [kind, default], (name, argument)
        assert not any("_empty" in default for _, _, default in current.values()), name
