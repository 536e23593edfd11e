"""Analyses that stand beside the model average, and take the same trial and endpoint."""

from bayes_mrct.analyses.robust_regression import robust
from bayes_mrct.analyses.shift import covariate_shift

__all__ = ["covariate_shift", "robust"]
