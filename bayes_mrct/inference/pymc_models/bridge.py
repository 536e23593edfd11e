"""The marginal likelihood from posterior draws, by bridge sampling (Meng and Wong, 1996)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, special

from bayes_mrct.arrays import Array
from bayes_mrct.inference.pymc_models.nuts import by_chain
from bayes_mrct.numerics import LOG_2PI


def bridge_sampling(
    function: Callable[[Array], float], points: Array, log_density: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of ``exp(function)``, and its Monte Carlo error.

    The first half of each chain shapes a normal proposal, and the second half is bridged to it.
    The error is that of Frühwirth-Schnatter (2004), with the chains' effective size.

    Parameters
    ----------
    points, log_density
        Unconstrained draws, with the chains end to end, and the function's value at each.
    """
    from arviz_stats.base import array_stats

    chains = by_chain(points)
    half = chains.shape[1] // 2
    mean, root = _proposal(chains[:, :half].reshape(-1, points.shape[1]))

    def log_proposal(at: Array) -> Array:
        normals = linalg.solve_triangular(root, (at - mean).T, lower=True)
        return -0.5 * (normals**2 + LOG_2PI).sum(axis=0) - np.log(np.diag(root)).sum()

    kept = chains[:, half:].reshape(-1, points.shape[1])
    # The log ratio of the density to the proposal, at the draws from each.
    at_posterior = by_chain(log_density)[:, half:].ravel() - log_proposal(kept)
    proposed = mean + rng.standard_normal(kept.shape) @ root.T
    at_proposal = np.array([function(point) for point in proposed]) - log_proposal(proposed)

    def terms(log_evidence: float) -> tuple[Array, Array]:
        return special.expit(at_proposal - log_evidence), special.expit(log_evidence - at_posterior)

    # The optimal bridge's estimate is the value at which these two means are equal.
    def imbalance(log_evidence: float) -> float:
        from_proposal, from_posterior = terms(log_evidence)
        return float(from_proposal.mean() - from_posterior.mean())

    both = np.r_[at_posterior, at_proposal[np.isfinite(at_proposal)]]
    estimate = optimize.brentq(imbalance, both.min() - 800, both.max() + 800, maxiter=2000)
    from_proposal, from_posterior = terms(estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_draw = by_chain(from_posterior)[..., 0]
        ess = array_stats.ess(by_draw, chain_axis=0, draw_axis=1, method="mean")
        variance = from_proposal.var() / from_proposal.mean() ** 2 / len(from_proposal)
        variance += from_posterior.var() / from_posterior.mean() ** 2 / ess
    return float(estimate), float(np.sqrt(variance))


def _proposal(points: Array) -> tuple[Array, Array]:
    """The draws' mean, and a root of their covariance.

    With many parameters most sample correlations are noise, so all shrink by the noise's share.
    """
    size = len(points)
    identity = np.eye(points.shape[1])
    sd = np.maximum(points.std(axis=0), 1e-12)
    scores = (points - points.mean(axis=0)) / sd
    between = scores.T @ scores / size * (1 - identity)
    noise = 2 / size * (1 - identity).sum()  # Products of draws have about half their number.
    kept = 1 - noise / max((between**2).sum(), noise, 1e-300)
    return points.mean(axis=0), sd[:, None] * np.linalg.cholesky(identity + kept * between)
