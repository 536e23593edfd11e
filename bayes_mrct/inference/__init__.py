"""From a likelihood and a prior over partitions to the model-averaged posterior."""

from bayes_mrct.inference.average import Average, Settings, Variables
from bayes_mrct.inference.engine import average_partitions

__all__ = ["Average", "Settings", "Variables", "average_partitions"]
