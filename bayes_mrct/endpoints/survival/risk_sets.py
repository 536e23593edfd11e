"""Cox's common effect and its test of proportionality, with the covariates' slopes held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.risk_table import RiskTable

#: A common log hazard ratio beyond this is taken as infinite.
_LARGEST = 12.0


def common_log_ratio(treated_events: float, events: Array, at_risk: Array) -> tuple[float, float]:
    """The log hazard ratio and its standard error; both are NaN if the estimate is infinite.

    Each risk set has so many ``events``, and ``at_risk`` is ``(arm, risk set)``, control first.
    """
    control, treated = at_risk
    effect = 0.0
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
    """For each event: its stratum, time and arm, and who was at risk in that stratum.

    ``at_risk`` is ``(arm, event)``. It sums the patients' relative hazards, and takes tied events
    out of the risk set one by one, by Efron's rule.
    """

    stratum: Array
    time: Array
    treated: Array
    at_risk: Array

    @classmethod
    def of(cls, table: RiskTable, offset: Array | None = None) -> "RiskSets":
        """``table`` has Efron's rule. ``offset`` is the log hazard apart from the arm."""
        if offset is None:
            at_risk = table.numbers_at_risk()
        else:
            relative_hazard = np.exp(offset - offset.mean())
            at_risk = table.at_risk(relative_hazard[table.patient] * (table.patient >= 0))
        return cls(table.stratum, table.time, table.treated_events, at_risk)

    @cached_property
    def effect(self) -> tuple[float, float]:
        """Cox's common log hazard ratio, with the table's strata, and its standard error."""
        return self._effect_among(slice(None))

    def trend(self) -> Trend | None:
        """Grambsch and Therneau's (1994) test; None if the data cannot tell.

        Time is centred within each stratum, so regions that differ in their effect and in their
        follow-up do not pass for a trend.
        """
        if np.isnan(effect := self.effect[0]):
            return None
        treated = self.at_risk[1] * np.exp(effect)
        share = treated / np.maximum(self.at_risk[0] + treated, 1e-300)
        variance = share * (1 - share)
        ordered = np.sort(self.time)
        rank = (ordered.searchsorted(self.time) + ordered.searchsorted(self.time, "right")) / 2
        weights = np.maximum(np.bincount(self.stratum, variance), 1e-300)
        centred = rank - (np.bincount(self.stratum, variance * rank) / weights)[self.stratum]
        if (information := variance @ centred**2) < 1e-6:
            return None
        statistic = float((centred @ (self.treated - share)) ** 2 / information)
        middle = min(ordered[len(ordered) // 2], ordered[ordered < ordered[-1]][-1])
        early, late = (self._effect_among(x)[0] for x in (self.time <= middle, self.time > middle))
        return Trend(statistic, float(special.chdtrc(1, statistic)), early, late, float(middle))

    def _effect_among(self, events: Array | slice) -> tuple[float, float]:
        treated = self.treated[events]
        return common_log_ratio(treated.sum(), np.ones(len(treated)), self.at_risk[:, events])
