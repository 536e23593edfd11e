"""Logistic regression by maximum likelihood, with an intercept for each of many groups."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError

#: A penalty on slopes per SD that is too small to move them, unless they would be infinite.
_RIDGE = 1e-8
#: The events that stand for none at all.
NEXT_TO_NONE = 1e-9


@dataclass(frozen=True)
class Logistic:
    """A fitted model. A group without rows has an intercept of zero, and no information.

    Attributes
    ----------
    fitted
        Each row's probability.
    information, means
        Each group's sum of binomial variances, and its covariates' means under those weights. The
        log odds at these means are uncorrelated with each other and with the slopes.
    covariance
        That of the slopes.
    """

    intercepts: Array
    slopes: Array
    fitted: Array
    information: Array
    means: Array
    covariance: Array


def fit_logistic(
    group: Array, n_groups: int, x: Array, events: Array, total: Array, added: float = NEXT_TO_NONE
) -> Logistic:
    """Fit by Newton's method. A group with no events, or only events, is moved in by ``added``."""

    def sums(values: Array) -> Array:
        return np.bincount(group, values, n_groups)

    size = sums(total)
    count = sums(events)
    risk = np.clip(count, added, np.maximum(size - added, added)) / np.where(size > 0, size, 1)
    risk[size == 0] = 0.5
    events = np.where(((count == 0) | (count == size))[group], risk[group] * total, events)
    columns = np.ascontiguousarray(x.T)
    ridge = _RIDGE * columns.var(axis=1)
    intercepts = special.logit(risk)
    slopes = np.zeros(len(columns))
    linear = intercepts[group]

    def height(u: Array) -> float:
        return float(events @ u - total @ np.logaddexp(0, u))

    for _ in range(200):
        fitted = special.expit(linear)
        weight = total * fitted * (1 - fitted)
        residual = events - total * fitted
        information = sums(weight)
        divisor = np.maximum(information, 1e-300)
        means = np.array([sums(weight * one) for one in columns]).reshape(-1, n_groups) / divisor
        within = columns - means.take(group, axis=1)
        covariance = np.linalg.inv((within * weight) @ within.T + np.diag(ridge))
        score = within @ residual - ridge * slopes
        intercept_score = sums(residual)
        step = covariance @ score
        shift = intercept_score / divisor
        if step @ score + shift @ intercept_score < 1e-13:
            return Logistic(intercepts, slopes, fitted, information, means.T, covariance)
        move = shift[group] + step @ within
        fraction = 1.0
        # A step that changes no log odds by more than one always climbs.
        while fraction * np.abs(move).max() > 1 and height(linear + fraction * move) < height(
            linear
        ):
            fraction /= 2
        intercepts = intercepts + fraction * (shift - step @ means)
        slopes = slopes + fraction * step
        linear = linear + fraction * move
    raise ConvergenceError(
        "The logistic regression did not converge. Use fewer covariates, or pool small regions."
    )
