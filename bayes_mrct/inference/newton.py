"""Newton's method for many partitions at once.

The Hessian is a nest of arrowheads: intercepts touch their own region only, and effects their own
block. So the intercepts are eliminated region by region, then the effects block by block, and only
the shared parameters need a matrix inverse. A block's quantities are held once for each member.
"""

from dataclasses import dataclass, fields

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.likelihoods import Likelihood, Point

_GAIN_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Reduced:
    """Each region's expansion in its effect and the shared parameters, the intercept eliminated.

    Attributes
    ----------
    value, gain
        The log likelihood with the intercept's prior kernel, and its rise at the best intercept.
    volume
        The log of the intercept's posterior SD over its prior SD.
    local, local_slope, local_sd
        The best intercept, its fall as each other parameter rises, and its conditional SD.
    """

    effect: Array
    value: Array
    gain: Array
    volume: Array
    gradient: Array
    curvature: Array
    local: Array
    local_slope: Array
    local_sd: Array

    def gather(self, rows: Array) -> "Reduced":
        """Take each region from its own row; ``rows`` is ``(model, region)``."""
        axis = self.value.ndim - 2
        n_regions = rows.shape[-1]
        index = rows * n_regions + np.arange(n_regions)

        def take(array: Array) -> Array:
            flat = array.reshape(*array.shape[:axis], -1, *array.shape[axis + 2 :])
            return np.take(flat, index, axis=axis)

        return Reduced(*(take(getattr(self, part.name)) for part in fields(self)))


@dataclass(frozen=True)
class Step:
    """The normal approximation about a point, for each partition.

    Attributes
    ----------
    point
        The approximation's mode.
    value, gain
        The log posterior kernel where it was made, and the predicted rise from there to the mode.
    volume
        The log of the posterior's volume over the prior's. The log marginal likelihood is
        ``peak + volume``.
    precision, slope
        Each effect's precision given the shared parameters, and its fall as those rise.
    """

    point: Point
    value: Array
    gain: Array
    volume: Array
    precision: Array
    slope: Array
    shared_covariance: Array

    @property
    def peak(self) -> Array:
        """The log posterior kernel at the mode."""
        return self.value + self.gain

    def effect_covariance(self, same: Array) -> Array:
        """``(..., model, region, region)``."""
        covariance = same / self.precision[..., None]
        if self.slope.shape[-1]:
            covariance = covariance + self.slope @ self.shared_covariance @ self.slope.mT
        return covariance


def reduce(likelihood: Likelihood, point: Point, active: Array | None = None) -> Reduced:
    """Expand the likelihood and eliminate the intercepts; inactive regions' data are left out."""
    expansion = likelihood.expand(point)
    value = expansion.value
    gradient = expansion.gradient
    curvature = expansion.curvature
    if active is not None:
        value = np.where(active, value, 0.0)
        gradient = np.where(active[..., None], gradient, 0.0)
        curvature = np.where(active[..., None, None], curvature, 0.0)
    zeros = np.zeros(value.shape)
    effect = point.effect + zeros
    sd = likelihood.local_sd
    if sd is None:
        return Reduced(effect, value, zeros, zeros, gradient, curvature, zeros, 0 * gradient, zeros)
    standardised = (point.local - likelihood.local_mean) / sd
    score = gradient[..., -1] - standardised / sd
    precision = curvature[..., -1, -1] + sd**-2.0
    # What is left of the Hessian is its Schur complement, H - h h' / precision.
    cross = curvature[..., -1, :-1]
    slope = cross / precision[..., None]
    return Reduced(
        effect=effect,
        value=value - 0.5 * standardised**2,
        gain=0.5 * score**2 / precision,
        volume=-0.5 * np.log(precision * sd**2),
        gradient=gradient[..., :-1] - slope * score[..., None],
        curvature=curvature[..., :-1, :-1] - slope[..., :, None] * cross[..., None, :],
        local=point.local + score / precision,
        local_slope=slope,
        local_sd=precision**-0.5,
    )


def combine(likelihood: Likelihood, same: Array, shared: Array, reduced: Reduced) -> Step:
    """One Newton step for each partition; ``same`` is ``(model, region, region)``, as floats."""
    share = 1 / same.sum(axis=-1)
    sd = likelihood.effect_sd
    gradient = reduced.gradient
    curvature = reduced.curvature
    # Each block's score and information are the sums of its members'.
    sums = same @ np.concatenate([gradient[..., :1], curvature[..., 0, :]], axis=-1)
    score = sums[..., 0] - (reduced.effect - likelihood.effect_mean) / sd**2
    precision = np.maximum(sums[..., 1], 0.0) + sd**-2.0
    move = score / precision
    slope = sums[..., 2:] / precision[..., None]
    value = _total(reduced.value) + _prior_kernel(likelihood, share, reduced.effect, shared)
    gain = _total(reduced.gain + 0.5 * share * score * move)
    volume = _total(reduced.volume - 0.5 * share * np.log(precision * sd**2))
    covariance = np.zeros((*gain.shape, 0, 0))
    shift = np.zeros((*gain.shape, 0))
    if likelihood.n_shared:
        # With the effects eliminated too, the shared parameters take a step of their own.
        cross = curvature[..., 0, 1:].mT
        shared_score = gradient[..., 1:].sum(axis=-2) - (cross @ move[..., None])[..., 0]
        shared_score -= (shared - likelihood.shared_mean) / likelihood.shared_sd**2
        covariance, log_det = invert(shared_precision(likelihood, reduced) - cross @ slope)
        shift = (covariance @ shared_score[..., None])[..., 0]
        gain = gain + 0.5 * (shared_score * shift).sum(axis=-1)
        volume = volume - 0.5 * log_det - np.log(likelihood.shared_sd).sum(axis=-1)
        move = move - (slope @ shift[..., None])[..., 0]
    local = reduced.local - reduced.local_slope[..., 0] * move
    if likelihood.n_shared:
        local = local - (reduced.local_slope[..., 1:] @ shift[..., None])[..., 0]
    point = Point(reduced.effect + move, shared + shift, local)
    return Step(point, value, gain, volume, precision, slope, covariance)


def shared_precision(likelihood: Likelihood, reduced: Reduced) -> Array:
    """The shared parameters' precision given the effects."""
    prior = np.eye(likelihood.n_shared) / likelihood.shared_sd[..., None] ** 2
    return reduced.curvature[..., 1:, 1:].sum(axis=-3) + prior


def invert(precision: Array) -> tuple[Array, Array]:
    """The inverse and log determinant; far from a mode, negative curvature is made positive."""
    try:
        diagonal = np.diagonal(np.linalg.cholesky(precision), axis1=-2, axis2=-1)
        return np.linalg.inv(precision), 2 * np.log(diagonal).sum(axis=-1)
    except np.linalg.LinAlgError:
        unit = np.sqrt(np.abs(np.diagonal(precision, axis1=-2, axis2=-1)))
        units = unit[..., :, None] * unit[..., None, :]
        values, vectors = np.linalg.eigh(precision / units)
        values = np.maximum(np.abs(values), 1e-10)
        inverse = (vectors / values[..., None, :]) @ vectors.mT / units
        return inverse, np.log(values * unit**2).sum(axis=-1)


def log_posterior(
    likelihood: Likelihood, share: Array, point: Point, active: Array | None = None
) -> Array:
    """The log posterior kernel; ``share`` is one over the size of each region's block."""
    value = likelihood.log_likelihood(point)
    if active is not None:
        value = np.where(active, value, 0.0)
    if likelihood.local_sd is not None:
        value = value - 0.5 * ((point.local - likelihood.local_mean) / likelihood.local_sd) ** 2
    return _total(value) + _prior_kernel(likelihood, share, point.effect, point.shared)


def maximise(
    likelihood: Likelihood, same: Array, point: Point, active: Array | None = None
) -> Step:
    """Find each partition's mode, halving any step that does not climb."""
    share = 1 / same.sum(axis=-1)

    def step_from(start: Point) -> Step:
        return combine(likelihood, same, start.shared, reduce(likelihood, start, active))

    step = step_from(point)
    for _ in range(200):
        if np.all(step.gain < _GAIN_TOLERANCE):
            return step
        floor = step.value - 1e-11 * (1 + np.abs(step.value))
        moves = (step.point.effect - point.effect, step.point.local - point.local)
        # A short step is safe to expand at, and that expansion shows whether it climbed.
        if not likelihood.n_shared and all(np.abs(move).max() < 1 for move in moves):
            following = step_from(step.point)
            if np.all(following.value >= floor):
                point = step.point
                step = following
                continue
        fraction = np.ones(step.gain.shape)
        for _ in range(60):
            candidate = point.towards(step.point, fraction)
            with np.errstate(over="ignore", invalid="ignore"):
                falls = ~(log_posterior(likelihood, share, candidate, active) >= floor)
            if not falls.any():
                break
            fraction[falls] /= 2
        point = candidate
        step = step_from(candidate)
    raise ConvergenceError(
        "The search for the posterior mode did not converge. Extremely wide priors, or uncentred "
        "covariates with huge values, can cause this: narrow the priors or set center to true."
    )


def _prior_kernel(likelihood: Likelihood, share: Array, effect: Array, shared: Array) -> Array:
    effects = share * ((effect - likelihood.effect_mean) / likelihood.effect_sd) ** 2
    if not likelihood.n_shared:
        return -0.5 * _total(effects)
    others = ((shared - likelihood.shared_mean) / likelihood.shared_sd) ** 2
    return -0.5 * (_total(effects) + _total(others))


def _total(values: Array) -> Array:
    """The sum along the last axis, which is too short for ``sum`` to be quick."""
    return np.einsum("...i->...", values)
