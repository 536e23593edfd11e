"""The marginal likelihood of two or more blocks, where the partitions are too many to list.

A Markov chain cannot estimate the odds of a partition that it hardly visits, or hardly leaves. A
particle filter can: it assigns one region after another to a block, and the product of its mean
weights estimates the marginal likelihood.
"""

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import log_sum, normalise, resample
from bayes_mrct.partitions.labels import distinct_rows
from bayes_mrct.partitions.prior import PartitionPrior

_FILTERS, _PARTICLES = 8, 128


def log_marginal_of_rest(
    log_likelihood: Array, log_mass: Array, prior: PartitionPrior, rng: np.random.Generator
) -> tuple[float, float]:
    """The log marginal likelihood given two or more blocks, and its Monte Carlo error.

    The arguments are those of :class:`PartitionChains`.
    """
    n_regions = len(log_likelihood)
    # The most informative regions go first, so that the later ones seldom overturn the particles.
    table = log_likelihood[np.argsort(-normalise(log_likelihood + log_mass).max(axis=1))]

    # ahead[n, d]: the prior of all the ways to seat the rest, once n regions sit in d blocks.
    ahead = np.full((n_regions + 1, n_regions + 2), -np.inf)
    ahead[-1, 2:-1] = prior._log_weights(n_regions)[1:]
    for n in range(n_regions - 1, 0, -1):
        ways = n if prior._favours_large_blocks else np.arange(1, n_regions + 1)
        ahead[n, 1:-1] = np.logaddexp(np.log(ways) + ahead[n + 1, 1:-1], ahead[n + 1, 2:])

    runs = np.array([_filter(table, log_mass, ahead, prior, rng) for _ in range(_FILTERS)])
    error = _FILTERS * normalise(runs).std(ddof=1) / np.sqrt(_FILTERS)
    return float(special.logsumexp(runs) - np.log(_FILTERS)), float(error)


def _filter(
    table: Array, log_mass: Array, ahead: Array, prior: PartitionPrior, rng: np.random.Generator
) -> float:
    labels = np.zeros((_PARTICLES, 1), dtype=int)
    total = special.logsumexp(table[0] + log_mass)
    for seated in range(1, len(table)):
        blocks, slot = labels.max(axis=1, keepdims=True) + 1, np.arange(labels.max() + 2)
        members = (labels[:, None, :] == slot[:, None]).reshape(-1, seated)
        first, rows = distinct_rows(np.packbits(members, axis=1))
        before = members[first].astype(float) @ table[:seated] + log_mass
        gain = log_sum(before + table[seated]) - log_sum(before)
        if prior._favours_large_blocks:
            gain += np.log(np.maximum(members[first].sum(axis=1), 1))
        score = gain[rows].reshape(_PARTICLES, -1) - ahead[seated, blocks]
        score += np.where(slot > blocks, -np.inf, ahead[seated + 1, blocks + (slot == blocks)])
        total += log_sum(score.ravel()) - np.log(_PARTICLES)
        # Seat by seat, since resampling particle by particle would give like ones the same seat.
        chosen = resample(normalise(score.T.ravel()), _PARTICLES, rng.random())
        seat, parent = np.divmod(chosen, _PARTICLES)
        labels = np.column_stack([labels[parent], seat])
    return float(total)
