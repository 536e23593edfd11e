"""Regional estimates with a full covariance matrix, as a likelihood of independent regions.

The covariance is split into a diagonal and a part ``loadings @ loadings.T``. The estimates are then
independent given some standard normal factors, which enter as shared parameters and are integrated
out exactly. So every route of inference applies, and leaving a region out is exact too.
"""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods.base import Expansion
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import normal_log_density
from bayes_mrct.priors import Normal

#: A factor that explains less than this share of any estimate's variance is rounding error.
_NEGLIGIBLE = 1e-11
_ITERATIONS = 100


def correlated_likelihood(estimate: Array, covariance: Array, effect: Normal) -> Quadratic:
    """Jointly normal estimates. A region whose estimate is NaN has no data of its own."""
    seen = ~np.isnan(estimate)
    variance, loadings = split(covariance[np.ix_(seen, seen)])
    columns = np.column_stack([np.ones(len(variance)), loadings])
    size, width = len(estimate), columns.shape[1]
    origin = Expansion(np.zeros(size), np.zeros((size, width)), np.zeros((size, width, width)))
    origin.value[seen] = normal_log_density(estimate[seen], 0.0, np.sqrt(variance))
    origin.gradient[seen] = columns * (estimate[seen] / variance)[:, None]
    origin.curvature[seen] = columns[:, :, None] * columns[:, None, :] / variance[:, None, None]
    return Quadratic(
        origin=origin,
        effect_mean=effect.mean,
        effect_sd=effect.sd,
        shared_mean=np.zeros(width - 1),
        shared_sd=np.ones(width - 1),
    )


def split(covariance: Array) -> tuple[Array, Array]:
    """Variances and loadings such that ``diag(variances) + loadings @ loadings.T`` is the matrix.

    Any split gives the same posterior. The sampler of partitions holds the factors fixed, so it
    works best if they explain as little as possible. The smallest diagonal that exceeds the
    precision matrix solves a semidefinite programme, for which the power method suffices here.
    """
    variances = np.diag(covariance)
    if np.count_nonzero(covariance) == len(covariance):
        return variances, np.zeros((len(covariance), 0))
    units = np.sqrt(np.outer(variances, variances))
    precision, directions = np.linalg.inv(covariance / units), np.eye(len(covariance))
    for _ in range(_ITERATIONS):
        directions = precision @ directions
        bound = np.linalg.norm(directions, axis=1)
        directions /= bound[:, None]
    sd = np.sqrt(variances / bound)
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    excess = values - values[0]
    kept = excess > _NEGLIGIBLE * values[0]
    return values[0] * sd**2, sd[:, None] * vectors[:, kept] * np.sqrt(excess[kept])
