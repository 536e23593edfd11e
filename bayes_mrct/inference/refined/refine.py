"""Averaging with no normal approximation: quadrature, and importance sampling on top of it."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Average, Settings, Variables
from bayes_mrct.inference.refined import chains
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.inference.refined.proposal import Proposal
from bayes_mrct.inference.refined.weights import (
    WeightCheck,
    equal_draws,
    log_mean,
    log_mean_weights,
)
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.events import Overdispersed
from bayes_mrct.numerics import even_uniforms, normalise, resample
from bayes_mrct.partitions import PartitionPrior, distinct_partitions
from bayes_mrct.posterior import Draws, Marginals
from bayes_mrct.priors import Centred

#: Draws kept, for each of the ``draws`` asked for.
_KEPT = 40
#: How many numbers the exact likelihood may handle in the final run of importance sampling.
_BUDGET = 300_000_000
_PILOT_DRAWS = 2560


def average_refined(
    solver: Solver,
    labels: Array | None,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    suspect: Array,
    centred: Centred | None = None,
) -> Average:
    """Average over the listed partitions or, if ``labels`` is None, over a sample of them."""
    rng = np.random.default_rng([settings.seed, 0])
    likelihood = solver.likelihood
    weighted = solver.likelihood.n_shared > 0
    start = solver.separate.point[0], solver.conditional.covariance
    proposal = Proposal(solver, *start, centred=centred)
    size = kept = _KEPT * settings.draws
    if weighted:
        proposal, efficiency = _tune(proposal, labels, prior, rng)
        affordable = max(_BUDGET / likelihood.cost, 8_000) * max(1, settings.draws / 1000)
        size = int(min(kept / 2 / efficiency, affordable, 10 * kept, 4e6 / len(regions) + kept))
    profile = proposal.profile
    exhaustive = labels is not None

    if labels is None:
        visited, sweeps = chains.visit(profile, prior, settings, rng)
        labels, rows = distinct_partitions(visited)
        rows = np.repeat(rows, max(1, round(size / len(rows))) if weighted else 1)
        log_evidence = profile.log_evidence(labels)
        log_prior = prior._log_probability(labels)
        uniforms = rng.random((len(rows), len(regions)))
        log_weights = np.zeros(len(rows))
    else:
        log_evidence = profile.log_evidence(labels)
        log_prior = prior._log_probability(labels)
        rows, log_weights = _allocate(log_evidence + log_prior, size, weighted)
        uniforms = even_uniforms(size, len(regions), rng.random(len(regions)))
    point, estimates = proposal.draw(labels[rows], uniforms, rng, settings.progress)
    if weighted:
        ratios = estimates - log_evidence[rows]
        log_evidence = log_evidence + log_mean_weights(ratios, rows, len(labels))
        log_weights += ratios
    weights = normalise(log_weights)

    method = "quadrature"
    account = "Each block was integrated by quadrature."
    diagnostics = {}
    warnings = []
    if weighted:
        check = WeightCheck.of(weights, point.effect)
        method = "importance sampling"
        account = f"Draws from quadrature were weighted by the exact likelihood ({check})."
        diagnostics = {**check.to_dict(), "regions": {"mcse": check.error.tolist()}}
        warnings += check.warnings(regions, suspect)
    if exhaustive:
        probability = normalise(log_evidence + log_prior)
    else:
        probability = np.bincount(rows, weights)
        mixing, poor = chains.judge(labels[rows], point.effect, weights, sweeps, regions)
        exact = partial(_common_marginal, proposal, log_weights, rng)
        mixing |= chains.bayes_factor(profile, prior, visited, mixing, exact, rng)
        diagnostics = diagnostics | mixing
        warnings = warnings + poor

    draws = {"block": labels[rows], "effect": point.effect, "shared": point.shared}
    draws["local"] = point.local
    if len(rows) > 2 * kept:
        draws = equal_draws(draws, weights, False, 2 * kept, rng)
        weights = np.ones(2 * kept)
        weights /= len(weights)
    return Average(
        labels=labels,
        log_prior=log_prior,
        log_evidence=log_evidence,
        probability=probability,
        exhaustive=exhaustive,
        effects=Draws(weights, draws["block"], draws["effect"]),
        shared=Marginals(weights, draws["shared"].T),
        method=method,
        account=account,
        diagnostics=diagnostics,
        warnings=tuple(warnings),
        sample=partial(equal_draws, draws, weights, exhaustive),
        refit=partial(_refit, profile, draws, weights, shares, settings.seed),
    )


def _common_marginal(
    proposal: Proposal, log_weights: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """The log marginal likelihood of one common effect, and the log of the mean weight."""
    common = np.zeros((_PILOT_DRAWS, proposal.solver.likelihood.n_regions), dtype=np.int8)
    if proposal.solver.likelihood.n_shared == 0:
        return float(proposal.profile.log_evidence(common[:1])[0]), 0.0
    return log_mean(proposal.draw(common, rng.random(common.shape), rng)[1]), log_mean(log_weights)


def _allocate(log_posterior: Array, size: int, defensive: bool) -> tuple[Array, Array]:
    """Allocate draws to the partitions, and give the log weights that correct the allocation.

    If ``defensive``, a tenth of the draws goes to all partitions equally and to the common effect,
    whose Bayes factor is reported however small its probability is.
    """
    log_posterior = log_posterior - special.logsumexp(log_posterior)
    allocation = np.exp(log_posterior)
    if not defensive:
        return resample(allocation, size), np.zeros(size)
    allocation = 0.9 * allocation + 0.07 / len(allocation)
    allocation[0] += 0.03
    rows = resample(allocation, size)
    return rows, log_posterior[rows] - np.log(allocation[rows])


def _tune(
    proposal: Proposal, labels: Array | None, prior: PartitionPrior, rng: np.random.Generator
) -> tuple[Proposal, float]:
    """Adapt the proposal by pilot runs; also give the best run's effective share of draws."""
    best = (proposal, 0.0)
    for _ in range(5):
        profile = proposal.profile
        if labels is None:
            drawn = chains.pilot(profile, prior, rng)
        else:
            log_weights = profile.log_evidence(labels) + prior._log_probability(labels)
            drawn = labels[_allocate(log_weights, _PILOT_DRAWS, False)[0]]
        point, estimates = proposal.draw(drawn, rng.random(drawn.shape), rng)
        weights = normalise(estimates - profile.log_evidence(drawn))
        efficiency = float(1 / (len(weights) * weights @ weights))
        if efficiency > 0.7:
            return proposal, efficiency
        # A pilot that missed the posterior's tail looks good, so later proposals are preferred.
        if efficiency > 0.5 * best[1]:
            best = (proposal, efficiency)
        layered = isinstance(proposal.solver.likelihood, Overdispersed)
        proposal = replace(proposal.adapted(point, weights), layered=layered)
    return best


def _refit(
    profile: Profile, draws: Variables, weights: Array, shares: Array, seed: int
) -> Marginals:
    """Leave-one-out differences; the shared parameters stay at their full-data estimates."""
    rng = np.random.default_rng([seed, 1])
    size = min(len(weights), max(4000, 200_000 // len(shares)))
    rows = resample(weights, size, rng.random())
    labels, effect = (draws[name].take(rows, axis=0) for name in ("block", "effect"))
    differences = profile.refit_differences(labels, effect, shares, rng)
    return Marginals(np.full(size, 1 / size), differences.T)
