"""A cheap test of whether the Laplace approximation can be trusted.

Two SDs from its mode, a normal log density has fallen by 2. The *departure* is how far the true
fall is from that, under the partition in which every region stands alone, which is the worst case.
With shared parameters, all the effects are also moved together, since many of those can shift them.
To first order, a departure of d moves a 95% limit by 0.7 d posterior SDs.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import Reduced, invert, log_posterior, reduce, shared_precision
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Point

EFFECT_LIMIT, _OVERALL_LIMIT, _SHARED_LIMIT, _INTERCEPT_LIMIT = 0.1, 0.15, 0.25, 0.5


@dataclass(frozen=True)
class LaplaceDiagnostics:
    """The departure along each effect and intercept, the worst shared one, and the overall one."""

    effect: Array
    intercept: Array
    shared: float
    overall: float = 0.0

    @property
    def failed_regions(self) -> Array:
        """Where the approximation fails: ``(..., region)``."""
        return ~((self.effect <= EFFECT_LIMIT) & (self.intercept <= _INTERCEPT_LIMIT))

    @property
    def failed_shared(self) -> bool:
        """Whether it fails for a shared parameter, or because of them."""
        return not (self.shared <= _SHARED_LIMIT and self.overall <= _OVERALL_LIMIT)


def diagnose(solver: Solver) -> LaplaceDiagnostics:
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
        if likelihood.n_shared == 0:
            return LaplaceDiagnostics(effect, intercept, 0.0)
        shared, overall = _shared_departure(solver, centre), _overall_departure(solver)
    return LaplaceDiagnostics(effect, intercept, shared, overall)


def _overall_departure(solver: Solver) -> float:
    """Move the effects' precision-weighted mean by two SDs, and integrate out everything else."""
    likelihood, step, given = solver.likelihood, solver.separate, solver.conditional
    along = step.effect_covariance(np.eye(likelihood.n_regions))[0] @ step.precision[0]
    move = np.array([[0.0], [-2.0], [2.0]]) * along / np.sqrt(along @ step.precision[0])
    shift = move @ given.slope.T
    local = -move * given.local_slope[:, 0] - shift @ given.local_slope[:, 1:].T
    mode = step.point
    moved = Point(mode.effect + move, mode.shared + shift, mode.local + local)
    reduced = reduce(likelihood, moved)
    height = log_posterior(likelihood, np.ones(move.shape[1]), moved) + reduced.volume.sum(axis=1)
    height -= 0.5 * invert(shared_precision(likelihood, reduced))[1]
    return float(np.abs(height[0] - height[1:] - 2).max())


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
