"""Analyses that stand beside the model average, and take the same trial and endpoint."""

from bayes_mrct.analyses.comparators.run import compare
from bayes_mrct.analyses.descriptive.run import describe
from bayes_mrct.analyses.prior_sensitivity.run import sensitivity
from bayes_mrct.analyses.robust_regression import robust
from bayes_mrct.analyses.shift import covariate_shift

__all__ = ["compare", "covariate_shift", "describe", "robust", "sensitivity"]
