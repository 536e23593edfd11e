"""Set partitions of the regions: counting, listing, priors over them, sampling them.

A partition is a row of *labels*, one for each region: regions with the same label form a block and
share a treatment effect. Labels are canonical: blocks are numbered in order of first appearance.
"""

from bayes_mrct.partitions.labels import (
    blocks_of,
    canonical,
    count_partitions,
    describe_blocks,
    distinct_blocks,
    distinct_partitions,
    labels_of,
    leaders,
    list_partitions,
    same_block,
)
from bayes_mrct.partitions.prior import PartitionPrior

__all__ = [
    "PartitionPrior",
    "blocks_of",
    "canonical",
    "count_partitions",
    "describe_blocks",
    "distinct_blocks",
    "distinct_partitions",
    "labels_of",
    "leaders",
    "list_partitions",
    "same_block",
]
