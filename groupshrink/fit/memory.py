"""Refuses, before it starts, a fit that would not fit in memory."""

from groupshrink.fit.model import Model
from groupshrink.sampler.chains import Run
from groupshrink.support.resources import check_memory


def check_size(model: Model, run: Run) -> None:
    """Count the draws, the copies of the design, and each chain's working matrices."""
    rows, columns = model.training("fit").X.shape
    draws, rank = run.chains * run.draws, min(rows, columns)
    effects = sum(len(each.levels) * len(each.columns) for each in model.layout.random)
    values = draws * (columns + 2 * rank + 4) + columns * (rows + rank * (6 + run.chains))
    if any(model.encoder.margins()):  # the residual columns, and their coefficients' draws
        values += columns * (rows + 2 * draws)
    if not model.is_normal:
        values += rows * (5 * columns + 30 * run.chains) + _random_values(model, run)
    check_memory(
        8.0 * values,
        f"Fitting {columns + effects:,} coefficients to {rows:,} rows with {draws:,} draws",
        "Use fewer draws or chains, fewer terms or random slopes, or a subset of the rows.",
    )


def _random_values(model: Model, run: Run) -> int:
    """Count the numbers that the random effects need."""
    rows, columns = model.training("fit").X.shape
    draws, total, sizes = run.chains * run.draws, 0, []
    for term in model.layout.random:
        width = len(term.columns)
        sizes.append(effects := len(term.levels) * width)
        total += draws * (effects + 4 * width**2) + 6 * rows * width
        # Each chain holds each level's information, and its coupling to the coefficients.
        total += 4 * (run.chains + 1) * effects * (width + columns)
        if columns > rows:  # the algebra of wide designs takes the effects as dense columns
            total += 4 * run.chains * rows * effects
    if sizes:
        # Crossed factors fill in all but the largest one's equations.
        total += 2 * (sum(sizes) - max(sizes)) ** 2 + 10 * min(rows + sum(sizes), columns) * columns
    return total
