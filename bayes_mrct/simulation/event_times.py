"""Times to an event or to censoring, on arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """How a trial's patients enter, fail and are censored.

    Attributes
    ----------
    hazards, cuts
        The baseline hazard in each interval of time since entry, and the intervals' inner cuts.
    end
        The calendar time at which follow-up stops for everyone.
    accrual, starts
        Patients enter evenly between their region's start (0 if none is given) and ``accrual``.
    dropout
        The rate of dropping out.
    delay
        The time since entry before which the treatment does nothing.
    """

    hazards: Sequence[float]
    cuts: Sequence[float] = ()
    end: float = math.inf
    accrual: float = 0.0
    starts: Sequence[float] | None = None
    dropout: float = 0.0
    delay: float = 0.0

    def draw(
        self,
        rng: np.random.Generator,
        region: Array,
        effect: Array | float,
        log_hazard: Array | float = 0.0,
    ) -> tuple[Array, Array]:
        """Each patient's time since entry, and whether it ends in an event.

        ``region`` holds codes. ``effect`` is each patient's log hazard ratio from treatment (0 for
        a control), which acts after the delay; ``log_hazard`` acts throughout.
        """
        reached = rng.standard_exponential(len(region)) * np.exp(-log_hazard)
        if self.delay:
            before = np.minimum(reached, self.cumulative_hazard(self.delay))
            reached = before + (reached - before) * np.exp(-effect)
        else:
            reached *= np.exp(-effect)
        failure, censoring = self._time_to_reach(reached), self.follow_up(rng, region)
        return np.minimum(failure, censoring), failure <= censoring

    def follow_up(self, rng: np.random.Generator, region: Array) -> Array:
        """Each patient's time from entry to dropping out or to the trial's end."""
        start = 0.0 if self.starts is None else np.asarray(self.starts)[region]
        time = (self.end - start) - (self.accrual - start) * rng.random(len(region))
        if self.dropout:
            time = np.minimum(time, rng.standard_exponential(len(region)) / self.dropout)
        return time

    def cumulative_hazard(self, time: float) -> float:
        """The baseline hazard's integral up to a time."""
        return float(np.diff(np.minimum([0.0, *self.cuts, math.inf], time)) @ self.hazards)

    def _time_to_reach(self, cumulative: Array) -> Array:
        if not self.cuts:
            return cumulative / self.hazards[0]
        edges = [0.0, *self.cuts]
        levels = [self.cumulative_hazard(edge) for edge in edges]
        beyond = np.maximum(cumulative - levels[-1], 0.0) / self.hazards[-1]
        return np.interp(cumulative, levels, edges) + beyond
