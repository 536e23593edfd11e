"""Covariate shift: does a region's mix of patients explain its treatment effect?"""

from bayes_mrct.analyses.shift.result import CovariateShift
from bayes_mrct.analyses.shift.run import covariate_shift

__all__ = ["CovariateShift", "covariate_shift"]
