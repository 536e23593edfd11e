"""A published table: each region's estimate is normal about its effect, with a known error."""

import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, new_model, regional_effects
from bayes_mrct.priors import Normal


def build(coords: Coords, labels: Array, prior: Normal, estimate: Array, se: Array) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``estimate``."""
    with new_model(coords) as model:
        effect = regional_effects(labels, prior)
        pm.Normal("estimate", effect, se, observed=estimate, dims="region")
    return model
