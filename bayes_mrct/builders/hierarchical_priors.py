"""The priors of the hierarchical model, which its builder and its quadrature share."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arguments import check_choice, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.priors.distributions import Gamma


@dataclass(frozen=True)
class Spread:
    """A prior on the SD between regions; for ``"uniform"``, ``scale`` is the upper bound."""

    type: str
    scale: float

    def __post_init__(self) -> None:
        check_choice("type", self.type, ("half-normal", "half-cauchy", "uniform"))
        object.__setattr__(self, "scale", check_number("scale", self.scale, above=0))

    def __str__(self) -> str:
        if self.type == "uniform":
            return f"Uniform(0, {self.scale:.4g})"
        return f"{self.type.title()}(scale {self.scale:.4g})"


#: A prior on the SD between regions, or a gamma prior on their precision.
Between = Spread | Gamma


def log_kernel(prior: Between, sd: Array) -> Array:
    """The prior's log density at an SD within its support, up to a constant."""
    if isinstance(prior, Gamma):
        return -(2 * prior.shape + 1) * np.log(sd) - prior.rate / sd**2
    square = (sd / prior.scale) ** 2
    if prior.type == "half-cauchy":
        return -np.log1p(square)
    return -0.5 * square if prior.type == "half-normal" else np.zeros(sd.shape)


def scale_and_bound(prior: Between) -> tuple[float, float]:
    """The SD near which the prior's density bends, and the largest that it allows."""
    if isinstance(prior, Gamma):
        return math.sqrt(prior.rate / (prior.shape + 0.5)), math.inf
    return prior.scale, prior.scale if prior.type == "uniform" else math.inf
