"""The Kaplan-Meier curve, the area under it, and that area's jackknife pseudo-observations."""

import math

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array

#: A curve has truly fallen to zero only if this many of its last patients all had the event.
_LAST_EVENTS = 5


def _life_table(time: Array, event: Array, horizon: float) -> tuple[Array, ...]:
    """The distinct times, each patient's place among them, the risk sets, events and survival."""
    times, place, leaving = np.unique(
        np.minimum(time, horizon), return_inverse=True, return_counts=True
    )
    at_risk = np.cumsum(leaving[::-1])[::-1]
    events = np.bincount(place, event)
    return times, place, at_risk, events, np.cumprod(1 - events / at_risk)


def kaplan_meier(time: Array, event: Array) -> tuple[Array, Array]:
    """Time 0 and each event time, and the estimated survival from each of those times on."""
    times, _, _, events, survival = _life_table(time, event, math.inf)
    return np.r_[0.0, times[events > 0]], np.r_[1.0, survival[events > 0]]


def cumulative_hazard(time: Array, event: Array) -> Array:
    """Nelson and Aalen's estimate at each patient's own time."""
    _, place, at_risk, events, _ = _life_table(time, event, math.inf)
    return np.cumsum(events / at_risk)[place]


def risk_by(time: Array, event: Array, horizon: float) -> tuple[float, float]:
    """The risk of an event by a time, and the uncensored patients who would be as precise.

    The second comes from Greenwood's variance. Both are NaN past the end of follow-up.
    """
    if not len(time):
        return math.nan, math.nan
    _, _, at_risk, events, survival = _life_table(time, event & (time <= horizon), horizon)
    if (left := float(survival[-1])) == 0:
        return 1.0, float(events.sum())
    if time.max() < horizon:
        return math.nan, math.nan
    relative = float(np.sum(events / (at_risk * (at_risk - events))))
    return 1 - left, (1 - left) / (left * relative) if relative else float(at_risk[-1])


def known_until(time: Array, event: Array) -> float:
    """How far the curve is known: to the longest follow-up, or for ever if it falls to zero.

    One last event takes any curve to zero, however short the follow-up, so that is not enough.
    """
    if event[np.lexsort([~event, time])[-_LAST_EVENTS:]].all():
        return math.inf
    return float(time.max())


def restricted_mean(time: Array, event: Array, horizon: float, hazard_ratio: float = 1.0) -> float:
    """The area up to the horizon under the curve, raised to the power of a hazard ratio."""
    times, *_, survival = _life_table(time, event, horizon)
    return float(times[0] + np.diff(times, append=horizon) @ survival**hazard_ratio)


def area_and_variance(time: Array, event: Array, horizon: float) -> tuple[float, float]:
    """The restricted mean with Greenwood's variance; both are 0 if there are no patients."""
    if not len(time):
        return 0.0, 0.0
    times, _, at_risk, events, survival = _life_table(time, event, horizon)
    area_after = np.cumsum((np.diff(times, append=horizon) * survival)[::-1])[::-1]
    return float(times[0] + area_after[0]), float(area_after**2 @ _greenwood(at_risk, events))


def curve_with_limits(time: Array, event: Array, at: Array) -> Array:
    """Survival at some times, with 95% limits on the log-log scale: ``(3, time)``.

    The limits are NaN where the curve is at 1 or at 0.
    """
    times, _, at_risk, events, survival = _life_table(time, event, math.inf)
    place = times.searchsorted(at, "right")
    survival = np.r_[1.0, survival][place]
    se = np.sqrt(np.r_[0.0, np.cumsum(_greenwood(at_risk, events))][place])
    inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
    power = np.exp(-special.ndtri(0.975) * se / np.log(inside))
    return np.stack([survival, inside**power, inside ** (1 / power)])


def _greenwood(at_risk: Array, events: Array) -> Array:
    return events / (at_risk * np.maximum(at_risk - events, 1))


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
    times, place, at_risk, events, survival = _life_table(time, event, horizon)
    widths = np.diff(times, append=horizon)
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
