"""Models that the common routes of inference average."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Average, Settings, Variables, average_partitions
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.inference.conditional import draw_given_effects
from bayes_mrct.inference.diagnostics import diagnose
from bayes_mrct.inference.newton import Reduced, maximise, reduce
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import Observed

#: An estimate is nearly independent of the others if its variance inflation factor is below this.
_INFLATION = 1.02


@dataclass(frozen=True, kw_only=True)
class LikelihoodModel(Model):
    """A model whose regions are independent, given the parameters that they share."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The likelihood with the model's own priors."""

    @property
    def regional_likelihood(self) -> Likelihood:
        return self.likelihood

    @cached_property
    def _solver(self) -> Solver:
        """It keeps the solution with separate effects, which several questions need."""
        return Solver(self.likelihood)

    def average(self, settings: Settings) -> Average:
        shares, regions = np.array(self.description.shares), self.description.regions
        average = average_partitions(
            self._solver, self.prior.partitions, shares, settings, regions, self.effect_prior
        )
        return self._with_centred_refit(replace(average, sample=partial(self._sample, average)))

    def information(self) -> Array:
        """It is taken at the common effect, so that it does not favour regions by their results."""
        information = np.maximum(self._at_common_effect().curvature[0, :, 0, 0], 0.0)
        # A region with one arm has only what the prior of its baseline implies.
        return np.where(np.array(self.description.shares) > 1e-9, information, 0.0)

    def own_estimates(self, observed: Observed) -> OwnEstimates:
        """Where an estimate does not exist, one Newton step from the common effect stands in."""
        own = super().own_estimates(observed)
        missing, solver = np.isinf(own.se), self._solver
        approximate = missing.copy()
        if self.likelihood.n_shared:
            covariance = solver.separate.effect_covariance(np.eye(len(missing)))[0]
            approximate |= np.diag(covariance) * np.diag(np.linalg.inv(covariance)) > _INFLATION
        if isinstance(self.likelihood, Quadratic):
            return replace(own, approximate=approximate)
        own = replace(own, approximate=approximate | diagnose(solver).failed_regions)
        if not missing.any():
            return own
        common, information = self._at_common_effect(), self.information()
        with np.errstate(divide="ignore", invalid="ignore"):
            step = common.effect[0] + common.gradient[0, :, 0] / information
            se = np.where(missing, information**-0.5, own.se)
        return replace(own, estimate=np.where(missing, step, own.estimate), se=se)

    def _at_common_effect(self) -> Reduced:
        likelihood = self.likelihood
        together = np.ones((1, likelihood.n_regions, likelihood.n_regions))
        return reduce(likelihood, maximise(likelihood, together, likelihood.start()).point)

    def draws_given(self, effect: Array, rng: np.random.Generator) -> Variables:
        return self._parameters(draw_given_effects(self.likelihood, effect, rng), rng)

    def _sample(self, average: Average, size: int, rng: np.random.Generator) -> Variables:
        assert average.sample is not None
        raw = average.sample(size, rng)
        return {"block": raw["block"], "effect": raw["effect"], **self._parameters(raw, rng)}

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        """Named draws of the parameters other than the effects, from the likelihood's own."""
        return {}
