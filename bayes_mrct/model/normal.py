"""The parts of any model whose regional estimates are jointly normal about their effects.

Its data have ``estimates``, a :class:`JointNormal` whose covariance is taken as known. If those
include the covariates' coefficients, the fit reports them, under flat priors.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.likelihoods import Likelihood, ParameterPriors
from bayes_mrct.likelihoods.correlated import correlated_likelihood
from bayes_mrct.model.averaging import RegionalAverager
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.observations import Observations, estimate_observations
from bayes_mrct.posterior import Marginals

if TYPE_CHECKING:
    import pymc as pm


class HasEstimates(Protocol):
    """The data of a normal model."""

    @property
    def estimates(self) -> JointNormal:
        """The regions' estimates, and those of any coefficients."""


NormalModel = Model[HasEstimates, ParameterPriors]


class NormalAverager(RegionalAverager):
    """The likelihood's own shared parameters mean nothing, so the coefficients replace them."""

    model: NormalModel

    def average(self, settings: Settings) -> Average:
        average = super().average(settings)
        intercept, slope, covariance = self.model.data.estimates.coefficients_given_effects
        if not len(intercept):
            return replace(average, shared=Marginals(np.ones(1), np.zeros((0, 1))))
        explained = average.effects.project(slope)
        explained_sd = 0 * explained.location if explained.scale is None else explained.scale
        location = explained.location + intercept[:, None]
        scale = np.sqrt(explained_sd**2 + np.diag(covariance)[:, None])
        return replace(average, shared=Marginals(explained.weights, location, scale))

    def own_estimates(self, observed: Estimated) -> OwnEstimates:
        """Where there is no observed estimate, the model may have one that was moved in."""
        estimate, covariance = self.model.data.estimates.regional
        se = np.sqrt(np.where(np.isnan(estimate), np.nan, np.diag(covariance)))
        return super().own_estimates(observed).with_stand_ins(estimate, se)


class NormalPredictive(Predictive):
    """What is observed is the estimates. Only the effects have a prior that can be drawn from."""

    def observations(self) -> Observations:
        estimate, covariance = self.model.data.estimates.regional
        return estimate_observations(estimate, covariance, self.model.description)


def normal_likelihood(data: HasEstimates, priors: ParameterPriors) -> Likelihood:
    """The likelihood of the regions' estimates."""
    estimate, covariance = data.estimates.regional
    return correlated_likelihood(estimate, covariance, priors.effect._centre)


def normal_parameters(model: NormalModel, raw: Variables, rng: np.random.Generator) -> Variables:
    """Draws of the covariates' coefficients, from their normal distribution given the effects."""
    intercept, slope, covariance = model.data.estimates.coefficients_given_effects
    if not len(intercept):
        return {}
    noise = rng.standard_normal((len(raw["effect"]), len(intercept)))
    mean = intercept + raw["effect"] @ slope.T
    return {"covariate_effect": mean + noise @ np.linalg.cholesky(covariance).T}


def _pymc_model(model: NormalModel, labels: Array) -> "pm.Model":
    from bayes_mrct.builders.normal import build

    estimates = model.data.estimates
    estimate, covariance = estimates.regional
    coefficients = estimates.coefficients_given_effects
    return build(model.coords, labels, model.priors.effect, estimate, covariance, coefficients)


def normal_family(**parts: Any) -> Family:
    """A family of normal estimates. ``parts`` add to those above, or take their place."""
    shared: dict[str, Any] = {
        "builder": _pymc_model,
        "likelihood": normal_likelihood,
        "parameters": normal_parameters,
        "averager": NormalAverager,
        "predictive": NormalPredictive,
    }
    return Family(**shared | parts)
