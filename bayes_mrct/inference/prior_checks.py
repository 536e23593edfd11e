"""Warnings for when the effect's prior, and not the data, is shaping a result."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import PriorWarning, listing
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.posterior import Effects

_CONFLICT_SDS = 5
#: A region is uninformed if its data leave this much of the prior's variance: a handful of events.
_UNINFORMED = 0.15
#: How much wider than under one common effect the overall interval may be without a warning.
_WIDENING = 1.25


def prior_warnings(
    solver: Solver, effects: Effects, shares: Array, regions: tuple[str, ...]
) -> list[PriorWarning]:
    """Name regions that contradict the prior, and those whose prior widens the overall effect."""
    likelihood, step = solver.likelihood, solver.separate
    precision, names, texts = step.precision[0], np.array(regions), []
    prior_variance, noise = likelihood.effect_sd**2, 1.0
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
    if costly.any():
        widening = effects.project(shares[None]).sd()[0] / np.sqrt(noise * pooled)
        if widening > _WIDENING:
            texts.append(
                f"The data say little of the effect in {listing(names[costly])}, as happens when "
                "there are no events. The wide prior therefore makes the overall effect's interval "
                f"{widening:.1f} times as wide as under one common effect. Pool regions, or state "
                "a prior that allows only plausible effects."
            )
    return [PriorWarning(text) for text in texts]
