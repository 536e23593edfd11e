"""Each event's risk set, from which Cox's common effect and its test of proportionality follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods import Design

#: A common log hazard ratio beyond this is taken as infinite.
_LARGEST = 12.0


def common_log_ratio(treated_events: float, events: Array, at_risk: Array) -> tuple[float, float]:
    """The log hazard ratio and its standard error; both are NaN if the estimate is infinite.

    Each risk set has so many ``events``, and ``at_risk`` is ``(arm, risk set)``, control first.
    """
    effect, (control, treated) = 0.0, at_risk
    for _ in range(50):
        weighted = treated * np.exp(effect)
        share = weighted / np.maximum(control + weighted, 1e-300)
        expected = events * share
        information = float(expected @ (1 - share))
        if information <= 1e-12 or abs(effect) > _LARGEST:
            break
        step = (treated_events - expected.sum()) / information
        effect += min(max(step, -1.0), 1.0)
        if abs(step) < 1e-5:
            return effect, information**-0.5
    return np.nan, np.nan


@dataclass(frozen=True)
class Trend:
    """The score test of a treatment effect that changes with the rank of the event time.

    ``early`` and ``late`` are the log hazard ratios over the first and second half of the events.
    """

    statistic: float
    p: float
    early: float
    late: float
    middle: float


@dataclass(frozen=True)
class RiskSets:
    """For each event: its region, time and arm, and who was at risk in that region.

    ``at_risk`` is ``(arm, event)``. It sums the patients' relative hazards, and takes tied events
    out of the risk set one by one, by Efron's rule.
    """

    region: Array
    time: Array
    treated: Array
    at_risk: Array

    @classmethod
    def of(
        cls, design: Design, time: Array, event: Array, offset: Array | None = None
    ) -> "RiskSets":
        """Sort the patients once. ``offset`` is each one's log hazard ratio, apart from the arm."""
        by_time = np.argsort(time)
        small = design.region.astype(np.min_scalar_type(design.n_regions))[by_time]
        order = by_time[np.argsort(small, kind="stable")]
        time, treated = time[order], design.treated[order]
        ends = np.cumsum(np.bincount(small, minlength=design.n_regions))
        risks = np.stack([~treated, treated]).astype(float)
        if offset is not None:
            risks *= np.exp(offset[order] - offset.mean())
        before = np.zeros((2, len(time) + 1))
        np.cumsum(risks, axis=1, out=before[:, 1:])

        is_first = np.r_[True, time[1:] != time[:-1]]
        is_first[ends[ends < len(time)]] = True
        hit = np.flatnonzero(event[order])
        starts = np.flatnonzero(is_first)
        first = starts[starts.searchsorted(hit, "right") - 1]
        region = ends.searchsorted(hit, "right")
        at_risk = before[:, ends[region]] - before[:, first]
        if (is_tied := first[1:] == first[:-1]).any():
            tie = np.cumsum(np.r_[0, ~is_tied])
            gone = (np.arange(len(hit)) - tie.searchsorted(tie)) / np.bincount(tie)[tie]
            at_risk -= gone * np.stack([np.bincount(tie, arm)[tie] for arm in risks[:, hit]])
        return cls(region, time[hit], treated[hit], np.maximum(at_risk, 0.0))

    @cached_property
    def effect(self) -> tuple[float, float]:
        """Cox's common log hazard ratio, stratified by region, and its standard error."""
        return self._effect_among(slice(None))

    def trend(self) -> Trend | None:
        """Grambsch and Therneau's (1994) test; None if the data cannot tell.

        Time is centred within each region, so regions that differ in their effect and in their
        follow-up do not pass for a trend.
        """
        if np.isnan(effect := self.effect[0]):
            return None
        treated = self.at_risk[1] * np.exp(effect)
        share = treated / np.maximum(self.at_risk[0] + treated, 1e-300)
        variance, ordered = share * (1 - share), np.sort(self.time)
        rank = (ordered.searchsorted(self.time) + ordered.searchsorted(self.time, "right")) / 2
        weights = np.maximum(np.bincount(self.region, variance), 1e-300)
        centred = rank - (np.bincount(self.region, variance * rank) / weights)[self.region]
        if (information := variance @ centred**2) < 1e-6:
            return None
        statistic = float((centred @ (self.treated - share)) ** 2 / information)
        middle = min(ordered[len(ordered) // 2], ordered[ordered < ordered[-1]][-1])
        early, late = (self._effect_among(x)[0] for x in (self.time <= middle, self.time > middle))
        return Trend(statistic, float(special.chdtrc(1, statistic)), early, late, float(middle))

    def _effect_among(self, events: Array | slice) -> tuple[float, float]:
        treated = self.treated[events]
        return common_log_ratio(treated.sum(), np.ones(len(treated)), self.at_risk[:, events])
