"""The prior of the effects in a user's own builder, as far as borrowing needs to know it."""

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.errors import Unsupported
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.inference.pymc_models.built import Family
from bayes_mrct.inference.pymc_models.density import without_compiler
from bayes_mrct.priors import Centred, Normal

_DRAWS = 2000
#: Effects whose prior correlation is above this are taken to have a centred prior.
_CORRELATED = 0.15


def own_estimates(family: Family) -> OwnEstimates:
    """The regions' estimates without the builder's prior. All of them count as approximate."""
    size, solved = len(family.regions), family.apart
    prior = _normal_prior(family)
    covariance = np.eye(size) * prior.sd**2
    if isinstance(prior, Centred):
        covariance = prior.sd**2 + np.eye(size) * prior.spread**2
    mean, slopes, before = solved.mean[:size], solved.slopes[:size], np.linalg.inv(covariance)
    precision = np.diag(np.linalg.inv(slopes @ slopes.T) - before)
    # The prior's SD has a Monte Carlo error, which a region without information can fall within.
    precision = np.where(precision > 0.1 * np.diag(before), precision, np.nan)
    estimate = mean + before @ (mean - prior.mean) / precision
    se = np.nan_to_num(precision**-0.5, nan=np.inf)
    return OwnEstimates(estimate, se, np.ones(size, dtype=bool), prior)


def _normal_prior(family: Family) -> Normal:
    """The normal or centred prior with the quartiles of draws from the builder's own."""
    try:
        with without_compiler():
            draws = pm.draw(family.separate.model["effect"], _DRAWS, random_seed=0)
    except NotImplementedError as error:
        raise Unsupported(f"The builder's prior cannot be drawn from: {error}") from None
    mean, sd = float(np.median(draws)), _sd(draws)
    spread = _sd(draws - np.roll(draws, 1, axis=1)) / np.sqrt(2)
    if spread**2 > (1 - _CORRELATED) * sd**2:
        return Normal(mean, sd)
    return Centred.about(Normal(mean, np.sqrt(sd**2 - spread**2)), spread)


def _sd(draws: Array) -> float:
    return float(np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.349)
