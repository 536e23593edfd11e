"""Methods that need only each region's estimate and standard error, given as ``(..., region)``.

A region whose estimate is NaN takes no part, and gets NaN.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated, existing


@dataclass(frozen=True)
class Heterogeneity:
    """How much the regional estimates differ; NaN unless at least two exist.

    Attributes
    ----------
    q, df, q_p
        Cochran's Q, its degrees of freedom and its p-value.
    i_squared, between_sd
        I² as a fraction, and DerSimonian and Laird's estimate of the SD between regions.
    gail_simon, gail_simon_p
        The two-sided test against effects that differ in sign.
    """

    q: Array
    df: Array
    q_p: Array
    i_squared: Array
    between_sd: Array
    gail_simon: Array
    gail_simon_p: Array


def heterogeneity(estimate: Array, se: Array) -> Heterogeneity:
    """Cochran's Q, I² and the Gail-Simon test."""
    value, weight = existing(estimate, se**-2.0)
    df = np.count_nonzero(weight, axis=-1) - 1.0
    df = np.where(df > 0, df, np.nan)
    share = _normalised(weight)
    q = (weight * (value - _dot(share, value)) ** 2).sum(axis=-1)
    excess = np.maximum(q - df, 0.0)
    between = excess / (weight * (1 - share)).sum(axis=-1)

    squares = weight * value**2
    least = np.minimum((squares * (value > 0)).sum(axis=-1), (squares * (value < 0)).sum(axis=-1))
    free = np.arange(1, max(value.shape[-1], 2))
    chance = special.binom(df[..., None], free) * 0.5 ** df[..., None]
    tail = np.where(least == 0, 1.0, (chance * special.chdtrc(free, least[..., None])).sum(axis=-1))
    q, least, tail = (np.where(df > 0, each, np.nan) for each in (q, least, tail))
    i_squared = excess / np.maximum(q, df)
    return Heterogeneity(q, df, special.chdtrc(df, q), i_squared, np.sqrt(between), least, tail)


def crem(estimate: Array, se: Array) -> Estimated:
    """The continuous random-effects model, by DerSimonian and Laird's moments.

    The overall effect is the mean of the distribution of regional effects. Each region gets its
    best linear predictor, whose error includes that of the mean but not that of the spread.
    """
    between = heterogeneity(estimate, se).between_sd[..., None] ** 2
    value, weight = existing(estimate, 1 / (between + se**2))
    share = _normalised(weight)
    mean, variance = _dot(share, value), _dot(share**2, existing(estimate, between + se**2)[1])
    pull = se**2 / (between + se**2)
    own = pull * between + pull**2 * variance
    return _joined(mean, variance, estimate + pull * (mean - estimate), own)


def drem(estimate: Array, se: Array, sizes: Array) -> Estimated:
    """The discrete random-effects model: fixed regional effects and multinomial sizes.

    The overall effect is the size-weighted mean. Its variance gains the size-weighted variance of
    the true effects, estimated by moments, over the number of patients. Regions keep their own
    estimates.
    """
    value, patients = existing(estimate, sizes)
    share, variance = _normalised(patients), existing(estimate, se**2)[1]
    mean = _dot(share, value)
    between = np.maximum(_dot(share, (value - mean) ** 2 - (1 - share) * variance), 0.0)
    total = _dot(share**2, variance) + between / patients.sum(axis=-1, keepdims=True)
    return _joined(mean, total, estimate, se**2)


def quan(estimate: Array, se: Array, sizes: Array, covariance: Array | None = None) -> Estimated:
    """Quan's shrinkage of each region toward the size-weighted mean, by one common factor.

    The errors treat that factor as known and ignore the bias of shrinking. ``covariance`` is that
    of the estimates, ``(..., region, region)``, where covariates make them dependent.
    """
    value, patients = existing(estimate, sizes)
    share, identity = _normalised(patients), np.eye(value.shape[-1])
    if covariance is None:
        covariance = identity * se[..., None] ** 2
    covariance = np.where((patients[..., None] * patients[..., None, :]) > 0, covariance, 0.0)
    variance, mean = np.diagonal(covariance, axis1=-2, axis2=-1), _dot(share, value)
    scatter = _dot(share, (value - mean) ** 2)
    kept = scatter / (scatter + _dot(share, variance))
    with_mean = _dot(covariance, share[..., None, :])[..., 0]
    overall = _dot(share, with_mean)
    own = kept**2 * variance + 2 * kept * (1 - kept) * with_mean + (1 - kept) ** 2 * overall
    return _joined(mean, overall, mean + kept * (estimate - mean), own)


def _normalised(weight: Array) -> Array:
    total = weight.sum(axis=-1, keepdims=True)
    return weight / np.where(total > 0, total, np.nan)


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=-1, keepdims=True)


def _joined(mean: Array, variance: Array, regions: Array, variances: Array) -> Estimated:
    estimate = np.concatenate([mean, regions], axis=-1)
    se = np.sqrt(np.concatenate([variance, variances], axis=-1))
    return Estimated(estimate, np.where(np.isnan(estimate), np.nan, se))
