"""Generators of times to an event for the Cox model and for the restricted mean."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.restricted_mean.endpoint import RestrictedMean
from bayes_mrct.endpoints.restricted_mean.model import RESTRICTED_MEAN
from bayes_mrct.endpoints.survival.cox_model import COX
from bayes_mrct.endpoints.survival.endpoint import Survival
from bayes_mrct.endpoints.survival.grid import DEFAULT_INTERVALS, default_cuts
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods.hazards import FollowUp
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.patients import EventTimes
from bayes_mrct.simulation.generators.base import Fitted, Patients
from bayes_mrct.simulation.generators.follow_up import (
    EventTimeTrials,
    fitted_follow_up,
    fitted_hazards,
)

#: The covariates are averaged over two to this power of quasi-random patients.
_LOG2_PATIENTS = 14
#: ``trials_like`` looks for a log hazard ratio within this distance of zero.
_REACH = 5.0


@dataclass(frozen=True, kw_only=True)
class CoxTrials(EventTimeTrials, name="cox", endpoint=Survival, family=COX):
    """A generator of time-to-event trials that are analysed by ``Survival(baseline="cox")``.

    The arguments are those of :class:`SurvivalTrials`, without ``intervals`` and ``cuts``.

    Parameters
    ----------
    ties
        As for the endpoint.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trials = CoxTrials(sizes=[4000, 4000], ratios=0.7, hazard=0.5, duration=4)
    >>> print(f"{mrct.fit(*trials.draw(seed=1)).summary().loc['Overall', 'estimate']:.1f}")
    0.7
    """

    ties: str = "efron"

    _measure = "hazard_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("ties", self._survival.ties)

    @cached_property
    def _survival(self) -> Survival:
        return Survival("time", "event", baseline="cox", ties=self.ties, **self._endpoint_arguments)

    def _endpoint(self, patients: Patients) -> Endpoint:
        return self._survival

    @classmethod
    def _from_fit(cls, fit: Fitted, model: Any) -> Self:
        return cls(
            **_fitted_arguments(fit, model.data.event_times, fit.effects), ties=model.data.ties
        )


@dataclass(frozen=True, kw_only=True)
class RestrictedMeanTrials(
    EventTimeTrials, name="restricted-mean", endpoint=RestrictedMean, family=RESTRICTED_MEAN
):
    """A generator of time-to-event trials that are analysed by :class:`RestrictedMean`.

    The arguments are those of :class:`SurvivalTrials`, without ``intervals`` and ``cuts``. So
    ``ratios`` are hazard ratios, and ``effects`` their logarithms, after any ``delay``.
    ``true_effects`` gives the differences in restricted means that follow from them.

    Parameters
    ----------
    horizon
        As for the endpoint.

    Examples
    --------
    >>> trials = RestrictedMeanTrials(sizes=[90, 90], ratios=0.5, hazard=1, duration=4, horizon=2)
    >>> round(trials.true_effects[0], 3)
    0.4
    """

    horizon: float
    better: str | None = "higher"

    _measure = "difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("horizon", self._restricted_mean.horizon)
        if self.horizon > (longest := self.duration - np.max(self.starts)):
            raise InputError(
                f"The horizon, {self.horizon:g}, is past the longest follow-up that every region "
                f"has, {longest:g}. Give an earlier horizon or a longer duration."
            )

    @cached_property
    def true_effects(self) -> tuple[float, ...]:
        """Each region's difference in restricted means, averaged over its patients' covariates."""
        found = []
        relative = np.broadcast_to(self.relative_hazard, len(self.sizes))
        for region, effect in enumerate(self._effects):
            values = self._typical_covariates(region)
            risk = relative[region] * np.exp(values @ [one.effect for one in self.covariates])
            ratio = np.exp(effect + self._modification(values))
            found.append(float(np.mean(self._area(risk, ratio) - self._area(risk, 1.0))))
        return tuple(found)

    @cached_property
    def _restricted_mean(self) -> RestrictedMean:
        return RestrictedMean("time", "event", horizon=self.horizon, **self._endpoint_arguments)

    def _endpoint(self, patients: Patients) -> Endpoint:
        return self._restricted_mean

    def _area(self, risk: Array, ratio: Array | float) -> Array:
        """The restricted means of patients with these relative hazards and hazard ratios."""
        edges = np.unique(np.minimum([0, self.delay, *self.hazard_cuts, math.inf], self.horizon))
        control = np.diff([self._cumulative_hazard(edge) for edge in edges])
        steps = np.where(edges[:-1, None] < self.delay, 1.0, ratio) * np.outer(control, risk)
        return np.diff(edges) @ (np.exp(steps - np.cumsum(steps, axis=0)) * special.exprel(-steps))

    def _typical_covariates(self, region: int) -> Array:
        from scipy.stats import qmc

        if not self.covariates:
            return np.zeros((1, 0))
        points = qmc.Sobol(len(self.covariates), scramble=False).random_base2(_LOG2_PATIENTS)
        columns = [
            u < mean if one.type == "binary" else mean + one.sd * special.ndtri(u)
            for one, mean, u in zip(
                self.covariates,
                self._covariate_means[region],
                points.T + 0.5 / len(points),
                strict=True,
            )
        ]
        return np.column_stack(columns).astype(float)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: Any) -> Self:
        """Proportional hazards that give each region its fitted difference in restricted means."""
        log_ratios = np.zeros(len(fit.effects))
        for _ in range(4):
            arguments = _fitted_arguments(fit, model.data.event_times, log_ratios)
            trials = cls(**arguments, horizon=model.data.horizon)
            risks = np.array(trials.relative_hazard)[:, None]
            log_ratios = np.array(list(map(trials._log_ratio, risks, fit.effects)))
        return replace(trials, effects=tuple(log_ratios))

    def _log_ratio(self, risk: Array, difference: float) -> float:
        """The log hazard ratio that comes nearest to a difference in restricted means."""
        wanted = self._area(risk, 1.0)[0] + difference
        found = optimize.minimize_scalar(
            lambda x: (self._area(risk, math.exp(x))[0] - wanted) ** 2,
            bounds=(-_REACH, _REACH),
            options={"xatol": 1e-8},
        )
        return float(found.x)


def _fitted_arguments(fit: Fitted, times: EventTimes, log_ratios: Array) -> dict[str, Any]:
    """A piecewise-constant hazard and follow-up like the trial's, given its log hazard ratios."""
    design = replace(times.design, covariates=times.design.covariates[:, :0])
    cuts = default_cuts(times.time, times.event, DEFAULT_INTERVALS)
    follow_up = FollowUp.of(design, times.time, times.event, cuts)
    exposure = np.exp(follow_up.exposure.log_totals(np.zeros(0)))
    at_risk = exposure[:, 0] + exposure[:, 1] * np.exp(log_ratios)[:, None]
    return {
        **fit.arguments(design.totals()),
        **fitted_hazards(follow_up.events.sum(axis=1), at_risk, cuts),
        **fitted_follow_up(times.time, ~times.event),
        "effects": log_ratios,
    }
