"""The average of a model whose regions are independent, given the parameters that they share."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.inference import Average, Settings, Variables, average_partitions
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.inference.conditional import draw_given_effects
from bayes_mrct.inference.diagnostics import diagnose
from bayes_mrct.inference.newton import Reduced, maximise, reduce
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.model.contract import Averager, Model

#: An estimate is nearly independent of the others if its variance inflation factor is below this.
_INFLATION = 1.02


class RegionalAverager(Averager):
    """Averages a :class:`Likelihood` by the common routes of inference."""

    def average(self, settings: Settings) -> Average:
        model = self.model
        average = average_partitions(
            model.solver,
            model.prior.partitions,
            np.array(model.description.shares),
            settings,
            model.description.regions,
            model.effect_prior,
        )
        return replace(average, sample=partial(self._sample, average))

    def information(self) -> Array:
        """It is taken at the common effect, so that it does not favour regions by their results."""
        information = np.maximum(self._at_common_effect().curvature[0, :, 0, 0], 0.0)
        # A region with one arm has only what the prior of its baseline implies.
        return np.where(np.array(self.model.description.shares) > 1e-9, information, 0.0)

    def own_estimates(self, observed: Estimated) -> OwnEstimates:
        """Where an estimate does not exist, one Newton step from the common effect stands in."""
        estimates = super().own_estimates(observed)
        solver = self.model.solver
        missing = np.isinf(estimates.se)
        approximate = missing.copy()
        if solver.likelihood.n_shared:
            covariance = solver.separate.effect_covariance(np.eye(len(missing)))[0]
            inflation = np.diag(covariance) * np.diag(np.linalg.inv(covariance))
            approximate |= inflation > _INFLATION
        if isinstance(solver.likelihood, Quadratic):
            return replace(estimates, approximate=approximate)
        estimates = replace(estimates, approximate=approximate | diagnose(solver).failed_regions)
        if not missing.any():
            return estimates
        common = self._at_common_effect()
        information = self.information()
        with np.errstate(divide="ignore", invalid="ignore"):
            one_step = common.effect[0] + common.gradient[0, :, 0] / information
            return estimates.with_stand_ins(one_step, information**-0.5)

    def draws_given(self, effect: Array, rng: np.random.Generator) -> Variables:
        return self._parameters(draw_given_effects(self.model.likelihood, effect, rng), rng)

    def _at_common_effect(self) -> Reduced:
        likelihood = self.model.likelihood
        together = np.ones((1, likelihood.n_regions, likelihood.n_regions))
        return reduce(likelihood, maximise(likelihood, together, likelihood.start()).point)

    def _sample(self, average: Average, size: int, rng: np.random.Generator) -> Variables:
        assert average.sample is not None
        raw = average.sample(size, rng)
        return {"block": raw["block"], "effect": raw["effect"], **self._parameters(raw, rng)}

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        named = self.model.family.parameters
        return {} if named is None else named(self.model, raw, rng)


def regression_parameters(model: Model, raw: Variables, rng: np.random.Generator) -> Variables:
    """Draws of the covariates' coefficients and, if the model has them, of the intercepts."""
    priors: ParameterPriors = model.priors
    draws = {}
    if priors.covariates:
        draws["covariate_effect"] = raw["shared"][:, : len(priors.covariates)]
    if priors.intercept is not None:
        # The likelihood's intercepts are at each region's anchor, and these are the control arm's.
        draws["intercept"] = raw["local"] - priors.anchor * raw["effect"]
    return draws


def linear_predictor(design: Design, draws: Variables, rows: Array) -> Array:
    """Some rows' linear predictor, as ``(draw, row)``. A model may lack intercepts or slopes."""
    region = design.region[rows]
    linear = draws["effect"][:, region] * design.treated[rows]
    if "intercept" in draws:
        linear += draws["intercept"][:, region]
    if "covariate_effect" in draws:
        linear += draws["covariate_effect"] @ design.covariates[rows].T
    return linear
