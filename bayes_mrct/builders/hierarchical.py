"""The hierarchical comparator: regional effects are normal about a common mean.

Its variables are ``overall_effect`` (that mean), ``between_sd`` and ``effect``.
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
        effects = exchangeable_effects(mean, between, estimate, se)
        effect = pm.Deterministic("effect", effects, dims="region")
        pm.Normal("estimate", effect[seen], se[seen], observed=estimate[seen], dims="estimated")
    return model


def on_patients(
    separate: pm.Model, estimate: Array, se: Array, mean: Normal, between: Between
) -> pm.Model:
    """Any endpoint's model, with exchangeable effects in place of its independent ones.

    ``separate`` is that model under the partition in which each region stands alone. Its
    likelihood and its other priors stay as they are. The estimates only guide the sampler.
    """
    with separate:
        effects = exchangeable_effects(mean, between, estimate, se)
    return pm.do(separate, {"block_effect": effects})


def exchangeable_effects(mean: Normal, between: Between, estimate: Array, se: Array) -> Tensor:
    """Each region's effect, in a model that has the dimension ``region``.

    The effects are non-centred: each is a centre plus ``deviation`` times a spread. Without an
    estimate these are the common mean and the SD between regions. That plain form diverges where
    the SD is large, so with an estimate they are the normal posterior's given those two, and the
    deviation's prior makes up the difference. The effects' prior is the same either way.
    """
    information, estimate = np.nan_to_num(se**-2.0), np.nan_to_num(estimate)
    overall, sd = pm.Normal("overall_effect", mean.mean, mean.sd), _between_sd(between)
    stretch = pm.math.sqrt(1 + sd**2 * information)
    spread = sd / stretch
    pull = spread * information * (estimate - overall)
    return overall + spread * (pull + pm.Normal("deviation", -pull, stretch, dims="region"))


def _between_sd(prior: Between) -> Tensor:
    if isinstance(prior, Gamma):
        precision = pm.Gamma("between_precision", alpha=prior.shape, beta=prior.rate)
        return pm.Deterministic("between_sd", precision**-0.5)
    if prior.type == "uniform":
        return pm.Uniform("between_sd", 0, prior.scale)
    family = pm.HalfCauchy if prior.type == "half-cauchy" else pm.HalfNormal
    return family("between_sd", prior.scale)
