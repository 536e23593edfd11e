"""Each region's estimate is normal about its effect, with the table's covariance.

That is the shared model of normal estimates, which is written in :mod:`bayes_mrct.builders.normal`.
"""

from bayes_mrct.builders.normal import build

__all__ = ["build"]
