"""Averaging where each partition's posterior is normal or t."""

from functools import partial

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Average, Variables
from bayes_mrct.inference.solver import Solutions, Solver
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.numerics import normalise, resample
from bayes_mrct.partitions import leaders
from bayes_mrct.posterior import Marginals, Mixture
from bayes_mrct.posterior.measures import others

#: A refit covers every partition up to this many (eight regions), and else a sample of them.
_MOST_REFITS = 5000


def average_normal(
    solver: Solver, solutions: Solutions, log_prior: Array, shares: Array, method: str, account: str
) -> Average:
    """Average the solved partitions, weighted by their posterior probabilities."""
    probability = normalise(solutions.log_evidence + log_prior)
    mixture = solutions.mixture(probability)
    return Average(
        labels=solutions.labels,
        log_prior=log_prior,
        log_evidence=solutions.log_evidence,
        probability=probability,
        effects=mixture,
        shared=solutions.shared(probability),
        method=method,
        account=account,
        sample=partial(_sample, solver, solutions, probability),
        refit=partial(refit_differences, solver.likelihood, mixture, shares),
    )


def _sample(
    solver: Solver, solutions: Solutions, weights: Array, size: int, rng: np.random.Generator
) -> Variables:
    rows = rng.permutation(resample(weights, size, rng.random()))
    return draw_from(solver, solutions, rows, rng)


def draw_from(
    solver: Solver, solutions: Solutions, rows: Array, rng: np.random.Generator
) -> Variables:
    """One joint draw from the posterior of each listed partition."""
    mode = solutions.mode[rows]
    conditional = solver.conditional
    df = solutions.df
    used, place = np.unique(rows, return_inverse=True)
    root = Mixture(
        np.ones(len(used)),
        solutions.labels[used],
        solutions.mode.effect[used],
        solutions.covariance[used],
    ).square_root()
    stretch = np.ones(len(rows)) if np.isinf(df) else np.sqrt(df / rng.chisquare(df, len(rows)))
    sd = (stretch * np.sqrt(solutions.noise[rows]))[:, None]
    normals = rng.standard_normal(mode.effect.shape) * stretch[:, None]
    effect = (root[place] @ normals[..., None])[..., 0]
    shared = (
        sd * rng.standard_normal(mode.shared.shape) @ np.linalg.cholesky(conditional.covariance).T
    )
    shared += effect @ conditional.slope.T
    local = sd * rng.standard_normal(mode.local.shape) * conditional.local_sd
    local -= effect * conditional.local_slope[:, 0] + shared @ conditional.local_slope[:, 1:].T
    # Regions in one block get the very same number, not two that differ by rounding.
    labels = solutions.labels[rows]
    leader = leaders(labels)
    return {
        "block": labels,
        "effect": np.take_along_axis(mode.effect + effect, leader, axis=1),
        "shared": mode.shared + shared,
        "local": mode.local + local,
        "residual_sd": sd[:, 0],
    }


def refit_differences(likelihood: Likelihood, mixture: Mixture, shares: Array) -> Marginals:
    """Each region's effect, minus the others' mean from a fit without that region's data.

    Within a partition the two count as independent, and the partitions keep their full-data
    weights. A difference of two t variables is taken as the t with its variance and kurtosis;
    a batch of trials shares one kurtosis, their mean.
    """
    mixture = mixture.thinned(_MOST_REFITS)
    n_regions = len(shares)
    regional = mixture.project(np.eye(n_regions))
    assert regional.scale is not None
    log_weights = np.log(np.maximum(mixture.weights, 1e-300))
    locations = []
    variances = []
    dfs = []
    for region, contrast in enumerate(others(shares)):
        solver = Solver(likelihood, np.arange(n_regions) != region)
        solutions = solver.solve(mixture.labels, log_weights, effort=1 / n_regions)
        locations.append(solutions.mode.effect @ contrast)
        flat = solutions.covariance.reshape(*solutions.noise.shape, -1)
        variances.append(flat @ np.outer(contrast, contrast).ravel())
        dfs.append(solutions.df)
    rest = np.stack(variances, axis=-2)
    if np.isinf(mixture.df):
        df = np.inf
        variance = regional.scale**2 + rest
    elif min(dfs) <= 4:
        df = min(dfs)
        variance = regional.scale**2 + rest
    else:
        # A t has the variance scale² / (1 - 2 / df), and the excess kurtosis 6 / (df - 4).
        rest_df = np.array(dfs)[:, None]
        first = regional.scale**2 / (1 - 2 / mixture.df)
        second = rest / (1 - 2 / rest_df)
        excess = (first**2 / (mixture.df - 4) + second**2 / (rest_df - 4)) / (first + second) ** 2
        df = 4 + 1 / float(regional.expect(excess).mean())
        variance = (first + second) * (1 - 2 / df)
    location = regional.location - np.stack(locations, axis=-2)
    return Marginals(mixture.weights, location, np.sqrt(variance), df)
