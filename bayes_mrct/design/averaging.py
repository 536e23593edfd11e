"""The model average that `fit` would compute, applied to a design's regional estimates."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_mrct.arguments import from_table
from bayes_mrct.arrays import Array
from bayes_mrct.design.lines import Lines
from bayes_mrct.design.normal import JointNormal, Probabilities
from bayes_mrct.design.study import Study
from bayes_mrct.errors import InputError
from bayes_mrct.inference.engine import listed_partitions
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.quadratic import estimates_likelihood
from bayes_mrct.numerics import chunks, increasing_root, normalise, student_pdf
from bayes_mrct.posterior import Mixture
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import Resolver

_LINES = 1024
#: A posterior with more components than this is represented by a systematic sample of them.
_MOST_COMPONENTS = 2000
#: The critical estimate is sought within this many standard errors of the region's true effect.
_REACH = 7.0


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
        """The posterior of the effects. Trials may be stacked as ``(trial, 1, region)``."""
        solutions = Solver(estimates_likelihood(estimate, se, self.effect)).solve(self.labels)
        return solutions.mixture(normalise(solutions.log_evidence + self.log_prior))

    def benefit(self, estimates: Array, se: Array) -> Array:
        """The first region's probability of benefit in each trial, which is a row of estimates."""
        first, below = np.eye(estimates.shape[1])[:1], np.empty(len(estimates))
        for rows in chunks(len(estimates), 8 * self.labels.size * first.size):
            posterior = self.posterior(estimates[rows, None], se[rows, None])
            below[rows] = posterior.project(first).cdf(self.null)[:, 0]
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
        critical = _critical_estimates(log_weights, location, covariance[:, 0, 0], null, threshold)
        return lines.probabilities(
            np.sort([self.side * critical, critical + self.side * np.inf], 0)
        )


def _critical_estimates(
    log_weights: Array, location: Array, variance: Array, null: float, threshold: float
) -> Array:
    """How far the estimate must move, on each line, for ``threshold`` to lie above the null."""
    sd = np.sqrt(variance)

    def excess(move: Array) -> tuple[Array, Array]:
        half = 0.5 * move[:, None] * variance
        weights = normalise(log_weights + move[:, None] * (location + half))
        score = (location + 2 * half - null) / sd
        above = weights * ndtr(score)
        total = np.clip(above.sum(axis=1), 1e-15, 1 - 1e-15)
        # The derivative is the posterior covariance of the effect with its being above the null.
        slope = (above - total[:, None] * weights) * score + weights * student_pdf(score, np.inf)
        probit = ndtri(total)
        return probit - ndtri(threshold), slope @ sd / student_pdf(probit, np.inf)

    reach = np.full(len(location), _REACH)
    return increasing_root(excess, 0 * reach, -reach, reach, 1e-3)
