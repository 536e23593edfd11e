"""The model average that `fit` would compute, applied to a design's regional estimates."""

import math
from typing import Any

import numpy as np

from bayes_mrct.arguments import from_table
from bayes_mrct.arrays import Array
from bayes_mrct.design.lines import Lines
from bayes_mrct.design.normal import JointNormal, Probabilities
from bayes_mrct.design.study import Study
from bayes_mrct.errors import InputError
from bayes_mrct.inference.borrowing import critical_estimates
from bayes_mrct.inference.centred import CentredSolver
from bayes_mrct.inference.engine import listed_partitions
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.quadratic import estimates_likelihood
from bayes_mrct.numerics import chunks, normalise
from bayes_mrct.posterior import Mixture
from bayes_mrct.priors import Centred, Normal, Prior
from bayes_mrct.priors.rules import Resolver

_LINES = 1024
#: A posterior with more components than this is represented by a systematic sample of them.
_MOST_COMPONENTS = 2000


class PlannedAnalysis:
    """The first region's model-averaged probability of benefit, from normal estimates."""

    def __init__(self, studies: list[Study], regions: int, prior: Any) -> None:
        self.prior = from_table("prior", Prior, {} if prior is None else prior)
        (endpoint,) = studies[0]._endpoints
        stated = self.prior.effect
        if not studies[0]._is_sized and (stated is None or stated.scale):
            raise InputError(
                "The prior for the effect is scaled by a patient's SD, so the benefit criterion "
                "needs a study with an endpoint or a size."
            )
        variances = [study._arm_shares @ study._endpoints[0]._variances for study in studies]
        residual_sd = math.sqrt(np.average(variances, weights=[s._patients for s in studies]))
        resolver = Resolver(self.prior, None if endpoint._is_ratio else residual_sd)
        effect = resolver.effect(endpoint._measure)
        self.effect = Normal(effect.mean, effect.sd * (residual_sd if effect.scale else 1))
        self.warnings = resolver.warnings
        self.side, self.null = endpoint._direction, -endpoint._direction * endpoint._margin
        labels = listed_partitions(regions, self.prior.partitions)
        if labels is None:
            raise InputError(
                f"The benefit criterion averages over every partition, and {regions} regions have "
                "too many. Pool them into at most 10, or set max_blocks in the partition prior."
            )
        self.labels, self.log_prior = labels, self.prior.partitions._log_probability(labels)

    def posterior(self, estimate: Array, se: Array) -> Mixture:
        """The posterior of the effects. Without a spread, trials may be stacked on leading axes."""
        solver, spread = Solver(estimates_likelihood(estimate, se, self.effect)), self.prior.spread
        if spread is None:
            solutions = solver.solve(self.labels)
            return solutions.mixture(normalise(solutions.log_evidence + self.log_prior))
        if isinstance(spread, str):
            centred = Centred.automatic(self.effect, float((se**-2.0).sum() ** -0.5))
        else:
            centred = Centred(self.effect, spread)
        solved = CentredSolver(solver, centred).solve(self.labels)
        return solved.moved.averaged(normalise(solved.log_evidence + self.log_prior))

    def benefit(self, estimates: Array, se: Array) -> Array:
        """The first region's probability of benefit in each trial, which is a row of estimates."""
        first, below = np.eye(estimates.shape[1])[:1], np.empty(len(estimates))
        if self.prior.spread is None:
            for rows in chunks(len(estimates), 8 * self.labels.size * first.size):
                posterior = self.posterior(estimates[rows, None], se[rows, None])
                below[rows] = posterior.project(first).cdf(self.null)[:, 0]
        else:
            for row, trial in enumerate(zip(estimates, se, strict=True)):
                below[row] = self.posterior(*trial).project(first).cdf(self.null)[0]
        return below if self.side < 0 else 1 - below

    def probabilities(self, estimates: JointNormal, threshold: float) -> Probabilities:
        """The probability, over trials, that the probability of benefit passes the threshold.

        The posterior is computed once, at the expected estimates. Any other estimates multiply it
        by the exponential of a linear function of the effects, which moves and reweights each of
        its normal components in closed form. The probability of benefit rises with the region's
        own estimate, so each line has one critical estimate.
        """
        summaries = [estimates.summary(region) for region in range(len(estimates.means))]
        expected = np.array([mean.item() for mean, _, _ in summaries])
        se = np.sqrt([variance.item() for _, variance, _ in summaries])
        posterior = self.posterior(expected, se).thinned(_MOST_COMPONENTS)
        lines = Lines(estimates, _LINES, regional=True)
        # From here the effects are in standard errors, about the expected estimates.
        noise = (lines.summaries[:, 0].T - expected) / se
        mean = (posterior.mean - expected) / se
        covariance = posterior.covariance / np.outer(se, se)
        squares = (noise[:, :, None] * noise[:, None, :]).reshape(_LINES, -1)
        log_weights = np.log(np.maximum(posterior.weights, 1e-300)) + noise @ mean.T
        log_weights += 0.5 * squares @ covariance.reshape(len(mean), -1).T
        location = self.side * (mean[:, 0] + noise @ covariance[:, 0].T)
        null = self.side * (self.null - expected[0]) / se[0]
        critical = critical_estimates(log_weights, location - null, covariance[:, 0, 0], threshold)
        passing = np.array([critical, np.full(_LINES, np.inf)])
        return lines.probabilities(np.sort(self.side * passing, axis=0))
