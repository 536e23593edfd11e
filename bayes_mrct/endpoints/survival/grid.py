"""The intervals of a piecewise-constant baseline hazard, chosen so that the fit agrees with Cox's.

A grid that is too coarse biases the hazard ratio when the arms' follow-up differs within an
interval. So do events that are dated at scheduled visits. Neither depends on any prior.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.partial_likelihood import maximum_partial_likelihood
from bayes_mrct.endpoints.survival.risk_sets import RiskSets, common_log_ratio
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import FLAT, UNBOUNDED
from bayes_mrct.inference.newton import maximise
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.hazards import FollowUp, Hazards, hazards_likelihood, quantile_cuts
from bayes_mrct.model.likelihood_fit import flat_gamma, flat_priors
from bayes_mrct.priors import Normal

DEFAULT_INTERVALS = 8
MOST_INTERVALS = 100
#: A grid agrees with the Cox model if their common effects are within this many standard errors.
AGREEMENT = 0.25
#: A grid that has to be refined is refined until it is this close, if it can be.
_CLOSE = 0.1
_FINER_INTERVALS = (8, 16, 32, 64)
_TAIL = (0.94, 0.97, 0.99, 1.0)
#: Tied events mark a visit if they are at least this share of the patients at risk.
_VISIT_SHARE, _MOST_VISITS = 0.02, 40


@dataclass(frozen=True)
class Grid:
    """The inner cuts, and the times as the model takes them.

    Attributes
    ----------
    time
        The recorded times, unless ``at_visits``. Then an event that was found at a visit lies
        midway since the visit before, and a patient who left in between is censored at that one.
    chosen
        Whether the package chose the cuts, and not the user.
    """

    design: Design
    recorded: Array
    event: Array
    cuts: Array
    time: Array
    chosen: bool
    refined: bool = False
    at_visits: bool = False

    @classmethod
    def of(
        cls,
        design: Design,
        time: Array,
        event: Array,
        intervals: int | None = None,
        cuts: Sequence[float] | None = None,
    ) -> "Grid":
        """The stated grid or, if none is stated, the default one, refined if it needs to be."""
        inner = default_cuts(time, event, intervals) if cuts is None else np.array(cuts)
        grid = cls(design, time, event, inner, time, chosen=intervals is None and cuts is None)
        return grid._refined() if grid.chosen and abs(grid.gap) > AGREEMENT else grid

    @cached_property
    def follow_up(self) -> FollowUp:
        """The events and the time at risk in each interval."""
        return FollowUp.of(self.design, self.time, self.event, self.cuts)

    @cached_property
    def risk_table(self) -> RiskTable:
        """That of the recorded times, by region, with Efron's rule."""
        return RiskTable.of(self.design, self.recorded, self.event)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Those of the recorded times, with the covariates at this model's estimates."""
        return RiskSets.of(self.risk_table, self.offset)

    @property
    def offset(self) -> Array | None:
        """The covariates' part of each patient's log hazard, if there are covariates."""
        slopes = self._estimates[1]
        return self.design.covariates @ slopes if len(slopes) else None

    @property
    def effect(self) -> float:
        """The common log hazard ratio on this grid, by maximum likelihood."""
        return self._estimates[0]

    def effect_under(self, priors: ParameterPriors) -> float:
        """The same with a model's own priors of the baseline hazards and the covariates."""
        flat_effect = replace(priors, effect=Normal(0, FLAT))
        return _common_mode(hazards_likelihood(self.follow_up, flat_effect))[0]

    @cached_property
    def cox_effect(self) -> tuple[float, float]:
        """The Cox model's common log hazard ratio, and its standard error."""
        estimate, se = self.risk_sets.effect
        # The risk sets borrow the covariates' slopes, which is close enough unless it is decisive.
        if self.offset is not None and abs(self.effect - estimate) > _CLOSE * se:
            try:
                effects = maximum_partial_likelihood(self.risk_table).effects
            except ConvergenceError:
                return estimate, se
            return float(effects.estimate[0]), float(effects.se[0])
        return estimate, se

    @property
    def gap(self) -> float:
        """This effect minus Cox's, in standard errors; NaN if either does not exist."""
        return (self.effect - self.cox_effect[0]) / self.cox_effect[1]

    @property
    def account(self) -> str:
        """The baseline hazard in words."""
        count = len(self.cuts) + 1
        noun = "intervals" if count > 1 else "interval"
        text = f"each region's baseline hazard constant on {count} {noun}"
        if self.refined:
            text += ", which were chosen to agree with the Cox model"
        if self.at_visits:
            text += "; an event found at a visit is dated midway since the last"
        return text

    @cached_property
    def _estimates(self) -> tuple[float, Array]:
        """The common effect and the covariates' slopes."""
        design = self.design
        follow_up = self.follow_up
        slopes = np.zeros(design.covariates.shape[1])
        if not len(slopes):
            at_risk = np.exp(follow_up.exposure.log_totals(slopes)).swapaxes(0, 1).reshape(2, -1)
            events = follow_up.events
            effect, _ = common_log_ratio(events[:, 1].sum(), events.sum(axis=1).ravel(), at_risk)
            return effect, slopes
        means = design.covariates.mean(axis=0)
        if (np.abs(means) > 1e-6 * design.covariates.std(axis=0)).any():
            centred = replace(design, covariates=design.covariates - means)
            follow_up = FollowUp.of(centred, self.time, self.event, self.cuts)
        likelihood = flat_hazards(design, follow_up, self.event.sum() / self.time.sum())
        return _common_mode(likelihood)

    def _refined(self) -> "Grid":
        """The first finer grid that is close to the Cox model, or else the closest."""
        estimate, se = self.cox_effect
        best = self
        for grid in self._finer():
            if abs(grid.effect - estimate) < abs(best.effect - estimate):
                best = grid
            if abs(best.effect - estimate) <= _CLOSE * se:
                break
        return best

    def _finer(self) -> Iterator["Grid"]:
        starts, visits = _visits(self.recorded, self.event)
        time = _dated_between(self.recorded, self.event, starts, visits)
        for intervals in _FINER_INTERVALS:
            levels = np.r_[np.arange(1, intervals) / intervals, _TAIL]
            quantiles = np.quantile(self.recorded[self.event], levels, method="inverted_cdf")
            cuts = np.unique(np.r_[quantiles, starts, visits])
            cuts = cuts[(cuts > 0) & (cuts < time.max())]
            if len(cuts) < MOST_INTERVALS:
                yield replace(self, cuts=cuts, time=time, refined=True, at_visits=bool(len(visits)))


def _common_mode(likelihood: Hazards) -> tuple[float, Array]:
    """The common effect under a flat prior, or NaN if there is none, and the covariates' slopes."""
    together = np.ones((1, likelihood.n_regions, likelihood.n_regions))
    try:
        step = maximise(likelihood, together, likelihood.start())
    except ConvergenceError:
        return np.nan, np.zeros(likelihood.n_shared)
    exists = step.precision[0, 0] > (UNBOUNDED * FLAT) ** -2
    return float(step.point.effect[0, 0]) if exists else np.nan, step.point.shared[0]


def _visits(time: Array, event: Array) -> tuple[Array, Array]:
    """The times of heavily tied events, each with the event time before it (or 0) as its start."""
    times, counts = np.unique(time[event], return_counts=True)
    share = (counts - 1) / (len(time) - np.sort(time).searchsorted(times))
    heavy = np.flatnonzero((share >= _VISIT_SHARE) & (times > 0))
    heavy = np.sort(heavy[np.argsort(-(counts * share)[heavy], kind="stable")[:_MOST_VISITS]])
    return np.r_[0.0, times][heavy], times[heavy]


def _dated_between(time: Array, event: Array, starts: Array, visits: Array) -> Array:
    if not len(visits):
        return time
    following = np.minimum(visits.searchsorted(time), len(visits) - 1)
    start = starts[following]
    visit = visits[following]
    between = np.where((start < time) & (time < visit), start, time)
    return np.where(event & (time == visit), (start + visit) / 2, between)


def flat_hazards(design: Design, follow_up: FollowUp, crude_rate: float) -> Hazards:
    """The piecewise-exponential likelihood with flat priors, for centred covariates."""
    priors = flat_priors(design, baseline_hazard=flat_gamma(crude_rate))
    return hazards_likelihood(follow_up, replace(priors, anchor=np.full(design.n_regions, 0.5)))


def default_cuts(time: Array, event: Array, intervals: int | None) -> Array:
    """Cuts at quantiles of the event times, less any that would leave the last interval empty."""
    cuts = quantile_cuts(time[event], intervals or DEFAULT_INTERVALS)
    return cuts[cuts < time.max()]


def interval_names(cuts: Array) -> list[str]:
    """Labels such as ``(0, 1.5]``, with enough digits to tell them apart."""
    for digits in (4, 8, 17):
        edges = ["0", *(f"{cut:.{digits}g}" for cut in cuts)]
        if len(set(edges)) == len(edges):
            break
    inner = [f"({start}, {end}]" for start, end in pairwise(edges)]
    return [*inner, f"> {edges[-1]}"]
