"""Laplace diagnostics: a quick test of whether the approximation is accurate.

Two SDs from its mode, a normal log density has fallen by 2. The *departure* is the difference
between the true fall and 2. It is measured with a separate effect for every region, which is the
worst case. Many shared parameters can shift all effects at once, so the effects are then also moved
together. To first order, a departure of d moves a 95% limit by 0.7 d posterior SDs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, listing
from bayes_mrct.inference.newton import Reduced, invert, log_posterior, reduce, shared_precision
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Point

_EFFECT_LIMIT = 0.1
_OVERALL_LIMIT = 0.15
_SHARED_LIMIT = 0.25
_INTERCEPT_LIMIT = 0.5


@dataclass(frozen=True)
class LaplaceDiagnostics:
    """The departure along each effect and intercept, the worst shared one, and the overall one."""

    effect: Array
    intercept: Array | float = 0.0
    shared: float = 0.0
    overall: float = 0.0

    @property
    def failed_regions(self) -> Array:
        """Where the approximation fails: ``(..., region)``."""
        return ~((self.effect <= _EFFECT_LIMIT) & (self.intercept <= _INTERCEPT_LIMIT))

    @property
    def failed_shared(self) -> bool:
        """Whether it fails for a shared parameter, or because of them."""
        return not (self.shared <= _SHARED_LIMIT and self.overall <= _OVERALL_LIMIT)

    def failures(self, regions: Sequence[str], shared: str = "") -> list[str]:
        """The names of the regions that fail, and then ``shared`` if the shared parameters do."""
        names = list(compress(regions, self.failed_regions))
        return [*names, shared] if self.failed_shared else names

    def to_dict(self) -> dict[str, float]:
        """The entry for a fit's diagnostics."""
        return {"laplace_departure": float(np.nan_to_num(self.effect.max(), nan=99, posinf=99))}


def laplace_warnings(failures: Sequence[str], remedy: str) -> tuple[ApproximationWarning, ...]:
    """A warning that names the failures, if there are any."""
    text = (
        f"The Laplace approximation is doubtful for {listing(failures, most=100)}: the posterior "
        f"is not close to normal there. Use {remedy}."
    )
    return (ApproximationWarning(text),) if failures else ()


def departure(peak: Array | float, heights: Array | list[float]) -> Array:
    """The departures, given the log density at the mode and at points two SDs from it."""
    return np.abs(peak - np.asarray(heights) - 2)


def diagnose(solver: Solver) -> LaplaceDiagnostics:
    """Test the approximation. Without shared parameters the solver may hold a batch of trials."""
    likelihood = solver.likelihood
    step = solver.separate
    mode = step.point
    sides = np.array([[-2.0], [2.0]])
    centre = reduce(likelihood, mode)

    def profile(reduced: Reduced) -> Array:
        prior = -0.5 * ((reduced.effect - likelihood.effect_mean) / likelihood.effect_sd) ** 2
        return reduced.value + reduced.gain + reduced.volume + prior

    move = sides / np.sqrt(step.precision)
    moved = Point(mode.effect + move, mode.shared, mode.local - centre.local_slope[..., 0] * move)
    with np.errstate(over="ignore", invalid="ignore"):
        effect = departure(profile(centre), profile(reduce(likelihood, moved))).max(axis=-2)
        intercept = np.zeros(effect.shape)
        if likelihood.local_sd is not None:
            local = mode.local + sides * centre.local_sd
            value = likelihood.log_likelihood(Point(mode.effect, mode.shared, local))
            value = value - 0.5 * ((local - likelihood.local_mean) / likelihood.local_sd) ** 2
            intercept = departure(centre.value, value).max(axis=-2)
        if likelihood.n_shared == 0:
            return LaplaceDiagnostics(effect, intercept)
        shared = _shared_departure(solver, centre)
        overall = _overall_departure(solver)
    return LaplaceDiagnostics(effect, intercept, shared, overall)


def _overall_departure(solver: Solver) -> float:
    """Move the effects' precision-weighted mean by two SDs, and integrate out everything else."""
    likelihood = solver.likelihood
    step = solver.separate
    conditional = solver.conditional
    along = step.effect_covariance(np.eye(likelihood.n_regions))[0] @ step.precision[0]
    move = np.array([[0.0], [-2.0], [2.0]]) * along / np.sqrt(along @ step.precision[0])
    moved = _moved(step.point, move, move @ conditional.slope.T, conditional.local_slope)
    reduced = reduce(likelihood, moved)
    height = log_posterior(likelihood, np.ones(move.shape[1]), moved) + reduced.volume.sum(axis=1)
    height -= 0.5 * invert(shared_precision(likelihood, reduced))[1]
    return float(departure(height[0], height[1:]).max())


def _shared_departure(solver: Solver, centre: Reduced) -> float:
    """Move each shared parameter by two SDs, with all the others following it."""
    step = solver.separate
    covariance = step.shared_covariance[0]
    shift = covariance / np.sqrt(np.diag(covariance))[:, None]
    shift = np.vstack([2 * shift, -2 * shift])
    moved = _moved(step.point, -shift @ step.slope[0].T, shift, centre.local_slope[0])
    heights = log_posterior(solver.likelihood, np.ones(solver.likelihood.n_regions), moved)
    return float(departure(step.peak, heights).max())


def _moved(mode: Point, move: Array, shift: Array, local_slope: Array) -> Point:
    """Move the effects and shift the shared parameters; the intercepts follow to first order."""
    local = -move * local_slope[:, 0] - shift @ local_slope[:, 1:].T
    return Point(mode.effect + move, mode.shared + shift, mode.local + local)
