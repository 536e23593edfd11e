"""The single models of an average, as NUTS and ``verify`` sample them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Average
from bayes_mrct.partitions import blocks_of, describe_blocks
from bayes_mrct.posterior import Draws, Effects, Mixture

MOST_CANDIDATES = 256


@dataclass(frozen=True)
class Candidate:
    """One of the models that were averaged, for sampling with PyMC.

    Attributes
    ----------
    labels, options
        The arguments of :meth:`Model.pymc_model` that build it.
    effects
        The fast route's posterior under this model alone; None if it made no draw there.
    is_relative
        Whether ``log_evidence`` lacks a constant of the PyMC model, which all candidates share.
    """

    name: str
    labels: Array
    probability: float
    log_evidence: float
    effects: Effects | None
    options: dict[str, Any] = field(default_factory=dict)
    is_relative: bool = False


def leading_candidates(
    average: Average, regions: tuple[str, ...], is_relative: bool
) -> list[Candidate]:
    """The most probable partitions, in that order."""
    order = np.argsort(-average.probability, kind="stable")[:MOST_CANDIDATES]
    return [
        Candidate(
            name=describe_blocks(blocks_of(average.labels[row], regions)),
            labels=average.labels[row],
            probability=float(average.probability[row]),
            log_evidence=float(average.log_evidence[row]),
            effects=_effects_under(average, row),
            is_relative=is_relative,
        )
        for row in order
    ]


def _effects_under(average: Average, row: int) -> Effects | None:
    """The components or the draws that belong to one partition."""
    effects = average.effects
    if isinstance(effects, Mixture) and effects.n_components == len(average.labels):
        chosen = np.array([row])
    else:
        chosen = np.flatnonzero((effects.labels == average.labels[row]).all(axis=1))
    if isinstance(effects, Mixture):
        weights = effects.weights[chosen] + 1e-300
        mean = effects.mean[chosen]
        covariance = effects.covariance[chosen]
        return Mixture(
            weights / weights.sum(), effects.labels[chosen], mean, covariance, effects.df
        )
    chosen = chosen[effects.weights[chosen] > 0]
    if not len(chosen):
        return None
    weights = effects.weights[chosen]
    return Draws(weights / weights.sum(), effects.labels[chosen], effects.values[chosen])
