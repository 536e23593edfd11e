"""Choosing the route from a likelihood to the average over partitions."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing
from bayes_mrct.inference.average import Average, Settings
from bayes_mrct.inference.centred import CentredSolutions, CentredSolver
from bayes_mrct.inference.diagnostics import diagnose, laplace_warnings
from bayes_mrct.inference.normal import average_normal
from bayes_mrct.inference.prior_checks import prior_warnings
from bayes_mrct.inference.refined.chains import CHAINS
from bayes_mrct.inference.refined.many_normal import average_many_normal
from bayes_mrct.inference.refined.refine import average_refined
from bayes_mrct.inference.solver import Solutions, Solver
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import normalise
from bayes_mrct.partitions import PartitionPrior, count_partitions, list_partitions
from bayes_mrct.priors import Centred, EffectPrior

MOST_REGIONS = 100
_ALWAYS_LISTED_REGIONS = 10
_MOST_LISTED_OTHERWISE = 5000
_ERROR_LIMIT = 0.02


def listed_partitions(n_regions: int, prior: PartitionPrior) -> Array | None:
    """Every partition that the prior allows, or None if they are too many to list."""
    if n_regions > MOST_REGIONS:
        raise InputError(
            f"There are {n_regions:,} regions, and the limit is {MOST_REGIONS}. "
            "Check the region column, or group its values with pooling."
        )
    few = count_partitions(n_regions, prior.max_blocks) <= _MOST_LISTED_OTHERWISE
    if few or n_regions <= _ALWAYS_LISTED_REGIONS:
        return list_partitions(n_regions, prior.max_blocks)
    return None


def average_partitions(
    solver: Solver,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    effect: EffectPrior | None = None,
) -> Average:
    """Average over the partitions; ``shares`` are the regions' weights in the overall effect.

    If ``effect`` is a centred prior, it replaces the likelihood's own prior of the effects. The
    average's ``refit`` knows nothing of that prior, so the caller must then replace it.
    """
    centred = None
    if isinstance(effect, Centred):
        solver = Solver(solver.likelihood.with_effect_prior(effect.wide))
        centred = CentredSolver(solver, effect)
    labels = listed_partitions(len(regions), prior)
    if labels is None:
        average = average_sampled(solver, prior, shares, settings, regions, centred)
    else:
        average = _average_listed(solver, labels, prior, shares, settings, regions, centred)
    warnings = prior_warnings(solver, average.effects, shares, regions, centred is None)
    return replace(average, warnings=(*average.warnings, *warnings))


def _average_listed(
    solver: Solver,
    labels: Array,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    centred: CentredSolver | None,
) -> Average:
    log_prior = prior._log_probability(labels)
    every = f"all {len(labels):,} partitions" if len(labels) > 1 else "the one partition"
    if isinstance(solver.likelihood, Quadratic):
        account = f"Exact, in closed form, over {every}."
        solutions = (centred or solver).solve(labels)
        return _average_solved(solver, solutions, log_prior, shares, "closed form", account)

    check = diagnose(solver)
    failures = check.failures(regions, "the covariates or other shared parameters")
    if settings.method == "laplace" or not failures:
        solutions = (centred or solver).solve(labels, log_prior)
        if solutions.error > _ERROR_LIMIT:
            failures.append("the less probable partitions")
    if failures and settings.method != "laplace":
        suspect = check.failed_regions
        average = _refined(solver, centred, labels, prior, shares, settings, regions, suspect)
        account = (
            f"The Laplace approximation failed its check for {listing(failures)}, so it was not "
            f"used. {average.account} The average covers {every}."
        )
        return replace(average, account=account, diagnostics=check.to_dict() | average.diagnostics)

    verdict = "failed" if failures else "passed"
    account = f"Laplace approximation over {every}; it {verdict} its check."
    average = _average_solved(solver, solutions, log_prior, shares, "laplace", account)
    warnings = laplace_warnings(failures, "method='auto', which refines it")
    return replace(average, diagnostics=check.to_dict(), warnings=warnings)


def _average_solved(
    solver: Solver,
    solutions: Solutions | CentredSolutions,
    log_prior: Array,
    shares: Array,
    method: str,
    account: str,
) -> Average:
    if isinstance(solutions, Solutions):
        return average_normal(solver, solutions, log_prior, shares, method, account)
    if len(solutions.moved.spreads) > 1:
        account += " The spread was integrated by quadrature."
    components = solutions.components(log_prior)
    log_evidence = solutions.log_evidence
    return replace(
        average_normal(solutions.solver, components, np.zeros(1), shares, method, account),
        labels=solutions.working.labels,
        log_prior=log_prior,
        log_evidence=log_evidence,
        probability=normalise(log_evidence + log_prior),
    )


def _refined(solver: Solver, centred: CentredSolver | None, *arguments: Any) -> Average:
    if centred is None:
        return average_refined(solver, *arguments)
    return average_refined(centred.solver, *arguments, centred=centred.prior)  # type: ignore[misc]


def average_sampled(
    solver: Solver,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
    centred: CentredSolver | None = None,
) -> Average:
    """Average over a Markov chain sample of the partitions."""
    if isinstance(solver.likelihood, Quadratic):
        working = centred.solver if centred else solver
        average = average_many_normal(working, prior, shares, settings, regions, centred)
    else:
        suspect = diagnose(solver).failed_regions
        average = _refined(solver, centred, None, prior, shares, settings, regions, suspect)
    sweeps = average.diagnostics["sweeps"]
    mixing = average.diagnostics["regions"]
    account = (
        f"Partitions were sampled by {CHAINS} chains of {sweeps:,} sweeps (largest R-hat "
        f"{max(mixing['r_hat']):.3f}, smallest ESS {min(mixing['ess']):,.0f}, "
        f"largest Monte Carlo error {max(mixing['mcse']):.2g}). {average.account}"
    )
    return replace(average, method=f"sampled partitions, {average.method}", account=account)
