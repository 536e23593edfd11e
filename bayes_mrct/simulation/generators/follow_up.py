"""Accrual, dropout and times to an event, for any generator whose patients are followed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_mrct.arguments import check_not_negative, check_number, check_numbers
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design
from bayes_mrct.simulation.generators.base import ByRegion, Patients, Trials


@dataclass(frozen=True, kw_only=True)
class FollowedTrials(Trials):
    """Trials whose patients enter over time. :class:`SurvivalTrials` documents the arguments."""

    better: str | None = "lower"
    duration: float
    accrual: float = 0.0
    starts: ByRegion = 0.0
    dropout: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("duration", check_number("duration", self.duration, above=0))
        for name in ("accrual", "dropout"):
            self._set(name, check_not_negative(name, getattr(self, name)))
        self._check_by_region("starts")
        if self.accrual > self.duration:
            raise InputError(
                f"accrual ({self.accrual:g}) is longer than the trial: duration "
                f"({self.duration:g}) counts from the first patient's entry to the end of all "
                "follow-up."
            )
        latest = np.max(self.starts)
        if np.min(self.starts) < 0 or latest > self.accrual or latest == self.duration:
            raise InputError(
                f"starts must lie between 0 and the end of accrual ({self.accrual:g}), and before "
                f"the trial's end; got {self.starts}."
            )

    def _follow_up(self, rng: np.random.Generator) -> Array:
        """Draw each patient's time from entry to dropout or to the trial's end."""
        start, count = self._by_patient(self.starts), sum(self.sizes)
        time = (self.duration - start) - (self.accrual - start) * rng.random(count)
        if self.dropout:
            time = np.minimum(time, rng.standard_exponential(count) / self.dropout)
        return time


@dataclass(frozen=True, kw_only=True)
class EventTimeTrials(FollowedTrials):
    """Trials with a piecewise-constant hazard. The effects that are given are log hazard ratios."""

    hazard: float | Sequence[float]
    hazard_cuts: Sequence[float] = ()
    relative_hazard: ByRegion = 1.0
    delay: float = 0.0

    _columns: ClassVar[tuple[str, ...]] = ("time", "event")
    _takes_ratios = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("hazard", check_numbers("hazard", self.hazard, above=0))
        cuts = np.atleast_1d(check_numbers("hazard_cuts", self.hazard_cuts, above=0))
        self._set("hazard_cuts", tuple(cuts.tolist()))
        if np.size(self.hazard) != len(cuts) + 1 or (np.diff(cuts) <= 0).any():
            raise InputError(
                "hazard_cuts must increase, and must have one value fewer than hazard. "
                "For a hazard that differs by region, give relative_hazard."
            )
        self._check_by_region("relative_hazard", above=0)
        self._set("delay", check_not_negative("delay", self.delay))

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        """Invert the cumulative hazard. ``effect`` acts after the delay, ``shift`` throughout."""
        log_hazard = shift + np.log(self._by_patient(self.relative_hazard))
        reached = rng.standard_exponential(len(effect)) * np.exp(-log_hazard)
        before = np.minimum(reached, self._cumulative_hazard(self.delay)) if self.delay else 0.0
        failure = self._time_to_reach(before + (reached - before) * np.exp(-effect))
        end = self._follow_up(rng)
        return Patients(design, {"time": np.minimum(failure, end), "event": failure <= end})

    def _cumulative_hazard(self, time: float) -> float:
        spent = np.diff(np.minimum([0.0, *self.hazard_cuts, math.inf], time))
        return float(spent @ np.atleast_1d(self.hazard))

    def _time_to_reach(self, cumulative: Array) -> Array:
        edges, last = [0.0, *self.hazard_cuts], np.atleast_1d(self.hazard)[-1]
        if not self.hazard_cuts:
            return cumulative / last
        levels = [self._cumulative_hazard(edge) for edge in edges]
        beyond = np.maximum(cumulative - levels[-1], 0.0) / last
        return np.interp(cumulative, levels, edges) + beyond


def fitted_hazards(events: Array, at_risk: Array, cuts: Array) -> dict[str, Any]:
    """Return a hazard for each interval and a factor for each region, by proportional fitting.

    ``events`` and the time ``at_risk``, weighted by each patient's hazard ratio, are by region and
    interval.
    """
    relative = np.ones(len(events))
    for _ in range(50):
        hazard = np.maximum(events.sum(axis=0), 0.5) / (relative @ at_risk)
        relative = np.maximum(events.sum(axis=1), 0.5) / (at_risk @ hazard)
    return {"hazard": hazard, "hazard_cuts": cuts, "relative_hazard": relative}


def fitted_follow_up(time: Array, censored: Array) -> dict[str, Any]:
    """Return the accrual and dropout that best match the reverse Kaplan-Meier curve.

    Checkpoints hash these numbers, so the curve must not change even in its rounding or its ties.
    """
    from scipy.optimize import least_squares

    order, duration = np.argsort(time), float(time.max())
    staying = np.cumprod(1 - censored[order] / np.arange(len(time), 0, -1))
    grid = (np.arange(200) + 0.5) / 200
    observed = np.r_[1.0, staying][np.searchsorted(time[order], grid * duration, side="right")]
    if observed[-1] == 1:
        return {"duration": duration}

    def misfit(guess: Array) -> Array:
        return np.minimum((1 - grid) / guess[0], 1.0) * np.exp(-guess[1] * grid) - observed

    fits = [least_squares(misfit, [start, 0.1], bounds=(0, [1, np.inf])) for start in (0.1, 0.7)]
    accrual, dropout = min(fits, key=lambda found: found.cost).x
    return {"duration": duration, "accrual": accrual * duration, "dropout": dropout / duration}
