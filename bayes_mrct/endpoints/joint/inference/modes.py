"""The joint model's Laplace approximation under one pair of partitions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.inference.dense_newton import NewtonStep, newton_search
from bayes_mrct.inference.newton import invert
from bayes_mrct.likelihoods import Expansion
from bayes_mrct.numerics import LOG_2PI

#: The search ends when Newton's step promises less than this rise in the log posterior.
TIGHT, LOOSE = 1e-7, 1e-3
_MOST_STEPS = 100
_LEAST_FRACTION = 1e-9
#: A step that promises less than this is accepted, since quadrature error hides so small a rise.
_TRUSTED_GAIN = 1e-2


@dataclass(frozen=True)
class Mode:
    """A normal approximation over the whole vector, singular where entries are tied.

    Attributes
    ----------
    anchor, likelihood
        The last point of the search, and the log likelihood's expansion there.
    peak
        The log posterior at the mode.
    """

    point: Array
    covariance: Array
    peak: float
    log_evidence: float
    ties: Array
    anchor: Array
    likelihood: Expansion


def tied(expansion: Expansion, ties: Array) -> Expansion:
    """An expansion in the free parameters."""
    return Expansion(
        expansion.value, expansion.gradient @ ties, ties.T @ expansion.curvature @ ties
    )


def restrict(expansion: Expansion, point: Array, ties: Array) -> tuple[Array, Expansion]:
    """Move a quadratic to the nearest point that obeys the ties, in the free parameters there."""
    free = point @ ties / ties.sum(axis=0)
    move = ties @ free - point
    gradient = expansion.gradient - expansion.curvature @ move
    value = expansion.value + (expansion.gradient + gradient) @ move / 2
    return free, tied(Expansion(value, gradient, expansion.curvature), ties)


def shares_of(ties: Array) -> Array:
    """One over the number of entries that are tied to each."""
    return ties @ (1 / ties.sum(axis=0))


def scaled_inverse(curvature: Array) -> tuple[Array, float]:
    """The inverse and log determinant of a matrix whose parameters may have any units."""
    unit = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-300))
    inverse, log_determinant = invert(curvature / unit / unit[:, None])
    return inverse / unit / unit[:, None], float(log_determinant + 2 * np.log(unit).sum())


def predict(model: JointLikelihood, source: Mode, ties: Array) -> Array:
    """Where another pair's mode would lie if the log likelihood were quadratic."""
    expansion = source.likelihood + model.prior(source.anchor, shares_of(ties))
    free, own = restrict(expansion, source.anchor, ties)
    return ties @ (free + scaled_inverse(own.curvature)[0] @ own.gradient)


def find_mode(
    model: JointLikelihood,
    ties: Array,
    start: Array,
    tolerance: float = TIGHT,
    *,
    without: int | None = None,
    held: int | None = None,
) -> Mode:
    """The Laplace approximation under the ties, from a start that obeys them.

    ``without`` is a region whose data are left out. ``held`` is the place of a parameter that stays
    at its start; the marginal likelihood is then a density in that parameter.
    """
    share = shares_of(ties)
    n_hazards = model.layout.log_hazard.size
    if held is not None:
        ties = ties[:, ties[held] == 0]
    hazards = np.arange(ties.shape[1])[-n_hazards:]

    def evaluate(point: Array) -> tuple[float, list[Expansion]]:
        with np.errstate(all="ignore"):
            likelihood = model.expand(point, without)
            here = tied(likelihood + model.prior(point, share), ties)
        finite = np.isfinite(here.value) and np.isfinite(here.curvature).all()
        return here.value if finite else -np.inf, [likelihood, here]

    def propose(
        point: Array, value: float, expansions: list[Expansion], fraction: float
    ) -> NewtonStep | Mode | None:
        likelihood, here = expansions
        # Below its mode a log hazard is nearly flat. This term, which vanishes at the mode, keeps
        # an interval with few events from overshooting.
        curvature = here.curvature.copy()
        curvature[hazards, hazards] += np.maximum(here.gradient[hazards], 0.0)
        covariance, log_determinant = scaled_inverse(curvature)
        step = covariance @ here.gradient
        gain = step @ here.gradient / 2
        if gain >= tolerance:
            slack = _TRUSTED_GAIN if gain < _TRUSTED_GAIN else 0.0
            return NewtonStep(ties @ step, slack) if fraction > _LEAST_FRACTION else None
        if not _is_peak(curvature):
            return None
        volume = (len(step) * LOG_2PI - log_determinant) / 2 + model.hazard_correction
        mode = point + ties @ step
        covariance = ties @ covariance @ ties.T
        peak = value + gain
        return Mode(mode, covariance, peak, peak + volume, ties, point, likelihood)

    if isinstance(mode := newton_search(evaluate, propose, start, _MOST_STEPS), Mode):
        return mode
    raise ConvergenceError(
        "The joint model did not converge: the search found no mode of its posterior. There may be "
        "too few events or repeated visits to estimate the association or the random effects. "
        "Try random = 'intercept', fewer knots or intervals, or a narrower prior.association."
    )


def _is_peak(curvature: Array) -> bool:
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        return False
    return True


def draw_about(model: JointLikelihood, mode: Mode, normals: Array) -> Array:
    """Turn standard normal rows, as long as the vector, into draws from the approximation.

    Given the other parameters, each log hazard gets the log-gamma marginal with its own mode and
    curvature. A normal one would be far off for an interval without events.
    """
    leaders = mode.ties.argmax(axis=0)
    n_hazards = model.layout.log_hazard.size
    root = np.linalg.cholesky(mode.covariance[leaders[:, None], leaders])
    others = normals[:, : len(root) - n_hazards]
    of_hazards = normals[:, -n_hazards:]
    shift = others @ root[:, :-n_hazards].T
    left = root[-n_hazards:, -n_hazards:]
    variance = (left**2).sum(axis=1)
    gamma = special.gammaincinv(1 / variance, special.ndtr(of_hazards @ left.T / np.sqrt(variance)))
    shift[:, -n_hazards:] += np.log(np.maximum(gamma * variance, 1e-300))
    return mode.point + shift[:, mode.ties.argmax(axis=1)]
