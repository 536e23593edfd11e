"""Each region's difference in restricted means is normal about its effect, with known variance.

That is the shared model of normal estimates, which is written in :mod:`bayes_mrct.builders.normal`.
"""

from bayes_mrct.builders.normal import build

__all__ = ["build"]
