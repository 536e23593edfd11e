"""The joint posterior of the regional effects, in closed form or as draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import chi_quantiles, even_normals, resample, student_cdf, student_pdf
from bayes_mrct.partitions import leaders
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

    def range_below(self, widths: Array) -> Array:
        """The probability that the highest and lowest effect differ by less than each width."""
        return _range_below(self.values.T, self.weights, widths)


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

        def agreement(h: Array, k: Array, slope_h: Array, slope_k: Array) -> Array:
            return (h * k > 0) - 2 * (_owen(h, slope_h, self.df) + _owen(k, slope_k, self.df))

        agree = mixture._once_each(agreement, [first, second], h, k, slope_h, slope_k)
        return np.clip((agree @ mixture.weights[..., None])[..., 0], 0.0, 1.0)

    def range_below(self, widths: Array) -> Array:
        """The probability that the highest and lowest effect differ by less than each width.

        For one trial only. It is exact for the models with at most two distinct effects, and the
        others get their share of the even points.
        """
        simple = self.labels.max(axis=1) <= 1
        rows = np.flatnonzero(simple)
        other = (self.labels[rows] != self.labels[rows, :1]).argmax(axis=1)
        own, across = self.covariance[rows, 0, 0], self.covariance[rows, 0, other]
        variance = np.maximum(own + self.covariance[rows, other, other] - 2 * across, 1e-24 * own)
        gap, sides = self.mean[rows, other] - self.mean[rows, 0], np.stack([widths, -widths])
        below = student_cdf((sides[..., None] - gap) / np.sqrt(variance), self.df)
        exact = (below[0] - below[1]) @ self.weights[rows]
        weights = np.where(simple, 0.0, self.weights)
        if not (rest := weights.sum()):
            return exact
        size = min(math.ceil(rest * _POINTS), _POINTS)
        values = self._even_values(*_tally(weights, size))
        return exact + _range_below(values, np.full(size, rest / size), widths)

    def within(self, contrasts: Array, widths: Array) -> Array:
        """The probability that each combination is within each width of zero, width first."""
        found = self.project(contrasts)

        def inside(width: float, location: Array, scale: Array) -> Array:
            upper, lower = (student_cdf((x - location) / scale, self.df) for x in (width, -width))
            return upper - lower

        assert found.scale is not None
        arrays = (found.location, found.scale)
        each = (self._once_each(partial(inside, x), [contrasts], *arrays) for x in widths)
        return np.clip(np.stack([found.expect(values) for values in each]), 0.0, 1.0)

    def _once_each(
        self, function: Callable[..., Array], contrasts: list[Array], *arrays: Array
    ) -> Array:
        """Apply a function to ``(..., quantity, model)`` arrays that come from the contrasts.

        Under a partition many contrasts are one and the same. In a batch it pays to find those.
        """
        *batch, quantities, models = arrays[0].shape
        if np.prod(batch) < 16 or not (self.labels[:, 1:] == self.labels[:, :1]).any():
            return function(*arrays)
        member = self.labels[:, :, None] == np.arange(self.labels.max() + 1)
        sums = [np.broadcast_to(x, (quantities, x.shape[1])) @ member for x in contrasts]
        keys = np.concatenate(sums, axis=-1)
        twin = (np.abs(keys[:, :, None] - keys[:, None]) < 1e-13).all(axis=-1).argmax(axis=-1)
        kept, place = np.unique(twin.T * models + np.arange(models), return_inverse=True)
        flat = (x.reshape(*batch, -1) for x in np.broadcast_arrays(*arrays))
        values = function(*(x.take(kept, axis=-1) for x in flat))
        return values.take(place.reshape(quantities, models), axis=-1)

    def thinned(self, most: int) -> "Mixture":
        """Itself if it has at most ``most`` models, and else a systematic sample of them."""
        if self.n_components <= most or self.weights.ndim > 1:
            return self
        return self._sampled(*_tally(self.weights, most))

    @cached_property
    def points(self) -> Draws:
        """Evenly spread, deterministic draws, for what has no closed form (one trial only)."""
        kept, times = _tally(self.weights, _POINTS)
        labels = np.repeat(self.labels[kept], times, axis=0)
        return Draws(np.full(_POINTS, 1 / _POINTS), labels, self._even_values(kept, times).T)

    def square_root(self) -> Array:
        """For each model, a matrix whose product with its own transpose is the covariance."""
        region = np.arange(self.labels.shape[1])
        leader = leaders(self.labels)
        leads = leader == region
        kept = np.where(leads[:, :, None] & leads[:, None, :], self.covariance, np.eye(len(region)))
        return np.linalg.cholesky(kept)[np.arange(len(leader))[:, None], leader]

    def _sampled(self, kept: Array, times: Array) -> "Mixture":
        parts = (self.labels[kept], self.mean[kept], self.covariance[kept])
        return Mixture(times / times.sum(), *parts, self.df)

    def _even_values(self, kept: Array, times: Array) -> Array:
        """So many even points from each of the kept models, as ``(region, point)``."""
        mixture, n_regions, size = self._sampled(kept, times), self.labels.shape[1], times.sum()
        normals, root = even_normals(_POINTS, n_regions + 1)[:, :size], mixture.square_root()
        values = np.zeros((n_regions, size))
        for column in range(n_regions):
            values += np.repeat(root[:, :, column].T, times, axis=1) * normals[column]
        values *= _stretches(normals[-1], self.df)
        values += np.repeat(mixture.mean.T, times, axis=1)
        return values

    def _covariance_of(self, first: Array, second: Array) -> Array:
        pairs = (first[:, :, None] * second[:, None, :]).reshape(-1, first.shape[1] ** 2)
        return pairs @ np.swapaxes(self.covariance.reshape(*self.mean.shape[:-1], -1), -1, -2)

    def _spread(self, contrasts: Array) -> Array:
        # A contrast within a block has no spread; the floor keeps division by it finite.
        floor = 1e-24 * self.covariance[..., None, :, 0, 0]
        return np.sqrt(np.maximum(self._covariance_of(contrasts, contrasts), floor))


Effects = Mixture | Draws


def _tally(weights: Array, size: int) -> tuple[Array, Array]:
    """The models in a systematic sample, and how often each is in it."""
    times = np.bincount(resample(weights, size))
    return np.flatnonzero(times), times[times > 0]


def _range_below(values: Array, weights: Array, widths: Array) -> Array:
    spread = values.max(axis=0) - values.min(axis=0)
    return np.array([(spread < width) @ weights for width in widths])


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


def _stretches(scores: Array, df: float) -> Array | float:
    """For each even point, the factor that turns its normal coordinates into a t's."""
    if np.isinf(df):
        return 1.0
    if df > 100:  # Wilson and Hilferty's cube
        base = 1 - 2 / (9 * df) + scores * np.sqrt(2 / (9 * df))
        return 1 / (base * np.sqrt(base))
    return 1 / chi_quantiles(scores, df)
