"""Regresses a response on its own prediction, for the calibration slope and intercept."""

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.design.usable_rows import is_constant
from groupshrink.families.family import Family
from groupshrink.support.aliases import Array
from groupshrink.support.newton import ascend
from groupshrink.validation.statistics import Score

_MOST_STEPS, _TOLERANCE = 50, 1e-9
_ONE = np.ones(1)


@np.errstate(all="ignore")  # a step too far may overflow, and is then halved
def _last_coefficient(
    family: Family, sample: Sample, X: Array, offset: Array, start: Array
) -> Score:
    """Maximise the likelihood by Fisher's scoring. Under separation there is no maximum."""
    likelihood = family.likelihood(sample)

    def value(at: Array) -> float:
        return float(likelihood.value((offset + X @ at)[None], _ONE[None])[0])

    def influences(at: Array) -> tuple[Array, Array]:
        parts = family.contributions(sample, X, offset + X @ at, _ONE)
        information = parts.information
        if information is None:
            information = parts.roots.T @ (sample.counts[:, None] * parts.roots)
        if not np.isfinite(information).all() or not np.linalg.det(information) > 0:
            return parts.scores, np.full(X.shape, np.nan)
        return parts.scores, parts.scores @ np.linalg.inv(information)

    def direction(at: Array) -> tuple[Array, Array]:
        scores, influence = influences(at)
        return sample.counts @ scores, sample.counts @ influence

    for coefficients, step, _ in ascend(value, direction, start, _MOST_STEPS):
        if np.isnan(step).any():
            break
        # Against the predictor and its residuals, the step is free of the response's units.
        influence = influences(coefficients)[1]
        size = np.abs(offset + X @ coefficients).max() + np.abs(influence).max()
        if np.abs(step).max() <= _TOLERANCE * size:
            return Score(float(coefficients[-1]), influence[:, -1] / sample.sampling_weights)
    return Score.undefined(len(X))


def calibration_slope(family: Family, sample: Sample, linear: Array) -> Score:
    """Return the coefficient of the predictor, less any offset; 1 is ideal."""
    predictor = linear - sample.offset
    if np.ptp(predictor) <= 1e-10 * np.abs(linear).max() or is_constant(predictor):
        return Score.undefined(len(linear))
    centre, scale = predictor.mean(), predictor.std()
    X, start = ((predictor - centre) / scale)[:, None], np.array([scale])
    if family.has_intercept:
        X, start = np.column_stack([np.ones(len(X)), X]), np.append(0, start)
    estimate, influence = _last_coefficient(family, sample, X, sample.offset + centre, start)
    return Score(estimate / scale, influence / scale)


def calibration_intercept(family: Family, sample: Sample, linear: Array) -> Score:
    """Return what must be added to the predictor, with its slope held at 1; 0 is ideal."""
    return _last_coefficient(family, sample, np.ones((len(linear), 1)), linear, np.zeros(1))
