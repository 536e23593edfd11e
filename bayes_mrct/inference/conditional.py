"""Draws of the other parameters, given draws of the effects that another method has made."""

from dataclasses import replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Variables
from bayes_mrct.inference.newton import Step, log_posterior, maximise, reduce
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Likelihood, Point
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import chunks

#: A prior of this many standard errors holds an effect where it is.
_HELD = 1e-4
_STEPS = 8


def draw_given_effects(
    likelihood: Likelihood, effect: Array, rng: np.random.Generator
) -> Variables:
    """One draw for each row of effects. It is exact for a linear model."""
    separate = Solver(likelihood).separate
    n_regions = likelihood.n_regions
    held_sd = _HELD * separate.precision.max() ** -0.5
    apart = np.eye(n_regions)[None]
    width = likelihood.cost + n_regions * (n_regions + (2 + likelihood.n_shared) ** 2)
    pieces = []
    for part in chunks(len(effect), width):
        held_effect = effect[part]
        size = part.stop - part.start
        others = (np.repeat(x, size, axis=0) for x in (separate.point.shared, separate.point.local))
        pinned = replace(likelihood, effect_mean=held_effect, effect_sd=held_sd)
        step = maximise(pinned, apart, Point(held_effect, *others))
        sd = np.ones((size, 1))
        if isinstance(likelihood, Quadratic) and likelihood.noise is not None:
            _, variance, df = likelihood.noise.integrate(step.peak, None)
            sd = np.sqrt(variance * df / rng.chisquare(df, size))[:, None]
        point = _about_mode(pinned, step, sd, rng)
        pieces.append((point.shared, point.local, sd[:, 0]))
    shared, local, sd = map(np.concatenate, zip(*pieces, strict=True))
    return {"effect": effect, "shared": shared, "local": local, "residual_sd": sd}


def _about_mode(likelihood: Likelihood, mode: Step, sd: Array, rng: np.random.Generator) -> Point:
    """Draw from the normal approximation, and correct any skewness by Metropolis steps.

    Their proposals are independent, from a t distribution with the same centre and scale.
    """
    at_mode = reduce(likelihood, mode.point)
    root = np.linalg.cholesky(mode.shared_covariance)
    size = len(sd)
    n_shared = likelihood.n_shared
    n_free = n_shared if likelihood.local_sd is None else n_shared + likelihood.n_regions
    df = 3 + 2 * n_free
    alone = np.ones((1, likelihood.n_regions))

    def point_at(scores: Array) -> Point:
        shift = (root @ scores[:, :n_shared, None])[..., 0]
        local = mode.point.local - (at_mode.local_slope[..., 1:] @ shift[..., None])[..., 0]
        if n_free > n_shared:
            local += at_mode.local_sd * scores[:, n_shared:]
        return Point(mode.point.effect, mode.point.shared + shift, local)

    def log_weight(scores: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            target = log_posterior(likelihood, alone, point_at(scores), None)
        return target + (df + n_free) / 2 * np.log1p((scores**2).sum(axis=1) / df)

    scores = sd * rng.standard_normal((size, n_free))
    if isinstance(likelihood, Quadratic) or not n_free:
        return point_at(scores)
    weight = log_weight(scores)
    for _ in range(_STEPS):
        proposal = rng.standard_normal(scores.shape) * np.sqrt(df / rng.chisquare(df, (size, 1)))
        proposed = log_weight(proposal)
        moves = proposed > weight - rng.standard_exponential(size)
        scores[moves] = proposal[moves]
        weight[moves] = proposed[moves]
    return point_at(scores)
