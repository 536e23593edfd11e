"""The Poisson and negative binomial models, with exposure."""

import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, linear_predictor, new_model
from bayes_mrct.likelihoods import Design, ParameterPriors


def build(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    events: Array,
    exposure: Array,
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``events``.

    Given a prior for the dispersion, the variance is ``mean + dispersion * mean**2``.
    """
    observed = {"observed": events.astype(int), "dims": "row"}
    with new_model(coords, row=len(events)) as model:
        mean = exposure * pm.math.exp(linear_predictor(labels, design, priors))
        if priors.dispersion is None:
            pm.Poisson("events", mean, **observed)
        else:
            dispersion = pm.LogNormal("dispersion", priors.dispersion.mean, priors.dispersion.sd)
            pm.NegativeBinomial("events", mu=mean, alpha=1 / dispersion, **observed)
    return model
