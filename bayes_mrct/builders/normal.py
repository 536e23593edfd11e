"""Regional estimates that are normal about their effects, with a known covariance."""

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, new_model, regional_effects
from bayes_mrct.priors import EffectPrior


def build(
    coords: Coords,
    labels: Array,
    prior: EffectPrior,
    estimate: Array,
    covariance: Array,
    coefficients: tuple[Array, Array, Array],
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``estimate``.

    A region whose estimate is NaN is not observed. ``coefficients`` gives the intercept, slope and
    residual covariance of any covariates' coefficients on the effects.
    """
    seen = np.flatnonzero(~np.isnan(estimate))
    dim = "region" if len(seen) == len(estimate) else "estimated_region"
    estimate, covariance = estimate[seen], covariance[np.ix_(seen, seen)]
    with new_model({**coords, dim: [coords["region"][code] for code in seen.tolist()]}) as model:
        effect = regional_effects(labels, prior)
        mean = effect if dim == "region" else effect[seen]
        if np.count_nonzero(covariance) == len(seen):
            pm.Normal("estimate", mean, np.sqrt(np.diag(covariance)), observed=estimate, dims=dim)
        else:
            root = np.linalg.cholesky(covariance)
            pm.MvNormal("estimate", mean, chol=root, observed=estimate, dims=dim)
        intercept, slope, residual = coefficients
        if len(intercept):
            scores = pm.Normal("covariate_score", dims="covariate")
            noise = (np.linalg.cholesky(residual) * scores).sum(axis=1)
            mean = intercept + (slope * effect).sum(axis=1)
            pm.Deterministic("covariate_effect", mean + noise, dims="covariate")
    return model
