"""What the models whose effect is a hazard ratio have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.checks import grid_checks, proportional_hazards
from bayes_mrct.endpoints.survival.cox import cox
from bayes_mrct.endpoints.survival.grid import Grid, default_cuts, flat_hazards, interval_names
from bayes_mrct.endpoints.survival.partial_likelihood import TIES
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import listing
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Average
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.hazards import FollowUp
from bayes_mrct.model.classical import PatientModel
from bayes_mrct.model.records import Check, EventTimes, Subgroup


@dataclass(frozen=True, kw_only=True)
class HazardRatioModel(PatientModel):
    """Proportional hazards. The Cox model, with this rule for ``ties``, is its comparator."""

    ties: str = "efron"

    @property
    @abstractmethod
    def time(self) -> Array:
        """The times as they were recorded."""

    @property
    @abstractmethod
    def event(self) -> Array:
        """Whether each time ends in an event."""

    @abstractmethod
    def _risk_sets(self, average: Average) -> RiskSets:
        """The risk sets, with the relative hazards that the model gives the patients."""

    def _baseline_strata(self, keep: Array | slice) -> Array | None:
        """Some rows' strata within their regions, if those have baseline hazards of their own."""
        return None

    def primary(self) -> Primary:
        strata, name = self.strata, f"Cox model with {TIES[self.ties]} handling of ties"
        design = strata.protocol_design(self.design, as_covariates=False)
        fit = cox(design, self.time, self.event, strata.of_protocol(design), self.ties)
        return Primary.of(strata.protocol_account(name, as_covariates=False), fit)

    def fixed_effects(self) -> FixedEffects:
        return self._cox(self.event, self.design, slice(None))

    @property
    def fixed_effects_account(self) -> str:
        by = listing(["region", *(x.name for x in self.strata.inner if self.strata.stratifies)])
        ties = f"{TIES[self.ties]} handling of ties"
        return self._account_of(f"Cox model, stratified by {by}, with {ties}")

    @classmethod
    def exponential_effects(cls, models: Sequence[Self]) -> FixedEffects:
        if models[0].design.covariates.shape[1]:
            return fixed.stacked([one._adjusted_exponential() for one in models])
        events = [one.design.totals(one.event) for one in models]
        exposure = [one.design.totals(one.time) for one in models]
        return fixed.exponential(np.array(events), np.array(exposure))

    def checks(self, average: Average) -> list[Check]:
        risk_sets, regions = self._risk_sets(average), self.description.regions
        return proportional_hazards(risk_sets, self.event_times(), regions)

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

    def _cox(self, event: Array, design: Design, keep: Array | slice) -> FixedEffects:
        return cox(design, self.time[keep], event[keep], self._baseline_strata(keep), self.ties)

    def _adjusted_exponential(self) -> FixedEffects:
        def solve(design: Design) -> FixedEffects:
            follow_up = FollowUp.of(design, self.time, self.event, np.zeros(0))
            rate = self.event.sum() / self.time.sum()
            return fixed.maximum_likelihood(flat_hazards(design, follow_up, rate))

        covariates = self.design.covariates
        design = replace(self.design, covariates=covariates - covariates.mean(axis=0))
        as_one = replace(design, n_regions=1, region=0 * design.region)
        return fixed.with_overall(solve(design), solve(as_one).effects)


@dataclass(frozen=True, kw_only=True)
class HazardModel(HazardRatioModel):
    """Proportional hazards with a piecewise-constant baseline."""

    grid: Grid

    @property
    def time(self) -> Array:
        return self.grid.recorded

    @property
    def event(self) -> Array:
        return self.grid.event

    @property
    def cuts(self) -> Array:
        """The inner cuts of the baseline hazard's intervals."""
        return self.grid.cuts

    @property
    def intervals(self) -> int:
        return len(self.cuts) + 1

    def checks(self, average: Average) -> list[Check]:
        return grid_checks(self.grid) + super().checks(average)

    def _risk_sets(self, average: Average) -> RiskSets:
        return self.grid.risk_sets
