"""One-dimensional posteriors of several quantities at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import increasing_root, resample, student_cdf, student_pdf

#: For its quantiles, a larger mixture is thinned to so many components.
_MOST_COMPONENTS = 2000


@dataclass(frozen=True)
class Marginals:
    """For each quantity, a mixture of normal or t distributions, or of weighted draws.

    Attributes
    ----------
    weights
        ``(..., component)``, summing to one.
    location, scale
        ``(..., quantity, component)``. Without ``scale`` the components are draws.
    df
        Degrees of freedom; infinite for normal components.
    """

    weights: Array
    location: Array
    scale: Array | None = None
    df: float = np.inf

    def expect(self, values: Array) -> Array:
        """Average ``(..., quantity, component)`` over the components."""
        return (values @ self.weights[..., None])[..., 0]

    def mean(self) -> Array:
        """Each quantity's mean."""
        return self.expect(self.location)

    def sd(self) -> Array:
        """Each quantity's SD, which includes the spread between components."""
        variance = (self.location - self.mean()[..., None]) ** 2
        if self.scale is not None:
            inflation = 1 / (1 - 2 / self.df) if self.df > 2 else np.inf
            variance = variance + inflation * self.scale**2
        return np.sqrt(self.expect(variance))

    def cdf(self, x: Array | float) -> Array:
        """The probability that each quantity is below ``x``: a number, or one for each."""
        gap = np.asarray(x)[..., None] - self.location
        below = gap > 0 if self.scale is None else student_cdf(gap / self.scale, self.df)
        return np.clip(self.expect(below), 0.0, 1.0)

    def within(self, width: float) -> Array:
        """The probability that each quantity lies within ``width`` of zero."""
        if self.scale is None:
            return np.minimum(self.expect(np.abs(self.location) < width), 1.0)
        return np.maximum(self.cdf(width) - self.cdf(-width), 0.0)

    def pdf(self, x: Array | float) -> Array:
        """Each quantity's density at ``x``; draws have none."""
        assert self.scale is not None
        score = (np.asarray(x)[..., None] - self.location) / self.scale
        return self.expect(student_pdf(score, self.df) / self.scale)

    def interval(self, level: float = 0.95) -> Array:
        """Equal-tailed limits, as ``(2, ..., quantity)``."""
        tail = (1 - level) / 2
        if self.location.size == 0:
            return np.empty((2, *self.location.shape[:-1]))
        if self.scale is None:
            levels = np.array([tail, 1 - tail])
            return np.stack([self._draw_quantiles(row, levels) for row in self.location], axis=1)
        reach = -special.stdtrit(self.df, tail) if np.isfinite(self.df) else -special.ndtri(tail)
        sides = np.array([-1.0, 1.0]).reshape(2, *[1] * self.location.ndim)
        own = self.location + sides * reach * self.scale
        target = -sides[..., 0] * special.ndtri(tail)

        def excess(x: Array) -> tuple[Array, Array]:
            # On the probit scale a mixture's distribution function is close to a line.
            score = special.ndtri(np.clip(self.cdf(x), 1e-300, 1 - 1e-16))
            return score - target, self.pdf(x) / student_pdf(score, np.inf)

        # Newton's error after a step is about the square of that step.
        tolerance = 1e-6 / self.expect(1 / self.scale)
        return increasing_root(
            excess, self.expect(own), own.min(axis=-1), own.max(axis=-1), tolerance
        )

    def one(self, place: int) -> "Marginals":
        """One of the quantities alone."""
        at = slice(place, place + 1)
        scale = None if self.scale is None else self.scale[..., at, :]
        return Marginals(self.weights, self.location[..., at, :], scale, self.df)

    def quantiles(self, levels: Array) -> Array:
        """Many quantiles of the first quantity. Those of a mixture are interpolated."""
        location = self.location[0]
        if self.scale is None:
            return self._draw_quantiles(location, levels)
        kept = np.arange(len(location))
        weights = self.weights
        if len(kept) > _MOST_COMPONENTS:
            kept = resample(weights, _MOST_COMPONENTS)
            weights = np.full(len(kept), 1 / len(kept))
        thinned = Marginals(weights, location[None, kept], self.scale[:1, kept], self.df)
        # The body gets points of its own, since a vague component can make the tails very long.
        ranges = (thinned.interval(level)[:, 0] for level in (0.9, 1 - 1e-5))
        grid = np.union1d(*(np.linspace(low, high, 129) for low, high in ranges))
        for _ in range(2):  # A narrow component may still lie between two points.
            below = thinned.cdf(grid[:, None])[:, 0]
            grid = np.union1d(grid, np.interp(np.linspace(0, 1, 129), below, grid))
        scores = special.ndtri(thinned.cdf(grid[:, None])[:, 0])
        return np.interp(special.ndtri(levels), scores, grid)

    def _draw_quantiles(self, draws: Array, levels: Array) -> Array:
        order = np.argsort(draws)
        weights = self.weights[order]
        return np.interp(levels, np.cumsum(weights) - weights / 2, draws[order])


@dataclass(frozen=True, kw_only=True)
class WithFirst(Marginals):
    """The quantities of one posterior, of which the first is replaced by that of another."""

    first: Marginals

    @classmethod
    def of(cls, marginals: Marginals, other: Marginals) -> "WithFirst":
        """``marginals``, with the first quantity of ``other``."""
        parts = marginals.weights, marginals.location, marginals.scale, marginals.df
        return cls(*parts, first=other.one(0))

    def mean(self) -> Array:
        return self._joined(Marginals.mean)

    def sd(self) -> Array:
        return self._joined(Marginals.sd)

    def cdf(self, x: Array | float) -> Array:
        return self._joined(lambda each: each.cdf(x))

    def within(self, width: float) -> Array:
        return self._joined(lambda each: each.within(width))

    def pdf(self, x: Array | float) -> Array:
        return self._joined(lambda each: each.pdf(x))

    def interval(self, level: float = 0.95) -> Array:
        return self._joined(lambda each: each.interval(level))

    def one(self, place: int) -> Marginals:
        return super().one(place) if place else self.first

    def _joined(self, read: Callable[[Marginals], Array]) -> Array:
        others = read(Marginals(self.weights, self.location, self.scale, self.df))
        return np.concatenate([read(self.first)[..., :1], others[..., 1:]], axis=-1)
