"""The Cox model by maximum partial likelihood."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import FLAT, FixedEffects, maximum_likelihood
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.partial import PartialLikelihood, RiskTable


def cox(
    design: Design, time: Array, event: Array, stratum: Array | None = None, ties: str = "efron"
) -> FixedEffects:
    """One hazard ratio, and one for each region. It is stratified by region and by ``stratum``."""
    spreads = design.covariates.std(axis=0)
    likelihood = PartialLikelihood(
        table=RiskTable.of(design, time, event, stratum, ties),
        effect_mean=0.0,
        effect_sd=FLAT,
        shared_mean=np.zeros(len(spreads)),
        shared_sd=FLAT / spreads,
    )
    return maximum_likelihood(likelihood)
