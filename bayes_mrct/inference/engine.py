"""Choosing the route from a likelihood to the average over partitions."""

from dataclasses import replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, PriorWarning, listing
from bayes_mrct.inference.average import Average, Settings
from bayes_mrct.inference.diagnostics import diagnose, laplace_warnings
from bayes_mrct.inference.normal import average_normal
from bayes_mrct.inference.prior_checks import prior_warnings
from bayes_mrct.inference.refined.chains import CHAINS
from bayes_mrct.inference.refined.many_normal import average_many_normal
from bayes_mrct.inference.refined.refine import average_refined
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.partitions import PartitionPrior, count_partitions, list_partitions

MOST_REGIONS = 100
_ALWAYS_LISTED_REGIONS, _MOST_LISTED_OTHERWISE = 10, 5000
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
    likelihood: Likelihood,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
) -> Average:
    """Average over the partitions; ``shares`` are the regions' weights in the overall effect."""
    solver, labels = Solver(likelihood), listed_partitions(len(regions), prior)
    if labels is None:
        average = average_sampled(solver, prior, shares, settings, regions)
    else:
        average = _average_listed(solver, labels, prior, shares, settings, regions)
    warnings = prior_warnings(solver, average.effects, shares, regions)
    return replace(average, warnings=(*average.warnings, *warnings))


def _average_listed(
    solver: Solver,
    labels: Array,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
) -> Average:
    log_prior = prior._log_probability(labels)
    every = f"all {len(labels):,} partitions" if len(labels) > 1 else "the one partition"
    if isinstance(solver.likelihood, Quadratic):
        account = f"Exact, in closed form, over {every}."
        return average_normal(
            solver, solver.solve(labels), log_prior, shares, "closed form", account
        )

    check = diagnose(solver)
    failures = check.failures(regions, "the covariates or the dispersion")
    if settings.method == "laplace" or not failures:
        solutions = solver.solve(labels, log_prior)
        failures += ["the less probable partitions"] * (solutions.error > _ERROR_LIMIT)
    if failures and settings.method != "laplace":
        suspect = check.failed_regions
        average = average_refined(solver, labels, prior, shares, settings, regions, suspect)
        account = (
            f"The Laplace approximation failed its check for {listing(failures)}, so it was not "
            f"used. {average.account} The average covers {every}."
        )
        return replace(average, account=account, diagnostics=check.to_dict() | average.diagnostics)

    verdict = "failed" if failures else "passed"
    account = f"Laplace approximation over {every}; it {verdict} its check."
    average = average_normal(solver, solutions, log_prior, shares, "laplace", account)
    warnings = laplace_warnings(failures, "method='auto', which refines it")
    return replace(average, diagnostics=check.to_dict(), warnings=warnings)


def average_sampled(
    solver: Solver,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
) -> Average:
    """Average over a Markov chain sample of the partitions."""
    if isinstance(solver.likelihood, Quadratic):
        average = average_many_normal(solver, prior, shares, settings, regions)
    else:
        suspect = diagnose(solver).failed_regions
        average = average_refined(solver, None, prior, shares, settings, regions, suspect)
    sweeps, mixing = average.diagnostics["sweeps"], average.diagnostics["regions"]
    account = (
        f"Partitions were sampled by {CHAINS} chains of {sweeps:,} sweeps (largest R-hat "
        f"{max(mixing['r_hat']):.3f}, smallest ESS {min(mixing['ess']):,.0f}, "
        f"largest Monte Carlo error {max(mixing['mcse']):.2g}). {average.account}"
    )
    blocks = prior.block_count_probabilities(len(regions))
    warnings = average.warnings
    if blocks[:2].sum() < 0.01:
        mean = blocks @ np.arange(1, len(regions) + 1)
        warnings += (
            PriorWarning(
                f"With {len(regions)} regions the partition prior ({prior}) expects {mean:.1f} "
                f"distinct effects and gives one common effect a probability of {blocks[0]:.1g}, "
                "so regions borrow little from each other. The 'block-count' prior makes every "
                "number of distinct effects equally likely."
            ),
        )
    return replace(
        average, method=f"sampled partitions, {average.method}", account=account, warnings=warnings
    )
