"""The hierarchical comparator: regional effects are normal about a common mean.

It is non-centred, since a few regions say little about the SD between them. The variables are
``overall_effect`` (the mean), ``between_sd`` and ``effect``.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Tensor, new_model
from bayes_mrct.builders.hierarchical_priors import Between
from bayes_mrct.priors import Gamma, Normal


def on_estimates(
    regions: Sequence[str], estimate: Array, se: Array, mean: Normal, between: Between
) -> pm.Model:
    """Normal estimates with known standard errors (Bean, B.2.2); a NaN is not observed."""
    seen = np.flatnonzero(~np.isnan(estimate)).tolist()
    with new_model({"region": regions, "estimated": [regions[i] for i in seen]}) as model:
        effect = pm.Deterministic("effect", exchangeable_effects(mean, between), dims="region")
        pm.Normal("estimate", effect[seen], se[seen], observed=estimate[seen], dims="estimated")
    return model


def on_patients(separate: pm.Model, mean: Normal, between: Between) -> pm.Model:
    """Any endpoint's model, with exchangeable effects in place of its independent ones.

    ``separate`` is that model under the partition in which each region stands alone. Its
    likelihood and its other priors stay as they are.
    """
    with separate:
        effects = exchangeable_effects(mean, between)
    return pm.do(separate, {"block_effect": effects})


def exchangeable_effects(mean: Normal, between: Between) -> Tensor:
    """Each region's effect. Call it inside a model that has the dimension ``region``."""
    overall = pm.Normal("overall_effect", mean.mean, mean.sd)
    return overall + _between_sd(between) * pm.Normal("deviation", 0, 1, dims="region")


def _between_sd(prior: Between) -> Tensor:
    if isinstance(prior, Gamma):
        precision = pm.Gamma("between_precision", alpha=prior.shape, beta=prior.rate)
        return pm.Deterministic("between_sd", precision**-0.5)
    if prior.type == "uniform":
        return pm.Uniform("between_sd", 0, prior.scale)
    family = pm.HalfCauchy if prior.type == "half-cauchy" else pm.HalfNormal
    return family("between_sd", prior.scale)
