"""What users say about their priors, and the rules that fill in the rest."""

from bayes_mrct.priors.centred import Centred, EffectPrior
from bayes_mrct.priors.distributions import Gamma, Normal, Wishart
from bayes_mrct.priors.specification import Expected, MarkerPrior, Prior

__all__ = [
    "Centred",
    "EffectPrior",
    "Expected",
    "Gamma",
    "MarkerPrior",
    "Normal",
    "Prior",
    "Wishart",
]
