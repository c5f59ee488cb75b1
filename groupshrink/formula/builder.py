"""The way in: from the arguments of `from_formula` to an encoder and a sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from groupshrink.aliases import Array
from groupshrink.design import Sample, check_finite, usable_rows
from groupshrink.formula.compiler import Compiler
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.learning import learn
from groupshrink.formula.parser import read_expression, read_formula
from groupshrink.frames import Table, gaps, subset_mask, take


def _condition(text: str, compiler: Compiler) -> Array:
    """Evaluate a subset written as an expression. A row with a missing value is not in it."""
    factor, count = read_expression(text, compiler), len(compiler.table)
    variables = {name: compiler.variable(name) for name in factor.node.columns()}
    mask = ~gaps((variables[name] for name in factor.required), count)
    known = {name: take(column, mask) for name, column in variables.items()}
    result = factor.compute(known, int(mask.sum()), learning=True)
    if getattr(result, "dtype", None) != np.dtype(bool):
        raise ValueError(f"subset={text!r} must be a condition, such as 'age > 18'.")
    mask[mask] = result
    return mask


def design_from_formula(
    text: str,
    data: Any,
    names: Mapping[str, Any],
    weights: Any,
    offset: Any,
    subset: Any,
    missing: str,
) -> tuple[FormulaEncoder, Sample, int]:
    """Return the encoder, the sample, and the number of rows dropped."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be text such as 'y ~ x + z', not a {type(text).__name__}.")
    table = Table(data)
    compiler = Compiler(table, names)
    formula = read_formula(text, compiler, offset if isinstance(offset, str) else None)
    variables = {
        name: compiler.variable(name)
        for name in dict.fromkeys(name for each in formula.factors for name in each.node.columns())
    }
    weight = np.ones(len(table)) if weights is None else table.numbers(weights, "weights")
    given = offset is not None and not isinstance(offset, str)
    shift = table.numbers(offset, "offset") if given else np.zeros(len(table))
    chosen = _condition(subset, compiler) if isinstance(subset, str) else subset_mask(table, subset)

    required = {name: variables[name] for each in formula.factors for name in each.required}
    rows = usable_rows({**required, "offset=": shift}, weight, chosen, missing, table.index)
    index = table.index[rows]
    check_finite(shift[rows], "offset", index)
    parts, sample = learn(formula, variables, rows, index, weight[rows], shift[rows], missing)
    return FormulaEncoder(*parts), sample, int(chosen.sum()) - len(sample.y)
