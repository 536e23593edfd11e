"""The form in which every likelihood meets inference.

There are three kinds of parameter: each region's treatment *effect*; each region's *local*
intercept, unless the model has integrated it out; and the *shared* parameters, such as covariate
coefficients. All have independent normal priors. Given the shared ones, regions are independent,
so a likelihood answers region by region and knows nothing of partitions.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.priors import Normal


@dataclass(frozen=True)
class Point:
    """Parameter values: ``effect`` and ``local`` are ``(..., region)``, ``shared`` ``(..., q)``.

    ``local`` is zero, and ignored, for a model without intercepts.
    """

    effect: Array
    shared: Array
    local: Array

    def __getitem__(self, index: Any) -> "Point":
        return Point(self.effect[index], self.shared[index], self.local[index])

    def towards(self, other: "Point", fraction: Array) -> "Point":
        """Go part of the way to another point; ``fraction`` has the leading axes."""
        part = fraction[..., None]
        return Point(
            self.effect + part * (other.effect - self.effect),
            self.shared + part * (other.shared - self.shared),
            self.local + part * (other.local - self.local),
        )


@dataclass(frozen=True)
class Expansion:
    """A log density at a point, with its gradient and its negative Hessian.

    A :class:`Likelihood` gives the shapes ``(..., region)``, ``(..., region, m)`` and
    ``(..., region, m, m)``, where m runs over the effect, the shared parameters and any intercept.
    """

    value: Any
    gradient: Array
    curvature: Array

    def __add__(self, other: "Expansion") -> "Expansion":
        gradient, curvature = self.gradient + other.gradient, self.curvature + other.curvature
        return Expansion(self.value + other.value, gradient, curvature)


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """A likelihood with its parameters' normal priors.

    The priors of the effect and the intercept are numbers, or arrays that broadcast against
    ``(..., region)``. ``local_sd`` is None for a model without intercepts.
    """

    effect_mean: Array | float
    effect_sd: Array | float
    shared_mean: Array = field(default_factory=lambda: np.zeros(0))
    shared_sd: Array = field(default_factory=lambda: np.zeros(0))
    local_mean: Array | float = 0.0
    local_sd: Array | float | None = None

    @property
    @abstractmethod
    def n_regions(self) -> int:
        """The number of regions."""

    @property
    def n_shared(self) -> int:
        """The number of shared parameters."""
        return self.shared_mean.shape[-1]

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many numbers the evaluation of one point handles."""

    @abstractmethod
    def log_likelihood(self, point: Point) -> Array:
        """Each region's log likelihood."""

    @abstractmethod
    def expand(self, point: Point) -> Expansion:
        """Each region's log likelihood with its first two derivatives."""

    @abstractmethod
    def fix_shared(self, shared: Array) -> "Likelihood":
        """A cheap likelihood with the shared parameters held at one value.

        It may be approximate where there are such parameters, since it then serves only for
        starting values and proposals.
        """

    @property
    def bends(self) -> list[tuple[float, float]]:
        """Effects near which a grid must be fine wherever the mode is, each with a width.

        A likelihood for a log ratio bends within a few units of zero.
        """
        return [(0.0, 0.5)]

    def start(self) -> Point:
        """Where the search for the mode begins; a leading axis of length one stands for models."""
        zeros = np.zeros((1, self.n_regions))
        return Point(zeros, np.zeros((1, self.n_shared)), zeros)

    def with_effect_prior(self, prior: Normal) -> Self:
        """The same likelihood, with another prior of each distinct effect."""
        return replace(self, effect_mean=prior.mean, effect_sd=prior.sd)

    def _without_shared(self, **changes: Any) -> Self:
        return replace(self, shared_mean=np.zeros(0), shared_sd=np.zeros(0), **changes)
