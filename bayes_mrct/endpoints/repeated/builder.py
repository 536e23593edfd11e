"""The mixed model for repeated measures, with its covariance matrix unknown."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, Tensor, new_model, normal_terms, regional_effects
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.endpoints.repeated.structures import Structure
from bayes_mrct.numerics import LOG_2PI
from bayes_mrct.priors import EffectPrior, Normal

#: The prior SD of the logarithm of a residual SD.
_LOG_SD = 1.5


def build(
    coords: Coords,
    labels: Array,
    series: Series,
    at: Array,
    structure: Structure,
    effect_prior: EffectPrior,
    flat: Normal,
    residual_sd: float,
) -> pm.Model:
    """The model under the partition ``labels``.

    Its observed variable is ``outcome``, over patients and visits. A missed visit holds a zero,
    which the likelihood ignores and simulations repeat. ``flat`` is the prior of a mean.
    """
    with new_model(coords, patient=len(series.cell), other_contrast=len(at) - 1) as model:
        effect = regional_effects(labels, effect_prior)
        level = pm.Normal("level", flat.mean, flat.sd, dims=("region", "visit"))
        # The differences at the visits: the effect, and contrasts that leave it as it is.
        others = pm.Normal("other_differences", 0, flat.sd, dims=("region", "other_contrast"))
        difference = effect[:, None] * (at > 0) + _times(others, linalg.null_space(at[None]).T)
        means = level[:, None] + difference[:, None] * np.array([[-0.5], [0.5]])
        means = pm.Deterministic("visit_mean", means, dims=("region", "arm", "visit"))
        mean = means[series.cell // 2, series.cell % 2]

        covariate, applies = series.terms
        if len(covariate):
            sds = series.covariates[series.seen].std(axis=0)[covariate]
            priors = [Normal(0, flat.sd / sd) for sd in sds]
            coefficients = normal_terms("covariate_effect", priors, 1.0, "covariate")
            slopes = _times(coefficients * applies, np.eye(len(series.by_visit))[covariate])
            mean += (series.covariates * slopes).sum(axis=2)

        covariance = _covariance(structure, residual_sd)
        covariance = pm.Deterministic("visit_covariance", covariance, dims=("visit", "visit_2"))
        _observe(series, mean, covariance)
    return model


def _times(left: Tensor, right: Array) -> Tensor:
    """A small matrix product, which needs no BLAS."""
    return (left[:, :, None] * right).sum(axis=1)


def _covariance(structure: Structure, residual_sd: float) -> Tensor:
    """Log-normal SDs, and correlations that are uniform over those that the structure allows."""
    visits = structure.visits
    prior = (np.log(residual_sd), _LOG_SD)
    if structure.name == "unstructured":
        sds = pm.LogNormal.dist(*prior, shape=visits)
        packed = pm.LKJCholeskyCov("cholesky", n=visits, eta=1, sd_dist=sds, compute_corr=False)
        root = pm.math.expand_packed_triangular(visits, packed)
        return (root[:, None] * root[None]).sum(axis=2)
    sd = pm.LogNormal("visit_sd", *prior, dims="visit" if structure.n_sds > 1 else None)
    sd = sd * np.ones(visits)
    if structure.family == "toeplitz":
        by_lag = _autocorrelations(
            pm.Uniform("partial_correlation", -1, 1, shape=visits - 1), visits
        )
    elif structure.family == "ar1":
        correlation = pm.Uniform("correlation", -1, 1)
        by_lag = [correlation**lag for lag in range(1, visits)]
    else:
        by_lag = [pm.Uniform("correlation", -1 / (visits - 1), 1)] * (visits - 1)
    return sd[:, None] * sd * pt.stack([np.float64(1), *by_lag])[structure.lag]


def _autocorrelations(partial: Tensor, visits: int) -> list[Tensor]:
    """The Durbin-Levinson recursion. Any partial correlations give a positive definite matrix."""
    found = [partial[0]]
    slopes = partial[:1]
    unexplained = 1 - partial[0] ** 2
    for lag in range(1, visits - 1):
        found.append((slopes * pt.stack(found[::-1])).sum() + partial[lag] * unexplained)
        slopes = pt.concatenate([slopes - partial[lag] * slopes[::-1], partial[lag : lag + 1]])
        unexplained *= 1 - partial[lag] ** 2
    return found


def _observe(series: Series, mean: Tensor, covariance: Tensor) -> None:
    """Each patient's observed visits are multivariate normal, with the cell's scale as known."""
    scale = series.cell_scale[series.cell, None]
    patterns, pattern = series.patterns
    seen = series.seen.astype(float)
    both = patterns[:, :, None] & patterns[:, None, :]
    identity = np.eye(seen.shape[1])

    def logp(value: Tensor, mean: Tensor, covariance: Tensor) -> Tensor:
        # A missed visit is replaced by an independent one whose residual is zero.
        lower = pt.linalg.cholesky(covariance * both + identity * ~both, on_error="nan")
        inverse = pt.linalg.solve_triangular(lower, identity, lower=True, check_finite=False)
        scores = (inverse[pattern] * ((value - mean) * seen / scale)[:, None]).sum(axis=2)
        log_root = pt.log((lower * identity).sum(axis=2)).sum(axis=1)
        constant = (LOG_2PI + 2 * np.log(scale)) * seen
        return -0.5 * (scores**2 + constant).sum(axis=1) - log_root[pattern]

    def random(mean: Array, covariance: Array, rng: Any = None, size: Any = None) -> Array:
        root = np.linalg.cholesky(covariance.reshape(identity.shape))
        return np.asarray((mean + scale * rng.standard_normal(seen.shape) @ root.T) * seen)

    pm.CustomDist(
        "outcome",
        mean,
        covariance,
        logp=logp,
        random=random,
        signature="(t),(t,t)->(t)",
        observed=np.nan_to_num(series.outcome),
        dims=("patient", "visit"),
    )
