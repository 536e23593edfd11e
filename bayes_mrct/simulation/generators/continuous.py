"""The generator of trials with a normal outcome."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates
from bayes_mrct.endpoints.continuous.classical import LinearData
from bayes_mrct.endpoints.continuous.endpoint import Continuous, linear_priors
from bayes_mrct.endpoints.continuous.model import COMMON_VARIANCE, LinearModel
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients, Trials
from bayes_mrct.simulation.generators.batching import NO_COVARIATES, Batching


@dataclass(frozen=True, kw_only=True)
class ContinuousTrials(Trials, name="continuous", endpoint=Continuous, family=COMMON_VARIANCE):
    """A generator of trials with a normal outcome, as in Bean (2022, chapter 3).

    An argument that is given "by region" takes one number, or one for each region.

    Parameters
    ----------
    sizes
        The number of patients in each region.
    effects
        The true effects by region, on the model's scale: the log scale for ratios. 0 if not given.
    ratios
        For the other endpoints, the true odds, rate or hazard ratios, in place of ``effects``.
    regions
        The regions' names.
    allocation
        The number of treated patients for each control patient, by region.
    covariates
        Each a :class:`Covariate`, or a dict of its arguments. ``effects`` and the control arm's
        level are those of a patient whose covariates are 0.
    better, noninferiority, equivalence
        As for the endpoint.
    control_mean, sd
        The control arm's mean and the residual SD, by region.

    Examples
    --------
    >>> trials = ContinuousTrials(sizes=[4000, 2000], effects=[0.5, 0], sd=1, better="higher")
    >>> trial, endpoint = trials.draw(seed=1)
    >>> trial.data.groupby("arm", observed=True)["outcome"].mean().round(1).abs().to_dict()
    {'control': 0.0, 'treated': 0.3}
    """

    control_mean: ByRegion = 0.0
    sd: ByRegion

    _measure = "difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_mean")
        self._check_by_region("sd", above=0)

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        noise = self._by_patient(self.sd) * rng.standard_normal(len(effect))
        outcome = noise + effect + (self._by_patient(self.control_mean) + shift)
        return Patients(design, {"outcome": outcome})

    def _endpoint(self, patients: Patients) -> Continuous:
        return Continuous("outcome", **self._endpoint_arguments)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: LinearModel) -> Self:
        sizes, totals = model.data.design.totals(), model.data.design.totals(model.data.outcome)
        means = (totals.sum(axis=1) - sizes[:, 1] * fit.effects) / sizes.sum(axis=1)
        return cls(**fit.arguments(sizes), control_mean=means, sd=model.data.products.residual_sd)

    @property
    def _batching(self) -> Batching:
        return Batching(self._batch_data, self._batch_priors)

    def _batch_data(self, pilot: LinearData, patients: Patients) -> LinearData | None:
        design, outcome = self._design, patients.outcomes["outcome"]
        if kept := [place for place, one in enumerate(self.covariates) if one.adjust]:
            values = patients.design.covariates[:, kept]
            if not np.ptp(values, axis=0).all():
                return None
            design = replace(design, covariates=values - values.mean(axis=0))
        products = CrossProducts.of(design, outcome)
        if not products.residual_sd > 1e-6 * products.outcome_sd:
            return None
        return replace(pilot, design=design, outcome=outcome, products=products)

    def _batch_priors(self, model: LinearModel, resolver: Resolver) -> ParameterPriors:
        covariates, resolver.residual_sd = NO_COVARIATES, model.data.products.residual_sd
        if names := model.description.covariates:
            values, zeros = model.data.design.covariates, np.zeros(len(names))
            sds = values.std(axis=0, ddof=1)
            covariates = Covariates(values, names, names, zeros, sds, zeros.astype(bool))
        anchor = self._anchor(not resolver.states_intercept)
        return linear_priors(resolver, model.data.products, covariates, anchor)
