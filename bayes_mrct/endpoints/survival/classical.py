"""The classical analyses of a hazard ratio: Cox's, by period, and under constant hazards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.grid import Grid, default_cuts, flat_hazards, interval_names
from bayes_mrct.endpoints.survival.partial_likelihood import maximum_partial_likelihood
from bayes_mrct.endpoints.survival.risk_table import TIES, RiskTable
from bayes_mrct.endpoints.survival.rounding import tied
from bayes_mrct.errors import listing
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.hazards import FollowUp
from bayes_mrct.model.classical import PatientFit, Subgroup, Terms
from bayes_mrct.model.patients import AnalysisSet, EventTimes, PatientData, rate_summary


@dataclass(frozen=True, kw_only=True)
class SurvivalTimes(PatientData):
    """Each patient's recorded time, whether it ends in an event, and the rule for tied times.

    Attributes
    ----------
    grid
        The intervals of a piecewise-constant baseline hazard, whose risk table is then used.
    """

    time: Array
    event: Array
    ties: str
    grid: Grid | None = None

    @cached_property
    def stratum(self) -> Array:
        """Each patient's stratum, numbered across all the regions."""
        strata = self.strata
        return strata.within_regions(self.design) if strata.stratifies else self.design.region

    @cached_property
    def table(self) -> RiskTable:
        """The risk sets within those strata."""
        if self.grid is not None and self.ties == "efron":
            return self.grid.risk_table
        return RiskTable.of(self.design, self.time, self.event, self.stratum, self.ties)

    @property
    def event_times(self) -> EventTimes:
        """The times as the analyses and the plots take them."""
        return EventTimes(self.design, self.time, self.event)


@dataclass(frozen=True)
class CoxFit(PatientFit):
    """The Cox model, stratified by region. ``caveat`` follows the description of its method."""

    data: SurvivalTimes
    caveat: str = ""
    _stratifies = True

    @property
    def method(self) -> str:
        strata = self.data.strata
        factors = [factor.name for factor in strata.inner] if strata.stratifies else []
        by = listing(["region", *factors])
        return self._described(f"Cox model, stratified by {by}, with {self._ties}") + self.caveat

    def _solve(self, terms: Terms) -> FixedEffects:
        data = self.data
        if terms.is_plain and terms.by_region:
            return maximum_partial_likelihood(data.table)
        time = data.time[terms.rows]
        event = data.event[terms.rows]
        table = RiskTable.of(terms.design, time, event, terms.stratum, data.ties)
        return maximum_partial_likelihood(table, terms.n_slopes)

    @property
    def _protocol_model(self) -> str:
        return f"Cox model with {self._ties}"

    @property
    def _ties(self) -> str:
        return f"{TIES[self.data.ties]} handling of ties"

    @property
    def _events(self) -> Array:
        return self.data.event


def survival_analysis_set(data: SurvivalTimes) -> AnalysisSet:
    """The patients, with their times and their rates of events."""
    summarise = partial(rate_summary, data.event, data.time)
    return AnalysisSet.of_patients(
        data, Outcomes(data.time), summarise, data.event_times, data.time
    )


def by_period(data: SurvivalTimes, cuts: int | Array) -> dict[str, Subgroup]:
    """The Cox model in each period of follow-up, given their number or the inner cuts."""
    inner = default_cuts(data.time, data.event, cuts) if isinstance(cuts, int) else cuts
    edges = pairwise([-np.inf, *inner, np.inf])
    time = data.time if isinstance(cuts, int) else tied(data.time, data.event, inner.tolist())
    periods = {}
    for name, (start, end) in zip(interval_names(inner), edges, strict=True):
        # Whoever outlives a period is censored, and stays at risk for all of its events.
        censored = replace(data, event=data.event & (time <= end), grid=None)
        periods[name] = CoxFit(censored).subgroup(time > start)
    return periods


def exponential_effects(trials: Sequence[SurvivalTimes]) -> FixedEffects:
    """Hazard ratios under constant hazards, for each of one or more trials."""
    if trials[0].design.covariates.shape[1]:
        return fixed.stacked([_adjusted_exponential(data) for data in trials])
    events = [data.design.totals(data.event) for data in trials]
    exposure = [data.design.totals(data.time) for data in trials]
    return fixed.exponential(np.array(events), np.array(exposure))


def _adjusted_exponential(data: SurvivalTimes) -> FixedEffects:
    def solve(design: Design) -> FixedEffects:
        follow_up = FollowUp.of(design, data.time, data.event, np.zeros(0))
        crude_rate = data.event.sum() / data.time.sum()
        return fixed.maximum_likelihood(flat_hazards(design, follow_up, crude_rate))

    covariates = data.design.covariates
    by_region = replace(data.design, covariates=covariates - covariates.mean(axis=0))
    as_one_region = replace(by_region, n_regions=1, region=0 * by_region.region)
    return fixed.with_overall(solve(by_region), solve(as_one_region).effects)
