"""The hierarchical model by quadrature: regional effects are normal about a common mean.

Given the SD between regions, and the residual SD if there is one, the posterior is normal. So it is
a mixture of normals over the quadrature's nodes. Every array may have leading axes, for a batch of
trials; a few hundred at a time keep the work in the processor's cache.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.builders.hierarchical_priors import Between, log_kernel, scale_and_bound
from bayes_mrct.estimators.fixed import existing
from bayes_mrct.inference.newton import invert, reduce, shared_precision
from bayes_mrct.likelihoods import Point
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import normalise, unit_rule
from bayes_mrct.posterior import Marginals, Mixture
from bayes_mrct.priors import Normal

#: The quadrature covers the SDs whose log posterior density is within this of the highest.
_DEPTH = 20.0
_SCAN = np.linspace(0, 1, 24)


@dataclass(frozen=True)
class _Directions:
    """The data as independent estimates of orthogonal combinations of the regional effects.

    Attributes
    ----------
    value, information, load
        ``(..., direction)``: the estimate, its precision, and the multiple of the mean in it.
    rotation
        ``(..., region, direction)``; None where the directions are the regions.
    shape, rate
        With an unknown residual precision, which multiplies ``information``: the power of it in
        the posterior density of its logarithm, and its rate at the best-fitting effects.
    """

    value: Array
    information: Array
    load: Array
    rotation: Array | None = None
    shape: float = np.inf
    rate: Array | None = None

    @property
    def spare(self) -> float:
        """The residual precision's posterior shape if the regions borrowed nothing."""
        return max(self.shape - self.value.shape[-1] / 2, 0.5)

    @property
    def precision(self) -> Array:
        """That precision's posterior mean, ``(..., 1)``; one if there is none."""
        return np.ones(1) if self.rate is None else self.spare / self.rate[..., None]


@dataclass(frozen=True)
class _Nodes:
    """The normal posterior at each node. A direction's arrays are ``(..., direction, node)``."""

    data: _Directions
    prior: Normal
    sd: Array
    precision: Array

    @cached_property
    def _own(self) -> Array:
        return self.data.information[..., None] * self.precision[..., None, :]

    @cached_property
    def pull(self) -> Array:
        """How far each estimate is drawn to the mean."""
        return 1 / (1 + self._own * self.sd[..., None, :] ** 2)

    @cached_property
    def mean(self) -> tuple[Array, Array]:
        """The common mean's posterior mean and variance."""
        load, prior = self.data.load[..., None, :], self.prior
        weight = self._own * self.pull
        variance = 1 / ((load**2 @ weight)[..., 0, :] + prior.sd**-2)
        score = ((load * self.data.value[..., None, :]) @ weight)[..., 0, :]
        return (score + prior.mean / prior.sd**2) * variance, variance

    @cached_property
    def residual(self) -> Array:
        """Each estimate, less what the common mean makes of it."""
        return self.data.value[..., None] - self.data.load[..., None] * self.mean[0][..., None, :]

    def log_evidence(self) -> Array:
        """With the residual precision's prior, up to a constant."""
        (mean, variance), data = self.mean, self.data
        misfit = (self._own * self.pull * self.residual**2 - np.log(self.pull)).sum(axis=-2)
        value = 0.5 * (np.log(variance) - misfit - ((mean - self.prior.mean) / self.prior.sd) ** 2)
        if data.rate is None:
            return value
        return value + data.shape * np.log(self.precision) - data.rate[..., None] * self.precision

    def settled(self) -> "_Nodes":
        """The same SDs, each with the residual precision near its mode, by EM."""
        nodes, data = self, self.data
        for _ in range(0 if data.rate is None else 50):
            assert data.rate is not None
            error = nodes.residual**2 + data.load[..., None] ** 2 * nodes.mean[1][..., None, :]
            error = nodes.pull * (nodes.pull * error + nodes.sd[..., None, :] ** 2)
            rate = data.rate[..., None] + 0.5 * (data.information[..., None, :] @ error)[..., 0, :]
            change = np.abs(data.shape / rate / nodes.precision - 1).max()
            if change * data.spare**0.5 < 0.1:
                break
            nodes = replace(nodes, precision=data.shape / rate)
        return nodes


@dataclass(frozen=True)
class Hierarchy:
    """The posterior of the hierarchical model.

    Attributes
    ----------
    weights
        ``(..., node)``, summing to one.
    """

    weights: Array
    _nodes: _Nodes
    _per_sd: int
    _unit: Array

    @cached_property
    def marginals(self) -> Marginals:
        """The common mean, which is the overall effect, and then each region's effect."""
        (mean, variance), (location, own, slope) = self._nodes.mean, self._regions
        rotation = self._nodes.data.rotation
        own = (own if rotation is None else rotation**2 @ own) + slope**2
        location = np.concatenate([mean[..., None, :], location], axis=-2)
        scale = np.sqrt(np.concatenate([variance[..., None, :], own], axis=-2))
        return Marginals(self.weights, location, scale)

    @cached_property
    def effects(self) -> Mixture:
        """The regional effects' joint posterior, for the consistency measures."""
        location, own, slope = (array.mT for array in self._regions)
        rotation, n_regions = self._nodes.data.rotation, location.shape[-1]
        if rotation is None:
            covariance = own[..., None] * np.eye(n_regions)
        else:
            rotation = rotation[..., None, :, :]
            covariance = (rotation * own[..., None, :]) @ rotation.mT
        covariance += slope[..., :, None] * slope[..., None, :]
        labels = np.tile(np.arange(n_regions), (self.weights.shape[-1], 1))
        return Mixture(self.weights, labels, location, covariance)

    @property
    def new_region(self) -> Marginals:
        """The true effect in a region that was not in the trial. Its variance may be infinite."""
        mean, variance = self._nodes.mean
        scale = np.sqrt(variance + self.between_sd**2)
        return Marginals(self.weights, mean[..., None, :], scale[..., None, :])

    @property
    def between_sd(self) -> Array:
        """The SD between regions at each node."""
        return self._nodes.sd

    def sample(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Independent joint draws, under the builder's names (one trial only)."""
        node, score = rng.choice(len(self.weights), size, p=self.weights), rng.normal(size=size)
        (mean, variance), rotation = self._nodes.mean, self._nodes.data.rotation
        location, own, slope = (array[:, node] for array in self._regions)
        noise = np.sqrt(own) * rng.standard_normal(own.shape)
        effect = location + slope * score + (noise if rotation is None else rotation @ noise)
        overall = mean[node] + np.sqrt(variance[node]) * score
        return {"overall_effect": overall, "effect": effect.T, "between_sd": self.between_sd[node]}

    def between_sd_quantiles(self, probabilities: Array) -> Array:
        """Quantiles of the SD between regions (one trial only)."""
        series = np.polynomial.legendre
        weights = self.weights.reshape(-1, self._per_sd).sum(axis=1)
        points, order = 2 * unit_rule(len(weights))[0] - 1, np.arange(len(weights))
        # The weights give the density's Legendre series, whose integral is the distribution.
        density = weights @ series.legvander(points, order[-1]) * (order + 0.5)
        fine = np.linspace(points[0], points[-1], 4000)
        below = np.maximum.accumulate(series.legval(fine, series.legint(density, lbnd=-1)))
        found = np.interp(probabilities, below, fine)
        position = np.arcsinh(self.between_sd[:: self._per_sd] / self._unit)
        return self._unit * np.sinh(np.interp(found, points, position))

    @cached_property
    def _regions(self) -> tuple[Array, Array, Array]:
        """Regions' means, directions' variances given the mean, regions' moves per SD of that."""
        nodes, data = self._nodes, self._nodes.data
        location = data.value[..., None] - nodes.pull * nodes.residual
        slope = nodes.pull * data.load[..., None] * np.sqrt(nodes.mean[1])[..., None, :]
        if data.rotation is not None:
            location, slope = data.rotation @ location, data.rotation @ slope
        return location, nodes.pull * nodes.sd[..., None, :] ** 2, slope


def hierarchical_estimates(
    estimate: Array, se: Array, mean: Normal, between: Between, nodes: int = 48
) -> Hierarchy:
    """The model on regional estimates with known standard errors, ``(..., region)``.

    A region whose estimate is NaN adds nothing, and gets the prediction for a new region.

    Parameters
    ----------
    mean, between
        The priors of the common mean, and of the SD or the precision between regions.
    nodes
        For the SD between regions. The default gives probabilities to about four places.
    """
    value, information = existing(estimate, se**-2.0)
    return _integrate(_Directions(value, information, np.ones(value.shape)), mean, between, nodes)


def hierarchical_linear(
    likelihood: Quadratic, mean: Normal, between: Between, nodes: int = 48
) -> Hierarchy:
    """The model on the patients of a continuous outcome, with the residual SD unknown.

    ``likelihood`` is the linear model's, as ``Solver`` takes it. It brings the priors of the
    intercepts, the covariates and the residual precision; that of its effects is not used. The
    other arguments are those of :func:`hierarchical_estimates`, in the outcome's units.
    """
    noise, zeros = likelihood.noise, np.zeros(likelihood.n_regions)
    assert noise is not None
    reduced = reduce(likelihood, Point(zeros, np.zeros(likelihood.n_shared), zeros))
    peak, score = (reduced.value + reduced.gain).sum(axis=-1), reduced.gradient[..., 0]
    information, load, rotation = reduced.curvature[..., 0, 0], np.ones(score.shape), None
    if likelihood.n_shared:
        centre = likelihood.shared_mean / likelihood.shared_sd
        covariance = invert(shared_precision(likelihood, reduced))[0]
        pull = reduced.gradient[..., 1:].sum(axis=-2) + centre / likelihood.shared_sd
        best, cross = (covariance @ pull[..., None])[..., 0], reduced.curvature[..., 0, 1:]
        peak = peak + 0.5 * (pull * best - centre**2).sum(axis=-1)
        score = score - (cross @ best[..., None])[..., 0]
        matrix = information[..., None] * np.eye(len(zeros)) - cross @ covariance @ cross.mT
        information, rotation = np.linalg.eigh(matrix)
        score, load = (score[..., None, :] @ rotation)[..., 0, :], rotation.sum(axis=-2)
    known = information > 1e-13 * information.max(axis=-1, keepdims=True)
    value = score / np.where(known, information, np.inf)
    rate = noise.rate - (peak + 0.5 * (score * value).sum(axis=-1))[..., None]
    shape = noise.shape + float(noise.sizes.sum()) / 2
    data = _Directions(value, information * known, load, rotation, shape, rate[..., 0])
    return _integrate(data, mean, between, nodes)


def _integrate(data: _Directions, mean: Normal, between: Between, count: int) -> Hierarchy:
    """Gauss-Legendre over ``asinh(sd / unit)``, which is linear near zero and then logarithmic."""
    scale, bound = scale_and_bound(between)
    best = (data.information * data.precision).max(axis=-1, keepdims=True)
    unit = 1 / np.sqrt(best + scale**-2.0)
    far = 1e6 * (scale + mean.sd + np.abs(data.value - mean.mean).max(axis=-1, keepdims=True))
    low, high = np.full(unit.shape, 1e-9), np.arcsinh(np.minimum(far, bound) / unit)

    def at(position: Array) -> tuple[_Nodes, Array]:
        sd = unit * np.sinh(position)
        nodes = _Nodes(data, mean, sd, np.broadcast_to(data.precision, sd.shape)).settled()
        return nodes, log_kernel(between, sd) + np.log(np.cosh(position))

    # Close in on the mass until it fills a good part of the range.
    for _ in range(8):
        position = low + (high - low) * _SCAN
        nodes, log_prior = at(position)
        density = nodes.log_evidence() + log_prior
        inside = density > density.max(axis=-1, keepdims=True) - _DEPTH
        step = position[..., 1:2] - low
        low = np.maximum(np.where(inside, position, np.inf).min(-1, keepdims=True) - step, low)
        high = np.minimum(np.where(inside, position, 0).max(-1, keepdims=True) + step, high)
        if inside.sum(axis=-1).min() >= 6:
            break

    points, weights = unit_rule(count)
    nodes, log_prior = at(low + (high - low) * points)
    log_weights, per_sd = log_prior + np.log(weights), 1
    if data.rate is not None:
        per_sd = 3 if data.spare > 200 else 7 if data.spare > 20 else 31
        scores, weights = special.roots_hermitenorm(per_sd)
        precision = nodes.precision[..., None] * np.exp(scores / data.spare**0.5)
        log_weights = log_weights[..., None] + np.log(weights) + scores**2 / 2
        log_weights = log_weights.reshape(*log_prior.shape[:-1], -1)
        sd = np.repeat(nodes.sd, per_sd, axis=-1)
        nodes = _Nodes(data, mean, sd, precision.reshape(sd.shape))
    return Hierarchy(normalise(log_weights + nodes.log_evidence()), nodes, per_sd, unit)
