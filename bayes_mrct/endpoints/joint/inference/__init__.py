"""Inference for the joint model, which averages over pairs of partitions."""

from bayes_mrct.endpoints.joint.inference.average import JointAverage, average_pairs
from bayes_mrct.endpoints.joint.inference.pairs import check_pair_count

__all__ = ["JointAverage", "average_pairs", "check_pair_count"]
