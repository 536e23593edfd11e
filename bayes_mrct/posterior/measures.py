"""The consistency measures. ``shares`` are the regions' weights in the overall effect."""

from dataclasses import replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import chunks
from bayes_mrct.posterior.effects import Effects, Mixture
from bayes_mrct.posterior.marginals import Marginals
from bayes_mrct.posterior.scale import EffectScale

_MANY_COMPONENTS = 10_000
#: Merged components differ by at most this much of an SD, which moves a probability by under 1e-5.
_CELL = 0.02


def overall_and_regions(shares: Array) -> Array:
    """The contrasts that give the overall effect and then each region's."""
    return np.vstack([shares, np.eye(len(shares))])


def others(shares: Array) -> Array:
    """For each region, the contrast that gives the weighted mean of the other regions."""
    rest = shares * (1 - np.eye(len(shares)))
    return rest / rest.sum(axis=1, keepdims=True)


def against_others(effects: Effects, shares: Array) -> Marginals:
    """Each region's effect minus the weighted mean of the other regions."""
    return effects.project(np.eye(len(shares)) - others(shares))


def within(differences: Marginals, widths: Array) -> Array:
    """The probability that each quantity is within each width of zero: ``(width, ..., quantity)``.

    For many widths, a large mixture first has its nearly equal components merged.
    """
    weights, location, scale = differences.weights, differences.location, differences.scale
    if scale is None or weights.ndim > 1 or len(weights) < _MANY_COMPONENTS or len(widths) < 4:
        return np.stack([differences.within(width) for width in widths])
    singles = (_merged(weights, *one, differences.df) for one in zip(location, scale, strict=True))
    return np.hstack([np.stack([one.within(width) for width in widths]) for one in singles])


def _merged(weights: Array, location: Array, scale: Array, df: float) -> Marginals:
    """One quantity, with one component of the same mean and variance for each cell of a grid."""
    step = np.round(np.log(scale) / _CELL)
    place = np.round(location / np.exp(step * _CELL) / _CELL)
    cell = np.unique(place * 2**17 + step, return_inverse=True)[1]
    weights = weights + 1e-300
    total = np.bincount(cell, weights)
    shares = weights / total[cell]
    mean = np.bincount(cell, shares * location)
    squares = scale**2 + max(1 - 2 / df, 0) * (location - mean[cell]) ** 2
    return Marginals(total, mean[None], np.sqrt(np.bincount(cell, shares * squares))[None], df)


def pairwise(effects: Effects, n_regions: int, widths: Array) -> Array:
    """The probability that two regions differ by less than each width: ``(width, ..., S, S)``."""
    first, second = np.triu_indices(n_regions, 1)
    contrasts = np.eye(n_regions)[first] - np.eye(n_regions)[second]
    parts = [contrasts[part] for part in chunks(len(contrasts), 4 * effects.n_components)]
    if isinstance(effects, Mixture) and effects.weights.ndim > 1:
        close = np.concatenate([effects.within(part, widths) for part in parts], axis=-1)
    else:
        close = np.concatenate([within(effects.project(part), widths) for part in parts], axis=-1)
    matrix = np.ones((*close.shape[:-1], n_regions, n_regions))
    matrix[..., first, second] = matrix[..., second, first] = close
    return matrix


def global_consistency(close: Array, labels: Array, probability: Array, threshold: float) -> Array:
    """Bean's equation 3.4: the weight of the partitions that split no inconsistent pair.

    A pair is inconsistent when the probability that it differs by more than the margin, which is
    ``1 - close``, is above ``threshold``.
    """
    first, second = np.triu_indices(labels.shape[1], 1)
    inconsistent = 1 - close[..., first, second] > threshold
    ever = inconsistent.reshape(-1, len(first)).any(axis=0)
    split = labels[:, first[ever]] != labels[:, second[ever]]
    faults = inconsistent[..., ever].astype(np.float32) @ split.T.astype(np.float32)
    return np.clip(1 - ((faults > 0) * probability).sum(axis=-1), 0.0, 1.0)


def all_pairs(effects: Effects, widths: Array, close: Array) -> Array:
    """The probability that every pair lies within each width, given the pairwise probabilities."""
    estimate = effects.range_below(widths)
    # The pairwise probabilities bound it, and may be exact where the estimate is not.
    return np.clip(estimate, 1 - (1 - close).sum(axis=(1, 2)) / 2, close.min(axis=(1, 2)))


def retention(effects: Effects, shares: Array, fraction: float, null: float) -> Array:
    """The probability that each region keeps more than a fraction of the overall effect."""
    return effects.same_sign(np.eye(len(shares)) - fraction * shares, shares[None], null)


def retention_with_benefit(
    effects: Effects, shares: Array, fraction: float, scale: EffectScale, kept: Array
) -> Array:
    """The probability of an overall benefit of which each region keeps more than a fraction.

    ``kept`` is :func:`retention`, which counts a region that keeps its share of an overall harm as
    well.
    """
    contrasts = np.vstack([shares, np.eye(len(shares)) - fraction * shares])
    found = effects.project(contrasts)
    origin = scale.null * contrasts.sum(axis=1, keepdims=True)
    below = replace(found, location=found.location - origin).cdf(0.0)
    good = below if scale.better == "lower" else 1 - below
    both = (kept + good[0] + good[1:] - 1) / 2
    return np.clip(both, 0.0, np.minimum(kept, good[0]))


def all_retain(
    effects: Effects, shares: Array, fraction: float, scale: EffectScale, each: Array
) -> float:
    """Quan's rule: the probability that every region keeps more than a fraction of the benefit.

    That implies an overall benefit. ``each`` is :func:`retention_with_benefit`, which bounds it.
    """
    points = effects.points
    surplus = (np.eye(len(shares)) - fraction * shares) @ (points.values.T - scale.null)
    estimate = (scale.sign * surplus > 0).all(axis=0) @ points.weights
    return float(np.clip(estimate, 1 - (1 - each).sum(), each.min()))


def retention_of_risk_reduction(
    effects: Effects, shares: Array, fraction: float, null: float
) -> Array:
    """Retention with each log ratio read as a risk reduction, ``1 - ratio``."""
    points = effects.points
    reduction = -np.expm1(np.minimum(overall_and_regions(shares) @ points.values.T - null, 300))
    return ((reduction[1:] - fraction * reduction[0]) * reduction[0] > 0) @ points.weights


def sharing(labels: Array, probability: Array) -> Array:
    """The probability that each pair of regions is in one block."""
    rows = [probability @ (labels == labels[:, [region]]) for region in range(labels.shape[1])]
    return np.minimum(np.stack(rows), 1.0)
