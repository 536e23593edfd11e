"""The one route for estimators that give regional effects with a covariance matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.likelihoods.correlated import correlated_likelihood
from bayes_mrct.model.averaging import LikelihoodModel
from bayes_mrct.model.observations import Observations, of_estimates
from bayes_mrct.model.prior_draws import effect_terms
from bayes_mrct.model.records import Observed
from bayes_mrct.posterior import Marginals
from bayes_mrct.priors import Normal, Prior

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class NormalModel(LikelihoodModel):
    """Regional estimates that are jointly normal about their effects, with a known covariance.

    Attributes
    ----------
    estimates
        If they have the covariates' coefficients too, the fit reports those, under flat priors.
    effect
        The prior of each distinct effect, in the estimates' units.
    """

    estimates: JointNormal
    effect: Normal

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.estimates.n_coefficients:
            object.__setattr__(self, "description", replace(self.description, covariates=()))

    @cached_property
    def likelihood(self) -> Likelihood:
        return correlated_likelihood(*self.estimates.regional, self.effect)

    @property
    def effect_prior(self) -> Normal:
        return self.effect

    def with_effect_prior(self, prior: Prior, effect: Normal) -> Self:
        return replace(self, prior=prior, effect=effect)

    def average(self, settings: Settings) -> Average:
        """The likelihood's own shared parameters mean nothing; the coefficients replace them."""
        average = super().average(settings)
        intercept, slope, covariance = self.estimates.coefficients_given_effects
        if not len(intercept):
            return replace(average, shared=Marginals(np.ones(1), np.zeros((0, 1))))
        moved = average.effects.project(slope)
        spread = 0 * moved.location if moved.scale is None else moved.scale
        scale = np.sqrt(spread**2 + np.diag(covariance)[:, None])
        shared = Marginals(moved.weights, moved.location + intercept[:, None], scale)
        return replace(average, shared=shared)

    def observed(self) -> Observed:
        effects = self.fixed_effects().effects
        return Observed(effects.estimate, effects.se)

    def fixed_effects(self) -> FixedEffects:
        return fixed.generalised(*self.estimates.regional)

    @property
    def fixed_effects_account(self) -> str:
        return "The regions' own estimates; overall, their mean weighted by precision."

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.builders.normal import build

        estimates = self.estimates
        coefficients = estimates.coefficients_given_effects
        return build(self.coords, labels, self.effect, *estimates.regional, coefficients)

    def observations(self) -> Observations:
        return of_estimates(*self.estimates.regional, self.description)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        """The effects alone, since any other parameter has a flat prior."""
        return {"effect": self.effect._draw_effects(labels, rng) if effect is None else effect}

    def log_prior(self, draws: Variables) -> Variables:
        return effect_terms(self.effect, self.prior.partitions, draws)

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        intercept, slope, covariance = self.estimates.coefficients_given_effects
        if not len(intercept):
            return {}
        noise = rng.standard_normal((len(raw["effect"]), len(intercept)))
        mean = intercept + raw["effect"] @ slope.T
        return {"covariate_effect": mean + noise @ np.linalg.cholesky(covariance).T}
