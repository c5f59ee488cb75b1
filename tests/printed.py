"""Compares printed output by its numbers, within their Monte Carlo error."""

import re
from collections import Counter

import numpy as np

_NUMBER = re.compile(r"-?\d(?:,?\d)*(?:\.\d+)?")
_MOST_RUNS, _ERRORS = 7, 6


def lines(text):
    """Return the numbers of each line of output, under its words and its place among such lines."""
    found, seen = {}, Counter()
    for block in re.findall(r"^```text\n(.*?)^```", text, re.M | re.S):
        for line in block.splitlines():
            words = " ".join(re.findall(r"[^\W\d]+|#", _NUMBER.sub("#", line)))
            if words:
                seen[words] += 1
                found[words, seen[words]] = [e.replace(",", "") for e in _NUMBER.findall(line)]
    return found


def _agrees(shown, runs):
    if not runs:
        return False
    values = np.array(runs, dtype=float)
    last_digit = np.array([10.0 ** -len(each.partition(".")[2]) for each in shown])
    error = values.std(axis=0, ddof=1) if len(runs) > 2 else 0
    distance = np.abs(values.mean(axis=0) - np.array(shown, dtype=float))
    return bool(np.all(distance <= _ERRORS * error + 1.01 * last_digit))


def outdated_lines(text, run):
    """Return the lines of a page that `run(seed)` does not print, and those that it adds.

    Another processor may give other draws. So where the page's own seed does not give its numbers,
    further seeds measure their Monte Carlo error.
    """
    shown, runs = lines(text), []
    wrong = set(shown)
    for seed in range(_MOST_RUNS):
        runs.append(lines(run(seed)))
        wrong = {k for k in wrong if not _agrees(shown[k], [e[k] for e in runs if k in e])}
        added = set.intersection(*map(set, runs)) - set(shown)
        if not wrong and not added:
            break
    return sorted(wrong | added)
