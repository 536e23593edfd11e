"""The joint posterior of the regional effects, in closed form or as draws."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import chi_quantiles, even_normals, resample, student_pdf
from bayes_mrct.partitions import same_block
from bayes_mrct.posterior.marginals import Marginals

_POINTS = 16_384


@dataclass(frozen=True)
class Draws:
    """Weighted draws of the regional effects.

    Attributes
    ----------
    weights
        ``(draw,)``, summing to one.
    labels, values
        ``(draw, region)``: each draw's partition, and its effects.
    """

    weights: Array
    labels: Array
    values: Array

    @property
    def n_components(self) -> int:
        """The number of draws."""
        return len(self.weights)

    @property
    def points(self) -> "Draws":
        """The draws themselves."""
        return self

    def project(self, contrasts: Array) -> Marginals:
        """The posterior of linear combinations, given as ``(quantity, region)``."""
        return Marginals(self.weights, contrasts @ self.values.T)

    def same_sign(self, first: Array, second: Array, origin: float) -> Array:
        """The probability that two combinations of ``effects - origin`` agree in sign."""
        shifted = self.values.T - origin
        return ((first @ shifted) * (second @ shifted) > 0) @ self.weights


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate normal or t distributions, one for each model.

    Attributes
    ----------
    weights
        ``(..., model)``, summing to one.
    labels
        ``(model, region)``: each model's partition.
    mean, covariance
        ``(..., model, region)`` and ``(..., model, region, region)``. For a t distribution the
        second is the scale matrix. It is singular wherever regions share an effect.
    df
        Degrees of freedom; infinite for normal components.
    """

    weights: Array
    labels: Array
    mean: Array
    covariance: Array
    df: float = np.inf

    @property
    def n_components(self) -> int:
        """The number of models."""
        return len(self.labels)

    def project(self, contrasts: Array) -> Marginals:
        """The posterior of linear combinations, given as ``(quantity, region)``."""
        location = contrasts @ np.swapaxes(self.mean, -1, -2)
        return Marginals(self.weights, location, self._spread(contrasts), self.df)

    def same_sign(self, first: Array, second: Array, origin: float) -> Array:
        """The probability that two combinations of ``effects - origin`` agree in sign.

        Owen's T function gives a bivariate normal's quadrants; a t is a scale mixture of those.
        """
        mixture = self.thinned(_POINTS)
        shifted = np.swapaxes(mixture.mean, -1, -2) - origin
        sd_first, sd_second = mixture._spread(first), mixture._spread(second)
        h, k = first @ shifted / sd_first, second @ shifted / sd_second
        h, k = np.where(h == 0, 1e-12, h), np.where(k == 0, 1e-12, k)
        rho = mixture._covariance_of(first, second) / (sd_first * sd_second)
        rho = np.clip(rho, -1 + 1e-15, 1 - 1e-15)
        root = np.sqrt((1 - rho) * (1 + rho))
        slope_h, slope_k = (k - rho * h) / (h * root), (h - rho * k) / (k * root)
        agree = (h * k > 0) - 2 * (_owen(h, slope_h, self.df) + _owen(k, slope_k, self.df))
        return np.clip((agree @ mixture.weights[..., None])[..., 0], 0.0, 1.0)

    def thinned(self, most: int) -> "Mixture":
        """Itself if it has at most ``most`` models, and else a systematic sample of them."""
        if self.n_components <= most or self.weights.ndim > 1:
            return self
        kept, times = np.unique(resample(self.weights, most), return_counts=True)
        return Mixture(
            times / most, self.labels[kept], self.mean[kept], self.covariance[kept], self.df
        )

    @cached_property
    def points(self) -> Draws:
        """Evenly spread, deterministic draws, for what has no closed form (one trial only)."""
        mixture = self.thinned(_POINTS)
        n_regions = self.labels.shape[1]
        times = np.bincount(resample(mixture.weights, _POINTS), minlength=mixture.n_components)
        normals, stretch = even_normals(_POINTS, n_regions + 1), _stretches(self.df, n_regions)
        root = mixture.square_root()
        values = np.zeros((n_regions, _POINTS))
        for column in range(mixture.labels.shape[1]):
            values += np.repeat(root[:, :, column].T, times, axis=1) * normals[column]
        values *= stretch
        values += np.repeat(mixture.mean.T, times, axis=1)
        labels = np.repeat(mixture.labels, times, axis=0)
        return Draws(np.full(_POINTS, 1 / _POINTS), labels, values.T)

    def square_root(self) -> Array:
        """For each model, a matrix whose product with its own transpose is the covariance."""
        region = np.arange(self.labels.shape[1])
        leader = same_block(self.labels).argmax(axis=-1)
        leads = leader == region
        kept = np.where(leads[:, :, None] & leads[:, None, :], self.covariance, np.eye(len(region)))
        return np.linalg.cholesky(kept)[np.arange(len(leader))[:, None], leader]

    def _covariance_of(self, first: Array, second: Array) -> Array:
        pairs = (first[:, :, None] * second[:, None, :]).reshape(-1, first.shape[1] ** 2)
        return pairs @ np.swapaxes(self.covariance.reshape(*self.mean.shape[:-1], -1), -1, -2)

    def _spread(self, contrasts: Array) -> Array:
        # A contrast within a block has no spread; the floor keeps division by it finite.
        floor = 1e-24 * self.covariance[..., None, :, 0, 0]
        return np.sqrt(np.maximum(self._covariance_of(contrasts, contrasts), floor))


Effects = Mixture | Draws


def _owen(h: Array, slope: Array, df: float) -> Array:
    """Owen's T function at ``h`` times the divisor that turns a normal into a t, on average."""
    if df <= 1000:
        nodes = zip(*_divisor_nodes(df), strict=True)
        return sum((weight * special.owens_t(h * x, slope) for x, weight in nodes), np.zeros(1))
    value = special.owens_t(h, slope)
    if np.isinf(df):
        return value
    # The divisor's mean is 1 - 1/(4 df) and its variance 1/(2 df), so two derivatives suffice.
    far = np.clip(h * slope, -40, 40)
    terms = h * (1 + h * h) * (special.ndtr(far) - 0.5) - h * far * student_pdf(far, np.inf)
    return value + student_pdf(h, np.inf) * terms / (4 * df)


@lru_cache(maxsize=16)
def _divisor_nodes(df: float) -> tuple[Array, Array]:
    """Quadrature over the divisor that turns a normal into a t, good to about 1e-6."""
    scores, weights = np.polynomial.hermite_e.hermegauss(5 if df > 50 else 19)
    return chi_quantiles(scores, df), weights / weights.sum()


def _stretches(df: float, n_regions: int) -> Array | float:
    """For each even point, the factor that turns its normal coordinates into a t's."""
    if np.isinf(df):
        return 1.0
    scores = even_normals(_POINTS, n_regions + 1)[-1]
    if df > 100:  # Wilson and Hilferty's cube
        base = 1 - 2 / (9 * df) + scores * np.sqrt(2 / (9 * df))
        return 1 / (base * np.sqrt(base))
    return 1 / chi_quantiles(scores, df)
