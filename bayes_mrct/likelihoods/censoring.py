"""How a trial's follow-up would censor a repeat of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import even_uniforms


@dataclass(frozen=True)
class Censoring:
    """The observed times, and whether each ends in an event."""

    time: Array
    event: Array

    @cached_property
    def follow_up(self) -> Array:
        """When each patient was censored or, but for the event, would have been.

        The latter comes from the Kaplan-Meier estimate of the censoring times, given that it is
        after the event (the conditional bootstrap of Davison and Hinkley). It shapes simulated
        data, and has no part in the likelihood.
        """
        times, place, leaving = np.unique(self.time, return_inverse=True, return_counts=True)
        at_risk = np.cumsum(leaving[::-1])[::-1]
        uncensored = np.cumprod(1 - np.bincount(place, 1 - self.event) / at_risk)
        level = uncensored[place] * even_uniforms(len(place), 1)[:, 0]
        later = np.searchsorted(-uncensored, -level, side="right")
        return np.where(self.event, np.r_[times, times[-1] * (1 + 1e-9)][later], self.time)

    def apply(self, times: Array, rows: Array) -> tuple[Array, Array]:
        """Censor some rows' simulated times. Returns the times, and which are events."""
        end = self.follow_up[rows]
        return np.minimum(times, end), times <= end
