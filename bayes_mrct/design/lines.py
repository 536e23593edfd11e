"""Normal probabilities in many dimensions: exact along one direction, and averaged over the rest.

Every estimate is a linear function of independent standard normal variables. Evenly spread points
fix those variables in all directions but one. Along the line that remains, an event is an
interval, whose probability is exact. The points are always the same, and so is the answer.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayes_mrct.arrays import Array
from bayes_mrct.design.normal import JointNormal, Probabilities
from bayes_mrct.numerics import even_normals

_RETENTION_POINTS = 32_768


@lru_cache(maxsize=8)
def _points(count: int, dimensions: int) -> Array:
    """Standard normal points in mirrored pairs, with an exactly unit covariance."""
    half = even_normals(count // 2, dimensions)
    points = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / count), points)


class Lines:
    """The estimates along parallel lines, on each of which the position is standard normal.

    The lines follow the first region's summary if ``regional``, and else the overall estimates.
    ``summaries`` is indexed by region, summary and line, and ``overall`` by test and line. Both
    are the values at position zero, and each has its slope.
    """

    def __init__(self, estimates: JointNormal, count: int, *, regional: bool) -> None:
        regions, tests = estimates.means.shape
        own = estimates.covariances / estimates.fractions[:, :, None]
        loadings = block_diag(*np.linalg.cholesky(own)).reshape(regions, tests, -1)
        overall = np.einsum("kt,ktd->td", estimates.shares, loadings)
        summaries = estimates.regional_weights @ loadings
        along = summaries[0, 0] if regional else estimates.overall_weights[0] @ overall
        # The first points' coordinates are the most even, so the overall estimates get them.
        basis, triangle = np.linalg.qr(np.vstack([along, overall[not regional :]]).T, "complete")
        basis[:, : triangle.shape[1]] *= np.copysign(1, np.diag(triangle))
        points = basis[:, 1:] @ _points(count, len(basis) - 1)
        means = estimates.regional_weights @ estimates.means[:, :, None]
        self.estimates = estimates
        self.summaries, self.summary_slopes = means + summaries @ points, summaries @ basis[:, 0]
        self.overall = estimates.overall_mean[:, None] + overall @ points
        self.overall_slopes = overall @ basis[:, 0]

    def probabilities(self, consistent: Array) -> Probabilities:
        """The probabilities, given the interval of each line that is consistent."""
        estimates = self.estimates
        limits = estimates.success + estimates.overall_mean[:, None]
        success = interval(self.overall, self.overall_slopes, limits)
        both = np.array([np.maximum(success, consistent)[0], np.minimum(success, consistent)[1]])
        unconditional = _mass(consistent)
        # The power is known exactly, and its error here is largely shared by the joint event.
        joint = estimates.power * _mass(both) / max(_mass(success), 1e-300)
        return Probabilities(estimates.power, unconditional, min(joint, unconditional))


def interval(values: Array, slopes: Array, limits: Array) -> Array:
    """The stretch of each line on which every row of ``values`` lies within its row of limits."""
    slopes = np.where(slopes == 0, 1e-300, slopes)[:, None]
    with np.errstate(over="ignore"):
        one, other = (limits.T[:, :, None] - values) / slopes
    return np.array([np.minimum(one, other).max(axis=0), np.maximum(one, other).min(axis=0)])


def _mass(stretch: Array) -> float:
    return float(np.maximum(ndtr(stretch[1]) - ndtr(stretch[0]), 0).mean())


def all_retain(estimates: JointNormal, retention: float) -> Probabilities:
    """The probability that every region retains a share of the overall estimate."""
    lines = Lines(estimates, _RETENTION_POINTS, regional=False)
    retained = retention * estimates.overall_weights
    values = lines.summaries - retained @ lines.overall
    slopes = lines.summary_slopes - retained @ lines.overall_slopes
    limits = np.tile((1 - retention) * estimates.benefit, (len(values), 1))
    return lines.probabilities(interval(values.reshape(len(limits), -1), slopes.ravel(), limits))
