"""The prior of the effects in a user's own builder, as far as borrowing needs to know it."""

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.errors import Unsupported
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.inference.pymc_models.built import PartitionGraphs
from bayes_mrct.inference.pymc_models.density import without_compiler
from bayes_mrct.priors import Centred, EffectPrior, Normal

_DRAWS = 2000
#: Effects whose prior correlation is above this are taken to have a centred prior.
_CORRELATED = 0.15


def own_estimates(graphs: PartitionGraphs) -> OwnEstimates:
    """The regions' estimates without the builder's prior. All of them count as approximate."""
    size = len(graphs.regions)
    prior = _normal_prior(graphs)
    (spread,), _ = prior._spreads(size)
    prior_covariance = prior._centre_variance + np.eye(size) * spread**2
    prior_precision = np.linalg.inv(prior_covariance)
    mean = graphs.apart.mean[:size]
    root = graphs.apart.slopes[:size]
    # The data's precision is the posterior's less the prior's.
    precision = np.diag(np.linalg.inv(root @ root.T) - prior_precision)
    # The prior's SD has a Monte Carlo error, which a region without information can fall within.
    precision = np.where(precision > 0.1 * np.diag(prior_precision), precision, np.nan)
    estimate = mean + prior_precision @ (mean - prior._centre.mean) / precision
    se = np.nan_to_num(precision**-0.5, nan=np.inf)
    return OwnEstimates(estimate, se, np.ones(size, dtype=bool), prior)


def _normal_prior(graphs: PartitionGraphs) -> EffectPrior:
    """The normal or centred prior with the quartiles of draws from the builder's own."""
    try:
        with without_compiler():
            draws = pm.draw(graphs.separate.model["effect"], _DRAWS, random_seed=0)
    except NotImplementedError as error:
        raise Unsupported(f"The builder's prior cannot be drawn from: {error}") from None
    mean = float(np.median(draws))
    sd = _sd(draws)
    spread = _sd(draws - np.roll(draws, 1, axis=1)) / np.sqrt(2)
    if spread**2 > (1 - _CORRELATED) * sd**2:
        return Normal(mean, sd)
    return Centred(Normal(mean, np.sqrt(sd**2 - spread**2)), spread)


def _sd(draws: Array) -> float:
    return float(np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.349)
