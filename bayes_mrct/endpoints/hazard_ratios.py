"""What the models whose effect is a hazard ratio have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.answers import EventTimes, Subgroup
from bayes_mrct.endpoints.patients import PatientModel
from bayes_mrct.endpoints.regression import flat_gamma
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.cox import cox
from bayes_mrct.estimators.fixed import FLAT, FixedEffects
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.hazards import FollowUp, hazards_likelihood, quantile_cuts
from bayes_mrct.priors import Normal

_DEFAULT_INTERVALS = 8


@dataclass(frozen=True, kw_only=True)
class HazardModel(PatientModel):
    """Proportional hazards, with a piecewise-constant baseline. The Cox model is its comparator."""

    time: Array
    event: Array
    cuts: Array

    @property
    def intervals(self) -> int:
        return len(self.cuts) + 1

    def fixed_effects(self) -> FixedEffects:
        return cox(self.design, self.time, self.event)

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of("Cox model, stratified by region, with Efron's handling of ties")

    @classmethod
    def exponential_effects(cls, models: Sequence[Self]) -> FixedEffects:
        if models[0].design.covariates.shape[1]:
            return fixed.stacked([one._adjusted_exponential() for one in models])
        events = [one.design.totals(one.event) for one in models]
        exposure = [one.design.totals(one.time) for one in models]
        return fixed.exponential(np.array(events), np.array(exposure))

    def arm_summary(self) -> dict[str, Array]:
        return self._rate_summary(self.event, self.time)

    def event_times(self) -> EventTimes:
        return EventTimes(self.design, self.time, self.event)

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, partial(self._cox, self.event), self.event)

    def periods(self, cuts: int | Array) -> dict[str, Subgroup]:
        inner = default_cuts(self.time, self.event, cuts) if isinstance(cuts, int) else cuts
        found, edges = {}, pairwise([-np.inf, *inner, np.inf])
        for name, (start, end) in zip(interval_names(inner), edges, strict=True):
            # Whoever outlives a period is censored, and stays at risk for all of its events.
            ended = self.event & (self.time <= end)
            found[name] = self._subgroup(self.time > start, partial(self._cox, ended), ended)
        return found

    def _cox(self, event: Array, design: Design, keep: Array) -> FixedEffects:
        return cox(design, self.time[keep], event[keep])

    def _adjusted_exponential(self) -> FixedEffects:
        def solve(design: Design) -> FixedEffects:
            priors = ParameterPriors(
                effect=Normal(0, FLAT),
                anchor=np.full(design.n_regions, 0.5),
                covariates=tuple(Normal(0, FLAT / sd) for sd in design.covariates.std(axis=0)),
                baseline_hazard=flat_gamma(self.event.sum() / self.time.sum()),
            )
            follow_up = FollowUp.of(design, self.time, self.event, np.zeros(0))
            return fixed.maximum_likelihood(hazards_likelihood(follow_up, priors))

        covariates = self.design.covariates
        design = replace(self.design, covariates=covariates - covariates.mean(axis=0))
        as_one = replace(design, n_regions=1, region=0 * design.region)
        return fixed.with_overall(solve(design), solve(as_one).effects)


def default_cuts(time: Array, event: Array, intervals: int | None) -> Array:
    """Cuts at quantiles of the event times, less any that would leave the last interval empty."""
    cuts = quantile_cuts(time[event], intervals or _DEFAULT_INTERVALS)
    return cuts[cuts < time.max()]


def interval_names(cuts: Array) -> list[str]:
    """Labels such as ``(0, 1.5]``, with enough digits to tell them apart."""
    for digits in (4, 8, 17):
        edges = ["0", *(f"{cut:.{digits}g}" for cut in cuts)]
        if len(set(edges)) == len(edges):
            break
    inner = [f"({start}, {end}]" for start, end in pairwise(edges)]
    return [*inner, f"> {edges[-1]}"]
