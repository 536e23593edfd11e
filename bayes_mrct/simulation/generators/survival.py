"""The generator of trials with a time to an event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.endpoint import Survival, hazard_priors
from bayes_mrct.endpoints.survival.grid import Grid
from bayes_mrct.endpoints.survival.model import PIECEWISE_EXPONENTIAL, PiecewiseData, SurvivalModel
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.generators.base import Fitted, Patients
from bayes_mrct.simulation.generators.batching import NO_COVARIATES, Batching
from bayes_mrct.simulation.generators.follow_up import (
    EventTimeTrials,
    fitted_follow_up,
    fitted_hazards,
)


@dataclass(frozen=True, kw_only=True)
class SurvivalTrials(
    EventTimeTrials, name="survival", endpoint=Survival, family=PIECEWISE_EXPONENTIAL
):
    """A generator of time-to-event trials, as in Bean (2022, chapter 4).

    The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    hazard, hazard_cuts
        The control arm's hazard: one number, or one for each interval of time since entry, with
        the times at which one interval ends and the next begins.
    relative_hazard
        A factor on that hazard, by region.
    duration
        The time from the trial's start to the end of all follow-up.
    accrual, starts
        Patients enter uniformly between their region's start, given by region, and ``accrual``.
    dropout
        The rate of dropping out.
    delay
        The time since entry before which the treatment has no effect. The true effect, against
        which bias and coverage are measured, is the one after the delay.
    intervals, cuts
        The analysis's own intervals, as for the endpoint.

    Examples
    --------
    The second region opens a year late, so its longest follow-up is a year shorter.

    >>> trials = SurvivalTrials(sizes=[900, 300], hazard=0.1, duration=4, accrual=2, starts=[0, 1])
    >>> trial, endpoint = trials.draw(seed=1)
    >>> trial.data.groupby("region", observed=True)["time"].max().round(1).to_dict()
    {'Region 1': 4.0, 'Region 2': 3.0}
    """

    intervals: int | None = None
    cuts: Sequence[float] | None = None

    _measure = "hazard_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        endpoint = self._survival
        self._set("intervals", endpoint.intervals)
        self._set("cuts", endpoint.cuts)

    @cached_property
    def _survival(self) -> Survival:
        arguments = self._endpoint_arguments
        return Survival("time", "event", intervals=self.intervals, cuts=self.cuts, **arguments)

    def _endpoint(self, patients: Patients) -> Endpoint:
        return self._survival

    @classmethod
    def _from_fit(cls, fit: Fitted, model: Any) -> Self:
        no_slopes = np.zeros(model.data.design.covariates.shape[1])
        exposure = np.exp(model.data.grid.follow_up.exposure.log_totals(no_slopes))
        at_risk = exposure[:, 0] + exposure[:, 1] * np.exp(fit.effects)[:, None]
        return cls._from_rates(fit, model, model.data.grid.follow_up.events.sum(axis=1), at_risk)

    @classmethod
    def _from_rates(
        cls, fit: Fitted, model: Any, events: Array, at_risk: Array, **others: Any
    ) -> Self:
        return cls(
            **fit.arguments(model.data.design.totals()),
            **fitted_hazards(events, at_risk, model.data.grid.cuts),
            **fitted_follow_up(model.data.grid.recorded, ~model.data.grid.event),
            intervals=fit.endpoint.intervals,
            cuts=fit.endpoint.cuts,
            **others,
        )

    @property
    def _batching(self) -> Batching | None:
        return None if self._adjusted else Batching(self._batch_data, self._batch_priors)

    def _batch_data(self, pilot: PiecewiseData, patients: Patients) -> PiecewiseData | None:
        time, event, given = patients.outcomes["time"], patients.outcomes["event"], self.cuts
        if not event.any() or (given and given[-1] >= time.max()):
            return None
        return replace(pilot, grid=Grid.of(self._design, time, event, self.intervals, given))

    def _batch_priors(self, model: SurvivalModel, resolver: Resolver) -> ParameterPriors:
        rate = np.count_nonzero(model.data.grid.event) / model.data.grid.time.sum()
        anchor = self._anchor(resolver.prior.baseline_hazard is None)
        return hazard_priors(resolver, rate, NO_COVARIATES, anchor)
