"""Draws from the models' priors, and their log densities under the builders' names."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.numerics import normal_log_density
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.partitions.labels import leaders
from bayes_mrct.priors import EffectPrior, Gamma, Normal

_ENTROPY_DRAWS = 4000
#: A draw from a vague gamma distribution can underflow to zero.
LEAST_DRAW = 1e-300


def draw_normals(
    priors: Sequence[Normal], shape: tuple[int, ...], rng: np.random.Generator, unit: Array | float
) -> Array:
    """Draws with a further, last axis that has one place for each prior."""
    means, sds = np.array([(prior.mean, prior.sd) for prior in priors]).T
    return means + unit * sds * rng.standard_normal((*shape, len(priors)))


def log_normals(priors: Sequence[Normal], values: Array, unit: Array | float = 1.0) -> Array:
    """The log density of values whose last axis has one place for each prior."""
    means, sds = np.array([(prior.mean, prior.sd) for prior in priors]).T
    return normal_log_density(values, means, sds * unit)


def draw_gamma(prior: Gamma, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws that are never zero."""
    return np.maximum(rng.gamma(prior.shape, 1 / prior.rate, shape), LEAST_DRAW)


def log_gamma(shape: Array | float, rate: Array | float, value: Array) -> Array:
    """The gamma log density."""
    return shape * np.log(rate * value) - np.log(value) - rate * value - special.gammaln(shape)


def effect_terms(
    prior: EffectPrior, partitions: PartitionPrior, draws: Variables, unit: Array | float = 1.0
) -> Variables:
    """The log prior of each draw's partition and of its distinct effects; none for a comparator.

    A power of the effects' density has an integral that depends on the number of blocks and on the
    outcome's units, so power-scaling it alone would also change the prior of the partitions. Adding
    its entropy, ``block_entropy``, cancels that to first order.
    """
    if "block" not in draws:
        return {}
    labels = draws["block"].astype(np.intp)
    leads = leaders(labels) == np.arange(labels.shape[1])
    counts, place = np.unique(leads.sum(axis=1), return_inverse=True)
    entropy = np.array([_entropy(prior, count) for count in counts])[place]
    return {
        "block": partitions._log_probability(labels),
        "block_effect": prior._log_density(draws["effect"], leads, unit),
        "block_entropy": entropy + (leads * np.log(unit)).sum(axis=1),
    }


def _entropy(prior: EffectPrior, count: int) -> float:
    """By simulation, since a centred prior with an unknown spread has no formula for it."""
    labels = np.tile(np.arange(count), (_ENTROPY_DRAWS, 1))
    effects = prior._draw_effects(labels, np.random.default_rng(0))
    return float(-prior._log_density(effects, labels >= 0).mean())


def draw_parameters(
    priors: ParameterPriors,
    labels: Array,
    rng: np.random.Generator,
    effect: Array | None = None,
    intervals: int | None = None,
) -> Variables:
    """A prior draw of a regression's variables for each row of labels, or of given effects."""
    size = len(labels)
    draws = {}
    unit: Array | float = 1.0
    if priors.precision is not None:
        draws["residual_sd"] = draw_gamma(priors.precision, (size,), rng) ** -0.5
        unit = draws["residual_sd"][:, None]
    draws["effect"] = priors.effect._draw_effects(labels, rng, unit) if effect is None else effect
    to_control = priors.anchor * draws["effect"]
    if priors.covariates:
        draws["covariate_effect"] = draw_normals(priors.covariates, (size,), rng, unit)
    if priors.intercept is not None:
        anchored = draw_normals([priors.intercept] * labels.shape[1], (size,), rng, unit)
        draws["intercept"] = anchored - to_control
    if priors.dispersion is not None:
        draws["dispersion"] = rng.lognormal(priors.dispersion.mean, priors.dispersion.sd, size)
    if priors.baseline_hazard is not None and intervals is not None:
        anchored = draw_gamma(priors.baseline_hazard, (*labels.shape, intervals), rng)
        draws["baseline_hazard"] = anchored * np.exp(-to_control)[..., None]
    return draws


def parameter_terms(
    priors: ParameterPriors, partitions: PartitionPrior, draws: Variables
) -> Variables:
    """The log prior of each of a regression's free variables."""
    unit = 1.0 if priors.precision is None else draws["residual_sd"][:, None]
    terms = effect_terms(priors.effect, partitions, draws, unit)
    to_anchor = priors.anchor * draws["effect"]
    if (prior := priors.precision) is not None:
        terms["precision"] = log_gamma(prior.shape, prior.rate, draws["residual_sd"] ** -2.0)
    if priors.covariates:
        terms["covariate_effect"] = log_normals(priors.covariates, draws["covariate_effect"], unit)
    if priors.intercept is not None:
        anchored = draws["intercept"] + to_anchor
        terms["anchored_intercept"] = log_normals([priors.intercept], anchored, unit)
    if priors.dispersion is not None:
        log = np.log(draws["dispersion"])
        terms["dispersion"] = log_normals([priors.dispersion], log) - log
    if (prior := priors.baseline_hazard) is not None and "baseline_hazard" in draws:
        hazard = np.maximum(draws["baseline_hazard"] * np.exp(to_anchor)[..., None], LEAST_DRAW)
        terms["anchored_log_hazard"] = log_gamma(prior.shape, prior.rate, hazard) + np.log(hazard)
    return terms
