"""Averaging a normal likelihood over a sample of partitions.

The sampler needs independent regions, so it runs with the coefficients and the residual variance
held fixed. Each visited partition is then weighted by its exact marginal likelihood, and its
parameters are drawn from their exact posterior.
"""

from functools import partial

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Average, Settings
from bayes_mrct.inference.centred import CentredSolver
from bayes_mrct.inference.newton import reduce
from bayes_mrct.inference.normal import draw_from, refit_differences
from bayes_mrct.inference.refined import chains
from bayes_mrct.inference.refined.centred_profile import tabulate
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.inference.refined.weights import WeightCheck, equal_draws, log_mean
from bayes_mrct.inference.solver import Solutions, Solver
from bayes_mrct.likelihoods import Expansion, Point
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import chunks, normalise, resample
from bayes_mrct.partitions import PartitionPrior, distinct_partitions
from bayes_mrct.posterior import Draws, Marginals


def average_many_normal(
    solver: Solver,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    centred: CentredSolver | None = None,
) -> Average:
    """Sample partitions, and weight them by their exact marginal likelihood."""
    rng = np.random.default_rng([settings.seed, 0])
    profile = _fixed_profile(solver, np.arange(len(regions))[None], centred)
    if solver.likelihood.local_sd is not None:
        for _ in range(2):
            profile = _fixed_profile(solver, chains.pilot(profile, prior, rng)[::8], centred)
    visited, sweeps = chains.visit(profile, prior, settings, rng)

    labels, rows = distinct_partitions(visited)
    log_evidence = np.empty(len(labels))
    pieces = []
    for part in chunks(len(rows), len(regions) ** 2):
        used, place = np.unique(rows[part], return_inverse=True)
        solutions = (centred or solver).solve(labels[used])
        log_evidence[used] = solutions.log_evidence
        if not isinstance(solutions, Solutions):
            solutions = solutions.drawn(place, rng)
            place = np.arange(len(place))
        pieces.append(draw_from(solver, solutions, place, rng))
    draws = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    log_weights = (log_evidence - profile.log_evidence(labels))[rows]
    weights = normalise(log_weights)

    check = WeightCheck.of(weights, draws["effect"])
    mixing, warnings = chains.judge(visited, draws["effect"], weights, sweeps, regions)
    exact = float((centred or solver).solve(0 * labels[:1]).log_evidence[0]), log_mean(log_weights)
    mixing |= chains.bayes_factor(profile, prior, visited, mixing, lambda: exact, rng)
    probability = np.bincount(rows, weights)
    return Average(
        labels=labels,
        log_prior=prior._log_probability(labels),
        log_evidence=log_evidence,
        probability=probability,
        exhaustive=False,
        effects=Draws(weights, draws["block"], draws["effect"]),
        shared=Marginals(weights, draws["shared"].T),
        method="closed form",
        account=f"Each partition was weighted by its exact marginal likelihood ({check}).",
        diagnostics=check.to_dict() | mixing,
        warnings=(*warnings, *check.warnings(regions, np.zeros(len(regions), dtype=bool))),
        sample=partial(equal_draws, draws, weights, False),
        refit=partial(_refit, solver, labels, probability, shares),
    )


def _fixed_profile(solver: Solver, labels: Array, centred: CentredSolver | None) -> Profile:
    """The profile with the shared parameters and the noise at their mean over some partitions."""
    likelihood = solver.likelihood
    solutions = solver.solve(labels)
    noise = solutions.noise.mean()
    zeros = np.zeros(likelihood.n_regions)
    reduced = reduce(likelihood, Point(zeros, solutions.mode.shared.mean(axis=0), zeros))
    origin = Expansion(zeros, reduced.gradient[:, :1] / noise, reduced.curvature[:, :1, :1] / noise)
    sd = likelihood.effect_sd * np.sqrt(noise)
    fixed = Quadratic(origin=origin, effect_mean=likelihood.effect_mean, effect_sd=sd)
    prior = centred.prior._in_units(np.sqrt(noise)) if centred else None
    return tabulate(fixed, solver.conditional.information_kept, prior)


def _refit(solver: Solver, labels: Array, probability: Array, shares: Array) -> Marginals:
    # The cost grows with the cube of the regions, so fewer partitions stand for the rest.
    size = int(np.clip(1e8 / len(shares) ** 3, 400, 4000))
    kept, times = np.unique(resample(probability, size), return_counts=True)
    mixture = solver.solve(labels[kept]).mixture(times / size)
    return refit_differences(solver.likelihood, mixture, shares)
