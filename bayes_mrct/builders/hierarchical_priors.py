"""The priors of the hierarchical model, which its builder and its quadrature share."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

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


def draw_between_sd(prior: Between, size: int, rng: np.random.Generator) -> Array:
    """Draws of the SD between regions from its prior."""
    if isinstance(prior, Gamma):
        return np.maximum(rng.gamma(prior.shape, 1 / prior.rate, size), 1e-300) ** -0.5
    unit = {"half-cauchy": rng.standard_cauchy, "half-normal": rng.standard_normal}
    return prior.scale * np.abs(unit.get(prior.type, rng.random)(size))


def log_between(prior: Between, sd: Array) -> dict[str, Array]:
    """The log prior density of the builder's free variable, by its name."""
    if isinstance(prior, Gamma):
        constant = prior.shape * math.log(prior.rate) - special.gammaln(prior.shape)
        return {"between_precision": log_kernel(prior, sd) + 3 * np.log(sd) + constant}
    area = {"half-cauchy": math.pi / 2, "half-normal": math.sqrt(math.pi / 2), "uniform": 1.0}
    return {"between_sd": log_kernel(prior, sd) - math.log(area[prior.type] * prior.scale)}
