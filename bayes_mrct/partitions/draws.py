"""Independent draws from a prior over partitions."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.partitions.prior import PartitionPrior


def draw_partitions(
    prior: PartitionPrior, n_regions: int, size: int, rng: np.random.Generator
) -> Array:
    """Rows of canonical labels, for any number of regions.

    The number of blocks is drawn first. The recurrence of the Stirling numbers then gives the
    probability that a region is the first of its block, from the last region backwards.
    """
    blocks = 1 + rng.choice(n_regions, size, p=prior.block_count_probabilities(n_regions))
    opens = np.ones((size, n_regions), dtype=bool)
    for last in range(n_regions - 1, 0, -1):
        without = np.r_[-np.inf, prior._log_multiplicities(last)][blocks - 1]
        chance = np.exp(without - prior._log_multiplicities(last + 1)[blocks - 1])
        opens[:, last] = rng.random(size) < chance
        blocks = blocks - opens[:, last]
    labels = np.cumsum(opens, axis=1) - 1
    opened = labels + 1
    for region in range(1, n_regions):
        if prior._favours_large_blocks:
            joined = labels[np.arange(size), rng.integers(region, size=size)]
        else:
            joined = rng.integers(opened[:, region])
        labels[:, region] = np.where(opens[:, region], labels[:, region], joined)
    return labels
