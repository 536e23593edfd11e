"""An average under another prior, without going back to the likelihood.

Each function returns None where its own check says that a refit is needed.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Average
from bayes_mrct.inference.refined.weights import WeightCheck
from bayes_mrct.numerics import normal_log_density, normalise
from bayes_mrct.partitions import PartitionPrior, distinct_partitions
from bayes_mrct.posterior import Draws, Effects, Mixture
from bayes_mrct.priors import EffectPrior, Normal

#: The fewest effective draws that may stand for a posterior, and the heaviest tail of weights.
_LEAST_ESS, _PARETO_LIMIT = 1000, 0.6
#: The most probability that may belong to partitions which the draws do not reach.
_MOST_MISSED = 0.01
#: How far a new prior may move the modes of Laplace approximations, in their own SDs.
_LONGEST_MOVE = 0.5


@dataclass(frozen=True)
class WeightedPosterior:
    """The partitions and the effects under one prior, named as in :class:`Average`.

    Attributes
    ----------
    log_weight
        The log of ``probability``, up to a constant; kept where that would underflow.
    efficiency
        For draws, the effective size of their chains over their number.
    """

    labels: Array
    log_weight: Array
    effects: Effects
    exhaustive: bool = True
    efficiency: float = 1.0

    @classmethod
    def of(cls, average: Average) -> "WeightedPosterior":
        """An average under its own prior."""
        effects = average.effects
        efficiency = 1.0
        if "ess" in average.diagnostics.get("regions", {}):
            efficiency = min(average.diagnostics["regions"]["ess"]) * (effects.weights**2).sum()
        log_weight = _log(average.probability)
        if average.exhaustive:
            log_weight = average.log_evidence + average.log_prior
        return cls(average.labels, log_weight, effects, average.exhaustive, min(efficiency, 1.0))

    @property
    def probability(self) -> Array:
        """Each partition's posterior probability."""
        return normalise(self.log_weight)


def under_partition_prior(
    posterior: WeightedPosterior, old: PartitionPrior, new: PartitionPrior
) -> WeightedPosterior | None:
    """Change the partition prior. That is exact for a mixture with a part for each partition."""
    labels = posterior.labels
    effects = posterior.effects
    n_regions = labels.shape[1]
    if min(new.max_blocks or n_regions, n_regions) > (old.max_blocks or n_regions):
        return None

    def log_ratio(labels: Array) -> Array:
        return new._log_probability(labels) - old._log_probability(labels)

    log_weight = posterior.log_weight + log_ratio(labels)
    if isinstance(effects, Mixture) and effects.labels is labels:
        changed = replace(effects, weights=normalise(log_weight))
        return replace(posterior, log_weight=log_weight, effects=changed)

    log_weights = _log(effects.weights) + log_ratio(effects.labels)
    if not np.isfinite(log_weights).any():
        return None
    weights = normalise(log_weights)
    blocks = np.bincount(effects.labels.max(axis=1), weights, n_regions)
    if posterior.exhaustive:
        exact = np.bincount(labels.max(axis=1), normalise(log_weight), n_regions)
        missed = np.abs(blocks - exact).sum() / 2
    else:
        missed = _beyond_the_visits(posterior, old, new)
    if missed > _MOST_MISSED or (isinstance(effects, Draws) and _too_few(posterior, weights)):
        return None
    return replace(posterior, log_weight=log_weight, effects=replace(effects, weights=weights))


def under_effect_prior(
    posterior: WeightedPosterior, old: EffectPrior, new: EffectPrior, unit: Array | float = 1.0
) -> WeightedPosterior | None:
    """Change the effect's prior. For draws, ``unit`` may give what each one's prior SD counts in.

    Draws are reweighted. A mixture of Laplace approximations has the old prior divided out and the
    new one multiplied in, which keeps each one's curvature where it was taken.
    """
    effects = posterior.effects
    changed: Effects | None
    if isinstance(effects, Mixture):
        changed = _updated(effects, old, new)
    else:
        unit = np.reshape(unit, (-1, 1))
        leads = _leads(effects.labels)
        before, after = (p._log_density(effects.values, leads, unit) for p in (old, new))
        weights = normalise(_log(effects.weights) + after - before)
        if _too_few(posterior, weights):
            return None
        pareto_k = WeightCheck.of(weights, effects.values).pareto_k
        changed = None if (pareto_k or 0) > _PARETO_LIMIT else replace(effects, weights=weights)
    if changed is None:
        return None
    labels, rows = distinct_partitions(changed.labels)
    log_weight = _log(np.bincount(rows, changed.weights))
    return replace(posterior, labels=labels, log_weight=log_weight, effects=changed)


def _updated(mixture: Mixture, old: EffectPrior, new: EffectPrior) -> Mixture | None:
    """Multiply each normal component by the ratio of two normal priors of independent effects."""
    if np.isfinite(mixture.df) or not (isinstance(old, Normal) and isinstance(new, Normal)):
        return None
    leads = _leads(mixture.labels)
    mean = mixture.mean
    covariance = mixture.covariance
    # The log ratio of the priors is a quadratic in each block's effect, held by its first region.
    curvature = leads * (new.sd**-2 - old.sd**-2)
    slope = leads * ((new.mean - mean) / new.sd**2 - (old.mean - mean) / old.sd**2)
    level = normal_log_density(mean, new.mean, new.sd) - normal_log_density(mean, old.mean, old.sd)
    factor = np.eye(mean.shape[1]) + covariance * curvature[:, None, :]
    sign, log_det = np.linalg.slogdet(factor)
    if (sign <= 0).any():
        return None
    moved = np.linalg.solve(factor, covariance)  # That is (covariance⁻¹ + curvature)⁻¹.
    shift = (moved @ slope[..., None])[..., 0]
    log_ratio = (leads * level + 0.5 * slope * shift).sum(axis=1) - 0.5 * log_det
    weights = normalise(_log(mixture.weights) + log_ratio)
    before, after = (np.sqrt(np.abs(np.diagonal(c, axis1=1, axis2=2))) for c in (covariance, moved))
    # A longer tail reaches as far from the old mode as a shift does.
    move = np.abs(shift) / before + 2 * np.maximum(after / before - 1, 0)
    if weights @ move.max(axis=1) > _LONGEST_MOVE:
        return None
    return Mixture(weights, mixture.labels, mean + shift, (moved + moved.mT) / 2)


def _beyond_the_visits(
    posterior: WeightedPosterior, old: PartitionPrior, new: PartitionPrior
) -> float:
    """What the new prior could give a number of blocks that the chains just failed to reach."""
    effects = posterior.effects
    n_regions = posterior.labels.shape[1]
    seen = np.bincount(effects.labels.max(axis=1), effects.weights, n_regions)
    old_prior = np.maximum(old.block_count_probabilities(n_regions), 1e-300)
    ratio = new.block_count_probabilities(n_regions) / old_prior
    beside = (np.convolve(seen > 0, np.ones(3))[1:-1] > 0) & (seen == 0)
    unseen = ratio[beside].sum() * (effects.weights**2).sum() / posterior.efficiency
    return float(unseen / (unseen + seen @ ratio))


def _too_few(posterior: WeightedPosterior, weights: Array) -> bool:
    return bool(posterior.efficiency / (weights @ weights) < _LEAST_ESS)


def _leads(labels: Array) -> Array:
    """Whether each region is the first of its block; canonical labels rise only there."""
    return np.diff(np.maximum.accumulate(labels, axis=1), axis=1, prepend=-1) > 0


def _log(weights: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(weights)
