"""The averaged posterior of the regional effects, and what is read from it.

Nothing here knows which endpoint, or which method of inference, produced the posterior. The
arrays of a :class:`Mixture` or :class:`Marginals` may have leading axes, for a batch of trials.
"""

from bayes_mrct.posterior.effects import Draws, Effects, Mixture
from bayes_mrct.posterior.marginals import Marginals
from bayes_mrct.posterior.scale import EffectScale
from bayes_mrct.posterior.trial_effects import TrialEffects

__all__ = ["Draws", "EffectScale", "Effects", "Marginals", "Mixture", "TrialEffects"]
