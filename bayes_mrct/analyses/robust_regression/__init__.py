"""Robust regional effects: do a few odd values drive a region's result?"""

from bayes_mrct.analyses.robust_regression.result import Robust
from bayes_mrct.analyses.robust_regression.run import robust

__all__ = ["Robust", "robust"]
