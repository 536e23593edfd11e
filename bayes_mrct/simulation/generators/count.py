"""The generator of trials that count events."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_mrct.arguments import check_not_negative
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.count.endpoint import Count, count_priors
from bayes_mrct.endpoints.count.model import LOG_LINEAR, CountData, CountModel
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients
from bayes_mrct.simulation.generators.batching import NO_COVARIATES, Batching
from bayes_mrct.simulation.generators.follow_up import FollowedTrials, fitted_follow_up


@dataclass(frozen=True, kw_only=True)
class CountTrials(FollowedTrials, name="count", endpoint=Count, family=LOG_LINEAR):
    """A generator of trials with Poisson or negative binomial counts of events.

    The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    control_rate
        The control arm's mean number of events in a unit of time, by region.
    overdispersion
        k, where a count's variance is ``mean + k mean²``.
    dispersion
        The model that analyses the trials. The default is ``"negative-binomial"`` if k is above 0,
        and otherwise ``"poisson"``.
    duration, accrual, starts, dropout
        As for :class:`SurvivalTrials`; they set each patient's exposure. ``duration`` is 1 if not
        given.

    Examples
    --------
    >>> trial, endpoint = CountTrials(sizes=[8000, 4000], control_rate=2, ratios=0.5).draw(seed=1)
    >>> trial.data.groupby("arm", observed=True)["events"].mean().round(1).to_dict()
    {'control': 2.0, 'treated': 1.0}
    """

    control_rate: ByRegion
    overdispersion: float = 0.0
    dispersion: str | None = None
    duration: float = 1.0

    _measure = "rate_ratio"
    _columns = ("events", "exposure")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_rate", above=0, below=1e9)
        self._set("overdispersion", check_not_negative("overdispersion", self.overdispersion))
        self._endpoint()  # The endpoint checks the dispersion.

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        exposure = self._follow_up(rng)
        mean = self._by_patient(self.control_rate) * np.exp(shift + effect) * exposure
        if self.overdispersion:
            mean *= rng.gamma(1 / self.overdispersion, self.overdispersion, len(mean))
        return Patients(design, {"events": rng.poisson(mean), "exposure": exposure})

    def _endpoint(self, patients: Patients | None = None) -> Count:
        dispersion = self.dispersion or ("negative-binomial" if self.overdispersion else "poisson")
        return Count("events", "exposure", dispersion=dispersion, **self._endpoint_arguments)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: CountModel) -> Self:
        design, exposure = model.data.design, model.data.exposure
        at_risk = design.totals(exposure * np.exp(fit.effects[design.region] * design.treated))
        events = np.maximum(design.totals(model.data.events).sum(axis=1), 0.5)
        return cls(
            **fit.arguments(design.totals()),
            **fitted_follow_up(exposure, np.ones(len(exposure), bool)),
            control_rate=events / at_risk.sum(axis=1),
            overdispersion=float(np.median(fit.draws.get("dispersion", 0.0))),
        )

    @property
    def _batching(self) -> Batching | None:
        # With one patient in each arm of each region, the endpoint takes the rows for totals.
        if self._endpoint().dispersion != "poisson" or self._adjusted or max(self.sizes) <= 2:
            return None
        return Batching(self._batch_data, self._batch_priors)

    def _batch_data(self, pilot: CountData, patients: Patients) -> CountData | None:
        events, exposure = patients.outcomes["events"].astype(float), patients.outcomes["exposure"]
        return replace(pilot, events=events, exposure=exposure) if events.any() else None

    def _batch_priors(self, model: CountModel, resolver: Resolver) -> ParameterPriors:
        rate = model.data.events.sum() / model.data.exposure.sum()
        anchor = self._anchor(not resolver.states_intercept)
        return count_priors(resolver, rate, NO_COVARIATES, anchor, poisson=True)
