"""Restricted mean survival time, and its jackknife pseudo-observations without refitting."""

import numpy as np

from bayes_mrct.arrays import Array


def _life_table(time: Array, event: Array, horizon: float) -> tuple[Array, Array, Array, Array]:
    """The distinct times up to the horizon, each patient's place in them, the risk sets, events."""
    times, place, leaving = np.unique(
        np.minimum(time, horizon), return_inverse=True, return_counts=True
    )
    return times, place, np.cumsum(leaving[::-1])[::-1], np.bincount(place, event)


def restricted_mean(time: Array, event: Array, horizon: float, hazard_ratio: float = 1.0) -> float:
    """The area up to the horizon under the Kaplan-Meier curve, raised to a hazard ratio."""
    times, _, at_risk, events = _life_table(time, event, horizon)
    survival = np.cumprod(1 - events / at_risk) ** hazard_ratio
    return float(times[0] + np.diff(times, append=horizon) @ survival)


def pseudo_observations(time: Array, event: Array, horizon: float) -> Array:
    """Each patient's jackknife pseudo-observation of the restricted mean, for the cost of a sort.

    Leaving a patient out takes one from every risk set up to their own time and changes no later
    factor of the curve, so two running sums give every leave-one-out area. Events come before
    censorings at a tied time, and a curve stays flat after its last patient.

    Examples
    --------
    >>> pseudo_observations(np.array([1.0, 2.0, 5.0]), np.ones(3, bool), 4.0).round(6).tolist()
    [1.0, 2.0, 4.0]
    """
    times, place, at_risk, events = _life_table(time, event, horizon)
    widths, survival = np.diff(times, append=horizon), np.cumprod(1 - events / at_risk)
    area_after = np.cumsum((widths * survival)[::-1])[::-1]
    # The area from each time on, given survival past it. Only the last survival can be zero.
    onward = np.append(area_after[:-1] / survival[:-1], widths[-1])

    fewer = np.maximum(at_risk - 1, 1)
    reaching = np.append(1.0, np.cumprod(1 - events[:-1] / fewer[:-1]))
    area_before = np.cumsum(np.diff(times, prepend=0.0) * reaching)
    own_factor = 1 - (events[place] - event) / fewer[place]
    without = area_before[place] + (reaching * onward)[place] * own_factor
    whole = times[0] + area_after[0]
    return whole + (len(time) - 1) * (whole - without)
