"""Simulated studies with gaps that depend on the outcome, and their analysis by Rubin's rules."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from groupshrink.imputation.chained.donors import draw_donors
from groupshrink.imputation.chained.records import IncompleteData, Variable


def least_squares(design, y):
    inverse = np.linalg.inv(design.T @ design)
    estimate = inverse @ (design.T @ y)
    return estimate, inverse.diagonal() * np.sum((y - design @ estimate) ** 2) / (
        len(y) - len(estimate)
    )


def logistic(design, y):
    estimate = np.zeros(design.shape[1])
    for _ in range(6):
        mean = expit(design @ estimate)
        inverse = np.linalg.inv(design.T * (mean * (1 - mean)) @ design)
        estimate += inverse @ (design.T @ (y - mean))
    return estimate, inverse.diagonal()


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def completed(data, rng, held_out=None):
    columns = [each.values.copy() for each in data.variables]
    for values, donors in zip(columns, draw_donors(data, rng, held_out), strict=True):
        values[np.isnan(values)] = values[donors]
    return columns


def rubin(fits):
    """Return the pooled estimates, their standard errors, and the share of variance from gaps."""
    estimates, variances = np.array(fits).transpose(1, 0, 2)
    between = (1 + 1 / len(fits)) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    return estimates.mean(axis=0), np.sqrt(total), between / total


def lose(values, driver, share, rng):
    """Make gaps, more of them where the driver is high."""
    chance = 2 * share * expit((driver - driver.mean()) / driver.std())
    return np.where(rng.random(len(values)) < chance, np.nan, values)


@dataclass
class Study:
    whole: list
    gapped: list
    y: np.ndarray
    #: From columns to the estimates of interest and their variances.
    analyse: Callable
    truth: list
    nominal: tuple = ()
    within: dict = field(default_factory=dict)
    clusters: list = field(default_factory=list)

    def data(self):
        variables = [
            Variable(values, j in self.nominal, self.within.get(j, ()))
            for j, values in enumerate(self.gapped)
        ]
        return IncompleteData(variables, self.y[:, None], np.empty((len(self.y), 0)), self.clusters)

    def pooled(self, imputations, rng):
        data = self.data()
        return rubin([self.analyse(completed(data, rng)) for _ in range(imputations)])


def _slopes(fit, count):
    return fit[0][1 : count + 1], fit[1][1 : count + 1]


def _factor(driver, levels, rng):
    scores = np.outer(driver, np.linspace(-0.7, 0.7, levels))
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1).astype(float)


def mixed(rng, rows, share, binary=False):
    """A number, a boolean and a factor with effects, and one of each without. All are related."""
    common = rng.normal(size=rows)
    numbers = [0.7 * common + 0.7 * rng.normal(size=rows) for _ in range(2)]
    booleans = [(common + rng.logistic(size=rows) > 0.5).astype(float) for _ in range(2)]
    whole = [*numbers, *booleans, _factor(common, 3, rng), _factor(common, 3, rng)]

    def design(x):
        return with_intercept(*x[:4], x[4] == 1, x[4] == 2, x[5] == 1, x[5] == 2)

    truth = [0.5, 0, 0.6, 0, 0.8, -0.4, 0, 0]
    y = design(whole)[:, 1:] @ truth
    if binary:
        y = (rng.random(rows) < expit(y)).astype(float)
    else:
        y += rng.normal(size=rows)
    fit = logistic if binary else least_squares
    gapped = [lose(each, y, share, rng) for each in whole]
    return Study(whole, gapped, y, lambda x: _slopes(fit(design(x), y), 8), truth, nominal=(4, 5))


def interacting(rng, rows, share, levels=2):
    """A number whose slope is reversed in the odd levels of a complete factor."""
    group = (np.arange(rows) % levels).astype(float)
    x = rng.normal(size=rows)
    z = 0.6 * x + 0.8 * rng.normal(size=rows)
    y = x * (0.7 - 1.2 * (group % 2)) + rng.normal(size=rows)

    def analyse(v):
        odd = group % 2
        return _slopes(least_squares(with_intercept(v[0], v[0] * odd, v[1], odd), y), 3)

    gapped = [lose(x, y, share, rng), lose(z, y, share, rng), group]
    return Study([x, z, group], gapped, y, analyse, [0.7, -1.2, 0], (2,), {0: (2,)})


def clustered(rng, rows, share, size=5):
    """Effects within clusters (a number, a null, a factor), then between them (a mean, a trait)."""
    count = rows // size
    codes = np.repeat(np.arange(count), size)

    def means(values):
        return values.reshape(count, size, -1).mean(axis=1)

    level, trait, frailty = rng.normal(size=(3, count))
    x = level[codes] + rng.normal(size=rows)
    null = (level + frailty)[codes] + rng.normal(size=rows)
    factor = _factor(2 * frailty[codes], 3, rng)
    y = 0.5 * x + 0.6 * (factor == 1) + (0.5 * trait + frailty - means(x)[:, 0])[codes]
    y += rng.normal(size=rows)

    def analyse(v):
        columns = np.column_stack([v[0], v[1], v[2] == 1, v[2] == 2, y])
        centred = columns - means(columns)[codes]
        estimate, variance = least_squares(centred[:, :-1], centred[:, -1])
        variance *= (rows - 4) / (rows - count - 4)
        if count < 10:
            return estimate, variance
        between = _slopes(
            least_squares(with_intercept(means(v[0]), means(v[3])), means(y)[:, 0]), 2
        )
        return np.append(estimate, between[0]), np.append(variance, between[1])

    gapped = [lose(each, y, share, rng) for each in (x, null, factor)]
    gapped.append(lose(trait, means(y)[:, 0], share if count >= 10 else 0, rng)[codes])
    truth = [0.5, 0, 0.6, 0, -0.5, 0.5][: 4 if count < 10 else 6]
    return Study([x, null, factor, trait[codes]], gapped, y, analyse, truth, (2,), {}, [codes])


def matched(rng, rows, share):
    """Pairs of a case and a control, analysed by conditional logistic regression."""
    codes = np.arange(rows) // 2
    x, z = rng.normal(size=(2, rows // 2))[:, codes] + rng.normal(size=(2, rows))
    z += 0.5 * x
    exposed = (x + rng.logistic(size=rows) > 0).astype(float)
    score = 0.6 * x + 0.7 * exposed
    first = rng.random(rows // 2) < expit(score[::2] - score[1::2])
    y = np.column_stack([first, ~first]).ravel().astype(float)

    def analyse(v):
        columns = np.column_stack(v)
        return logistic(columns[::2] - columns[1::2], y[::2])

    gapped = [lose(each, y, share, rng) for each in (x, z, exposed)]
    return Study([x, z, exposed], gapped, y, analyse, [0.6, 0, 0.7], clusters=[codes])


def wide(rng, rows, share, columns=500):
    """Two real predictors, and a null that is related to the first, among many others."""
    x = rng.normal(size=(columns, rows))
    x[2] = 0.7 * x[0] + 0.7 * x[2]
    y = x[0] + 0.6 * x[1] + rng.normal(size=rows)
    gapped = [lose(each, y, share, rng) if 1 <= j <= 3 else each for j, each in enumerate(x)]

    def analyse(v):
        return _slopes(least_squares(with_intercept(*v[:4]), y), 4)

    return Study(list(x), gapped, y, analyse, [1, 0.6, 0, 0])


def many_levels(rng, rows, share, levels=20):
    """A factor with rare levels and no effect, related to a real predictor, among ten others."""
    x = rng.normal(size=(11, rows))
    scores = np.outer(x[0], np.linspace(-1.5, 1.5, levels)) - np.log(np.arange(levels) + 1)
    factor = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1).astype(float)
    y = x[0] + rng.normal(size=rows)

    def analyse(v):
        design = with_intercept(v[1], v[0] >= levels / 2, v[0] == 1)
        return _slopes(least_squares(design, y), 3)

    return Study([factor, *x], [lose(factor, y, share, rng), *x], y, analyse, [1, 0, 0], (0,))
