"""The overall and the regional effects as one joint posterior, and how much each region keeps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.posterior import measures
from bayes_mrct.posterior.effects import Draws, Effects
from bayes_mrct.posterior.marginals import Marginals, WithFirst
from bayes_mrct.posterior.scale import EffectScale


@dataclass(frozen=True)
class TrialEffects:
    """The regions' posterior, and their weights in the overall effect.

    Attributes
    ----------
    overall
        The overall effect's posterior, if it comes from another analysis. It is then coupled to
        the regions by rank: where their weighted mean is at some quantile of its own posterior, the
        overall effect is at the same quantile of this one. Both keep their own distributions.
    """

    regions: Effects
    shares: Array
    overall: Marginals | None = None

    @cached_property
    def marginals(self) -> Marginals:
        """The overall effect, and then each region's."""
        marginals = self.regions.project(measures.overall_and_regions(self.shares))
        return marginals if self.overall is None else WithFirst.of(marginals, self.overall)

    def retention(self, fraction: float, null: float) -> Array:
        """The probability that each region keeps more than a fraction of the overall effect."""
        return self._of_regions(measures.retention(*self._joint, fraction, null))

    def retention_of_risk_reduction(self, fraction: float, null: float) -> Array:
        """The same with each log ratio read as a risk reduction."""
        return self._of_regions(measures.retention_of_risk_reduction(*self._joint, fraction, null))

    def retention_with_benefit(self, fraction: float, scale: EffectScale) -> tuple[Array, float]:
        """The probability of a benefit of which each region keeps a fraction, and that all do."""
        kept = measures.retention(*self._joint, fraction, scale.null)
        each = measures.retention_with_benefit(*self._joint, fraction, scale, kept)
        # The overall probability is exact, and bounds whatever was counted over points.
        each = np.minimum(each, scale.gain.probability(self.marginals.one(0)))
        return self._of_regions(each), measures.all_retain(*self._joint, fraction, scale, each)

    @cached_property
    def _joint(self) -> tuple[Effects, Array]:
        """Effects, and the weights that give the overall one. A coupled one is a last column."""
        if self.overall is None:
            return self.regions, self.shares
        points = self.regions.points
        order = np.argsort(points.values @ self.shares, kind="stable")
        weights = points.weights[order]
        overall = np.empty(len(order))
        overall[order] = self.overall.quantiles(np.cumsum(weights) - weights / 2)
        values = np.column_stack([points.values, overall])
        return Draws(points.weights, points.labels, values), np.r_[0 * self.shares, 1.0]

    def _of_regions(self, values: Array) -> Array:
        return values[..., : len(self.shares)]
