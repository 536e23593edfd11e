"""The classical fit of a regression, by maximum likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FLAT, UNBOUNDED, Estimated, FixedEffects
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.stacking import stack
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.model.contract import Model
from bayes_mrct.model.patients import PatientData
from bayes_mrct.priors import Gamma, Normal

#: The prior of an intercept on a log or logit scale that stands for none at all.
FLAT_INTERCEPT = Normal(0, 1e4)


@dataclass(frozen=True)
class LikelihoodFit(PatientFit):
    """A regression whose classical fit is the maximum of its own likelihood.

    Attributes
    ----------
    name, baseline
        The model as a protocol would name it, and what each region has of its own.
    likelihood, flat_priors
        The family's likelihood, and for any data the priors under which its mode is the maximum.
    take
        Gives the data of some rows, with their design.
    """

    name: str
    baseline: str
    likelihood: Callable[[Any, Any], Likelihood]
    flat_priors: Callable[[Any], ParameterPriors]
    take: Callable[[Any, Design, Array | slice], PatientData]
    events: Array | None = None
    patients: Array | None = None

    @property
    def method(self) -> str:
        return self._described(f"{self.name} with {self.baseline} for each region")

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> FixedEffects:
        first = trials[0]
        priors = first.flat_priors(first.data)
        if first.likelihood(first.data, priors).n_shared:
            return super().batch(trials)
        return fixed.maximum_likelihood(stack([first.likelihood(x.data, priors) for x in trials]))

    def _solve(self, terms: Terms) -> FixedEffects:
        # Flat priors make the centring immaterial to the estimates, but not to the search for them.
        covariates = terms.design.covariates
        design = replace(terms.design, covariates=covariates - covariates.mean(axis=0))
        data = self.take(self.data, design, terms.rows)
        likelihood = self.likelihood(data, self.flat_priors(data))
        slopes = np.arange(covariates.shape[1] - terms.n_slopes, covariates.shape[1])
        return fixed.maximum_likelihood(likelihood, slopes)

    @property
    def _protocol_model(self) -> str:
        return self.name

    @property
    def _patients(self) -> Array:
        return super()._patients if self.patients is None else self.patients

    @property
    def _events(self) -> Array | None:
        return self.events


def observed_by_solver(model: Model) -> Estimated:
    """The fixed effects of a :class:`LikelihoodFit`, by the solver that averages the model.

    The two searches agree to about seven digits. This one is kept for the observed effects because
    ``spread = "auto"`` takes its scale from them, and a change in their last digits can change
    every draw that a released seed gives.
    """
    classical = model.classical
    assert isinstance(classical, LikelihoodFit)
    n_regions = classical.data.design.n_regions
    likelihood = classical.likelihood(classical.data, classical.flat_priors(classical.data))
    common_and_separate = np.stack([np.zeros(n_regions, dtype=int), np.arange(n_regions)])
    solutions = Solver(likelihood).solve(common_and_separate)
    estimate = np.r_[solutions.mode.effect[0, 0], solutions.mode.effect[1]]
    variance = np.diagonal(solutions.covariance, axis1=1, axis2=2)
    se = np.sqrt(np.r_[variance[0, 0], variance[1]])
    exists = se < UNBOUNDED * FLAT
    return Estimated(np.where(exists, estimate, np.nan), np.where(exists, se, np.nan))


def flat_priors(design: Design, **others: Any) -> ParameterPriors:
    """Priors of the effect and the covariates so wide that they stand for none at all.

    ``others`` are the priors of the model's remaining parameters.
    """
    sizes = design.totals()
    return ParameterPriors(
        effect=Normal(0, FLAT),
        covariates=tuple(Normal(0, FLAT / sd) for sd in design.covariates.std(axis=0)),
        anchor=sizes[:, 1] / sizes.sum(axis=1),
        **others,
    )


def flat_gamma(mean: float) -> Gamma:
    """A gamma prior that stands for none at all."""
    return Gamma(1e-10, 1e-10 / mean)
