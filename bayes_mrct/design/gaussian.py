"""Normal probabilities and quadrature rules in one and two dimensions.

A box is an array with a row (lower, upper) for each dimension; its limits may be infinite.
"""

import numpy as np
from scipy.special import ndtr, owens_t, wofz

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import unit_rule

# Standard deviations beyond which a normal density is dropped: the tail holds 4e-11.
REACH = 6.5


def interval_rule(lower: Array, upper: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights, along a new last axis, for a standard normal density over intervals."""
    start = np.clip(lower, -REACH, REACH)[..., None]
    width = np.maximum(np.clip(upper, -REACH, REACH)[..., None] - start, 0)
    nodes, weights = unit_rule(count)
    points = start + width * nodes
    return points, width * weights * np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)


def box_rule(covariance: Array, box: Array, count: int) -> tuple[Array, Array]:
    """Points (one column each) and weights for a centred normal density over a box."""
    root = np.linalg.cholesky(covariance)
    first, weights = interval_rule(box[0, 0] / root[0, 0], box[0, 1] / root[0, 0], count)
    if len(box) == 1:
        return root * first, weights
    lower, upper = (box[1][:, None] - root[1, 0] * first) / root[1, 1]
    second, inner = interval_rule(lower, upper, count)
    points = root @ np.stack([np.repeat(first, count), second.ravel()])
    return points, (weights[:, None] * inner).ravel()


def _below_both(first: Array, second: Array, correlation: float) -> Array:
    """The standard bivariate normal distribution function, by Owen's T."""
    if np.all(first == -np.inf) or np.all(second == -np.inf):
        return np.zeros(np.shape(first))
    # Owen's formula divides by each limit, and is continuous across zero.
    first, second = (np.where(x == 0, 1e-12, np.clip(x, -40, 40)) for x in (first, second))
    spread = np.sqrt(1 - correlation**2)
    return (
        (ndtr(first) + ndtr(second) - (first * second < 0)) / 2
        - owens_t(first, (second / first - correlation) / spread)
        - owens_t(second, (first / second - correlation) / spread)
    )


def box_probability(covariance: Array, lower: Array, upper: Array) -> Array:
    """The probability that a centred normal vector is within limits (a row per dimension)."""
    sds = np.sqrt(np.diag(covariance))
    # Turning an interval that is open above leaves one corner to evaluate instead of four.
    signs = [-1 if np.all(top == np.inf) else 1 for top in upper]
    limits = [
        (low / sd, top / sd) if sign > 0 else (-top / sd, -low / sd)
        for low, top, sd, sign in zip(lower, upper, sds, signs, strict=True)
    ]
    if len(limits) == 1:
        return np.maximum(ndtr(limits[0][1]) - ndtr(limits[0][0]), 0)
    correlation = covariance[0, 1] / sds.prod() * signs[0] * signs[1]
    (a, b), (c, d) = ((low, np.maximum(low, top)) for low, top in limits)
    corners = ((1, b, d), (-1, a, d), (-1, b, c), (1, a, c))
    return np.maximum(sum(sign * _below_both(x, y, correlation) for sign, x, y in corners), 0)


def tail_transform(limit: float, variance: Array, covariance: Array) -> Array:
    """E[exp(iT); Y > limit] for standard normal Y and centred normal T.

    ``variance`` is that of T, and ``covariance`` that of T with Y.
    """
    if limit < 0:
        return np.exp(-variance / 2) - tail_transform(-limit, variance, -covariance)
    if limit > REACH:
        return np.zeros(variance.shape)
    exponent = (covariance**2 - variance - limit**2) / 2 + 1j * limit * covariance
    return np.exp(exponent) * wofz((covariance + 1j * limit) / np.sqrt(2)) / 2
