"""Averaging with no normal approximation: quadrature, and importance sampling on top of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference import chains
from bayes_mrct.inference.average import Average, Settings, Variables
from bayes_mrct.inference.newton import log_posterior
from bayes_mrct.inference.profile import Profile
from bayes_mrct.inference.solver import Solver
from bayes_mrct.inference.weights import WeightCheck, equal_draws, log_mean_weights
from bayes_mrct.likelihoods import Point
from bayes_mrct.numerics import LOG_2PI, chunks, even_uniforms, normalise, resample
from bayes_mrct.partitions import PartitionPrior, distinct_partitions, same_block
from bayes_mrct.posterior import Draws, Marginals
from bayes_mrct.progress import progress_bar

#: Draws kept, for each of the ``draws`` asked for.
_KEPT = 40
#: How many numbers the exact likelihood may handle in the final run of importance sampling.
_BUDGET = 300_000_000
_PILOT_DRAWS, _T_DF = 2560, 6


@dataclass(frozen=True)
class Proposal:
    """Effects and intercepts from a profile, and shared parameters from a t distribution."""

    solver: Solver
    profile: Profile
    centre: Point
    covariance: Array

    @classmethod
    def about(cls, solver: Solver, centre: Point, covariance: Array) -> "Proposal":
        """Tabulate the likelihood at the centre's shared parameters."""
        fixed = solver.likelihood.fix_shared(centre.shared)
        profile = Profile.of(fixed, solver.conditional.information_kept)
        return cls(solver, profile, centre, covariance)

    def draw(
        self,
        labels: Array,
        uniforms: Array,
        rng: np.random.Generator,
        progress: bool | None = False,
    ) -> tuple[Point, Array]:
        """A draw under each partition, and the log of its estimate of that partition's evidence."""
        likelihood, given = self.solver.likelihood, self.solver.conditional
        effect, log_effect = self.profile.draw_effects(labels, uniforms)
        local, log_local = self.profile.draw_intercepts(effect, rng)
        size, q = len(labels), likelihood.n_shared
        if q == 0:
            return Point(effect, np.zeros((size, 0)), local), np.zeros(size)
        root = np.linalg.cholesky(self.covariance)
        score = rng.standard_normal((size, q)) * np.sqrt(_T_DF / rng.chisquare(_T_DF, (size, 1)))
        log_shared = special.gammaln((_T_DF + q) / 2) - special.gammaln(_T_DF / 2)
        log_shared -= q / 2 * np.log(_T_DF * np.pi) + np.log(np.diag(root)).sum()
        log_shared = log_shared - (_T_DF + q) / 2 * np.log1p((score**2).sum(axis=1) / _T_DF)
        shift = (effect - self.centre.effect) @ given.slope.T + score @ root.T
        point = Point(
            effect, self.centre.shared + shift, local - shift @ given.local_slope[:, 1:].T
        )

        log_target = -(labels.max(axis=1) + 1.0) * (np.log(likelihood.effect_sd) + LOG_2PI / 2)
        log_target -= (np.log(likelihood.shared_sd) + LOG_2PI / 2).sum()
        if likelihood.local_sd is not None:
            log_target -= likelihood.n_regions * (np.log(likelihood.local_sd) + LOG_2PI / 2)
        with progress_bar("Weighing draws", size, progress) as advance:
            for part in chunks(size, 2 * (likelihood.cost + likelihood.n_regions**2)):
                share = 1 / same_block(labels[part]).sum(axis=-1)
                log_target[part] += log_posterior(likelihood, share, point[part])
                advance(part.stop - part.start)
        return point, log_target - log_effect - log_local - log_shared

    def adapted(self, point: Point, weights: Array) -> "Proposal":
        """Move to the weighted draws' mean and spread, as far as their number supports."""
        ess = 1 / (weights @ weights)
        trust = ess / (ess + 5 * len(self.covariance) + 10)
        mean = Point(weights @ point.effect, weights @ point.shared, weights @ point.local)
        left = point.shared - mean.shared
        left -= (point.effect - mean.effect) @ self.solver.conditional.slope.T
        covariance = trust * (left.T * weights) @ left + (1 - trust) * self.covariance
        return Proposal.about(self.solver, self.centre.towards(mean, np.array(trust)), covariance)


def average_refined(
    solver: Solver,
    labels: Array | None,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    suspect: Array,
) -> Average:
    """Average over the listed partitions or, if ``labels`` is None, over a sample of them."""
    rng = np.random.default_rng([settings.seed, 0])
    likelihood, weighted = solver.likelihood, solver.likelihood.n_shared > 0
    proposal = Proposal.about(solver, solver.separate.point[0], solver.conditional.covariance)
    size = kept = _KEPT * settings.draws
    if weighted:
        proposal, efficiency = _tune(proposal, labels, prior, rng)
        affordable = max(_BUDGET / likelihood.cost, 8_000) * max(1, settings.draws / 1000)
        size = int(min(kept / 2 / efficiency, affordable, 10 * kept, 4e6 / len(regions) + kept))
    profile, exhaustive = proposal.profile, labels is not None

    if labels is None:
        visits = chains.visit(profile, prior, settings, rng)
        labels, rows = distinct_partitions(visits.labels)
        rows = np.repeat(rows, max(1, round(size / len(rows))) if weighted else 1)
        log_evidence, log_prior = profile.log_evidence(labels), prior.log_probability(labels)
        uniforms, log_weights = rng.random((len(rows), len(regions))), np.zeros(len(rows))
    else:
        log_evidence, log_prior = profile.log_evidence(labels), prior.log_probability(labels)
        rows, log_weights = _allocate(log_evidence + log_prior, size, weighted)
        uniforms = even_uniforms(size, len(regions), rng.random(len(regions)))
    point, estimates = proposal.draw(labels[rows], uniforms, rng, settings.progress)
    if weighted:
        ratios = estimates - log_evidence[rows]
        log_evidence = log_evidence + log_mean_weights(ratios, rows, len(labels))
        log_weights += ratios
    weights = normalise(log_weights)

    method, account = "quadrature", "Each block was integrated by quadrature."
    diagnostics, notes = {}, []
    if weighted:
        check = WeightCheck.of(weights, point.effect)
        method = "importance sampling"
        account = f"Quadrature proposed draws, which the exact likelihood weighed ({check})."
        diagnostics = {**check.to_dict(), "regions": {"mcse": check.error.tolist()}}
        notes += check.warnings(regions, suspect)
    if exhaustive:
        probability = normalise(log_evidence + log_prior)
    else:
        probability = np.bincount(rows, weights)
        mixing, poor = chains.judge(labels[rows], point.effect, weights, visits.sweeps, regions)
        diagnostics, notes = diagnostics | mixing, notes + poor

    draws = {"block": labels[rows], "effect": point.effect, "shared": point.shared}
    draws["local"] = point.local
    if len(rows) > 2 * kept:
        draws, weights = equal_draws(draws, weights, False, 2 * kept, rng), np.ones(2 * kept)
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
        notes=tuple(notes),
        sample=partial(equal_draws, draws, weights, exhaustive),
        refit=partial(_refit, profile, draws, weights, shares, settings.seed),
    )


def _allocate(log_posterior: Array, size: int, defensive: bool) -> tuple[Array, Array]:
    """Share draws among the partitions, and give the log weights that undo any favour shown.

    Where evidence is to be estimated, a tenth goes to all partitions alike and to the common
    effect, whose Bayes factor is reported however small its probability.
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
            log_weights = profile.log_evidence(labels) + prior.log_probability(labels)
            drawn = labels[_allocate(log_weights, _PILOT_DRAWS, False)[0]]
        point, estimates = proposal.draw(drawn, rng.random(drawn.shape), rng)
        weights = normalise(estimates - profile.log_evidence(drawn))
        efficiency = float(1 / (len(weights) * weights @ weights))
        if efficiency > 0.7:
            return proposal, efficiency
        # A pilot that missed the posterior's tail looks good, so later proposals are preferred.
        if efficiency > 0.5 * best[1]:
            best = (proposal, efficiency)
        proposal = proposal.adapted(point, weights)
    return best


def _refit(
    profile: Profile, draws: Variables, weights: Array, shares: Array, seed: int
) -> Marginals:
    """Leave-one-out differences; the shared parameters stay at their full-data estimates."""
    rng = np.random.default_rng([seed, 1])
    size = min(len(weights), max(4000, 200_000 // len(shares)))
    even = equal_draws(draws, weights, False, size, rng)
    differences = profile.refit_differences(even["block"], even["effect"], shares, rng)
    return Marginals(np.full(size, 1 / size), differences.T)
