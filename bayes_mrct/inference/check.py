"""A cheap test of whether the Laplace approximation can be trusted.

Two SDs from its mode, a normal log density has fallen by 2. The *departure* is how far the true
fall is from that, under the partition in which every region stands alone, which is the worst case.
To first order, a departure of d moves a 95% limit by 0.7 d posterior SDs.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import Reduced, log_posterior, reduce
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Point

_EFFECT_LIMIT, _SHARED_LIMIT, _INTERCEPT_LIMIT = 0.1, 0.25, 0.5


@dataclass(frozen=True)
class Departures:
    """The departure along each region's effect and intercept, and the worst shared one."""

    effect: Array
    intercept: Array
    shared: float

    @property
    def doubtful_regions(self) -> Array:
        """Where the approximation fails: ``(..., region)``."""
        return ~((self.effect <= _EFFECT_LIMIT) & (self.intercept <= _INTERCEPT_LIMIT))

    @property
    def doubtful_shared(self) -> bool:
        """Whether it fails for a shared parameter."""
        return not self.shared <= _SHARED_LIMIT


def departures(solver: Solver) -> Departures:
    """Test the approximation. Without shared parameters the solver may hold a batch of trials."""
    likelihood, step = solver.likelihood, solver.separate
    mode, sides = step.point, np.array([[-2.0], [2.0]])
    centre = reduce(likelihood, mode)

    def profile(reduced: Reduced) -> Array:
        prior = -0.5 * ((reduced.effect - likelihood.effect_mean) / likelihood.effect_sd) ** 2
        return reduced.value + reduced.gain + reduced.volume + prior

    move = sides / np.sqrt(step.precision)
    moved = Point(mode.effect + move, mode.shared, mode.local - centre.local_slope[..., 0] * move)
    with np.errstate(over="ignore", invalid="ignore"):
        effect = np.abs(profile(reduce(likelihood, moved)) - profile(centre) + 2).max(axis=-2)
        intercept = np.zeros(effect.shape)
        if likelihood.local_sd is not None:
            local = mode.local + sides * centre.local_sd
            value = likelihood.log_likelihood(Point(mode.effect, mode.shared, local))
            value = value - 0.5 * ((local - likelihood.local_mean) / likelihood.local_sd) ** 2
            intercept = np.abs(value - centre.value + 2).max(axis=-2)
        shared = _shared_departure(solver, centre) if likelihood.n_shared else 0.0
    return Departures(effect, intercept, shared)


def _shared_departure(solver: Solver, centre: Reduced) -> float:
    """Move each shared parameter by two SDs, with all the others following it."""
    step = solver.separate
    covariance, local_slope = step.shared_covariance[0], centre.local_slope[0]
    shift = covariance / np.sqrt(np.diag(covariance))[:, None]
    shift = np.vstack([2 * shift, -2 * shift])
    move = -shift @ step.slope[0].T
    local = -move * local_slope[:, 0] - shift @ local_slope[:, 1:].T
    mode = step.point
    moved = Point(mode.effect + move, mode.shared + shift, mode.local + local)
    fall = step.peak - log_posterior(solver.likelihood, np.ones(move.shape[1]), moved)
    return float(np.abs(fall - 2).max())
