"""The terms that the models share. Call them inside a ``pm.Model`` that has the coords."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.priors import Centred, EffectPrior, Normal

#: A symbolic PyTensor expression.
Tensor = Any
Coords = Mapping[str, Sequence[Any]]


def new_model(coords: Coords, **sizes: int) -> pm.Model:
    """An empty model with the coords that have labels, and numbered dimensions of ``sizes``."""
    labelled = {name: labels for name, labels in coords.items() if len(labels)}
    return pm.Model(coords=labelled | {name: np.arange(size) for name, size in sizes.items()})


def regional_effects(
    labels: Array,
    prior: EffectPrior,
    unit: Tensor = 1.0,
    *,
    name: str = "effect",
    block: str = "block",
) -> Tensor:
    """One effect for each block, handed to its regions. The prior's SDs are times ``unit``."""
    pm.modelcontext(None).add_coord(block, np.arange(int(labels.max()) + 1))
    mean: Tensor = prior._centre.mean
    sd: Tensor = prior._centre.sd
    if isinstance(prior, Centred):
        mean, sd = pm.Normal(f"{name}_mean", mean, sd * unit), prior.spread
        if prior.log_sd:
            sd = pm.LogNormal(f"{name}_spread", np.log(prior.spread), prior.log_sd)
    effects = pm.Normal(f"block_{name}", mean, sd * unit, dims=block)
    return pm.Deterministic(name, effects[labels.astype(np.int64)], dims="region")


def covariate_term(
    covariates: Array,
    priors: Sequence[Normal],
    unit: Tensor = 1.0,
    *,
    name: str = "covariate_effect",
    dim: str = "covariate",
) -> Tensor:
    """The covariates' part of each row's linear predictor; zero if there are none."""
    if not priors:
        return 0.0
    return (covariates * normal_terms(name, priors, unit, dim)).sum(axis=1)


def normal_terms(name: str, priors: Sequence[Normal], unit: Tensor, *dims: str) -> Tensor:
    """A normal variable with one prior for each place along its last dimension."""
    means, sds = np.array([(prior.mean, prior.sd) for prior in priors]).T
    # PyTensor 2 logs a failed rewrite for a vector of equal constants times a scalar.
    return pm.Normal(name, means, (sds if np.ptp(sds) else sds[0]) * unit, dims=dims)


def regional_intercepts(
    effect: Tensor, priors: ParameterPriors, unit: Tensor = 1.0, *, name: str = "intercept"
) -> Tensor:
    """Each region's intercept in the control arm.

    The prior is about the point ``anchor`` of the way from control to treatment, which is 0 for a
    prior that the user stated.
    """
    assert priors.intercept is not None
    mean, sd = priors.intercept.mean, priors.intercept.sd * unit
    anchored = pm.Normal(f"anchored_{name}", mean, sd, dims="region")
    return pm.Deterministic(name, anchored - priors.anchor * effect, dims="region")


def linear_predictor(
    labels: Array, design: Design, priors: ParameterPriors, unit: Tensor = 1.0
) -> Tensor:
    """Each row's intercept, plus its region's effect if it is treated, plus its covariates."""
    effect = regional_effects(labels, priors.effect, unit)
    intercept = regional_intercepts(effect, priors, unit)
    region, treated = design.region.astype(np.int64), design.treated.astype(float)
    adjustment = covariate_term(design.covariates, priors.covariates, unit)
    return intercept[region] + effect[region] * treated + adjustment
