"""Each model's likelihood, on arrays, in the one form that inference works with."""

from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import Design, ParameterPriors

__all__ = ["Design", "Expansion", "Likelihood", "ParameterPriors", "Point"]
