"""Warnings for when the effect's prior, and not the data, is shaping a result."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import PriorWarning, listing
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.posterior import Effects
from bayes_mrct.priors import Prior

_CONFLICT_SDS = 5
#: A region is uninformed if its data leave this much of the prior's variance: a handful of events.
_UNINFORMED = 0.15
#: How much wider than under one common effect the overall interval may be without a warning.
_WIDENING = 1.25
#: From this many regions, the uniform partition prior all but rules out a few large blocks.
MANY_REGIONS = 7


def partition_warnings(prior: Prior, n_regions: int, offers_spread: bool) -> list[PriorWarning]:
    """A warning if independent effects are spread over so many blocks that few regions share."""
    blocks = prior.partitions.block_count_probabilities(n_regions)
    scattered = blocks[0] < 0.005 and blocks[:2].sum() < 0.1
    if prior.spread is not None or n_regions < MANY_REGIONS or not scattered:
        return []
    remedy = "Set partitions to a Dirichlet process, which favours a few large blocks."
    if offers_spread:
        remedy = (
            'Set spread = "auto" in the prior and leave partitions at its default: the regions '
            "then borrow however many they are."
        )
    text = (
        f"With {n_regions} regions the partition prior ({prior.partitions}) expects "
        f"{blocks @ np.arange(1, n_regions + 1):.1f} distinct effects and gives one common effect "
        f"a probability of {blocks[0]:.1g}, so regions borrow little from each other, and even "
        f"identical results would leave a common effect improbable. {remedy}"
    )
    return [PriorWarning(text)]


def prior_warnings(
    solver: Solver, effects: Effects, shares: Array, regions: tuple[str, ...], independent: bool
) -> list[PriorWarning]:
    """Name regions that contradict the prior, and those whose prior widens the overall effect.

    Only ``independent`` effects can do the second, since a centred prior ties them together.
    """
    likelihood = solver.likelihood
    step = solver.separate
    precision = step.precision[0]
    names = np.array(regions)
    texts = []
    prior_variance = likelihood.effect_sd**2
    noise = 1.0
    if isinstance(likelihood, Quadratic) and likelihood.noise is not None:
        noise = float(likelihood.noise.integrate(step.peak)[1][0])

    # The variance of a region's posterior mean, over the data that the prior predicts.
    predicted = noise * (prior_variance * (1 + 1e-9) - 1 / precision)
    far = (step.point.effect[0] - likelihood.effect_mean) ** 2 > _CONFLICT_SDS**2 * predicted
    if far.any():
        texts.append(
            f"The data of {listing(names[far])} lie more than {_CONFLICT_SDS} SDs from what the "
            "effect's prior predicts, so the prior strongly influences the result. Check its mean, "
            "its SD and its scale, which is the log scale for a ratio."
        )

    pooled = 1 / ((precision - 1 / prior_variance).sum() + 1 / prior_variance)
    costly = (1 / precision > _UNINFORMED * prior_variance) & (shares**2 / precision > pooled / 4)
    if independent and costly.any():
        widening = effects.project(shares[None]).sd()[0] / np.sqrt(noise * pooled)
        if widening > _WIDENING:
            texts.append(
                f"The data say little of the effect in {listing(names[costly])}, as happens when "
                "there are no events. The wide prior therefore makes the overall effect's interval "
                f"{widening:.1f} times as wide as under one common effect. Pool regions, or set "
                'spread = "auto" in the prior, which keeps the effects near each other.'
            )
    return [PriorWarning(text) for text in texts]
