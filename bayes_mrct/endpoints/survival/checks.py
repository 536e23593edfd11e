"""Checks of a proportional hazards model against its data."""

import math

import numpy as np

from bayes_mrct.endpoints.survival.grid import AGREEMENT, Grid
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import listing
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.patients import SHORTER, EventTimes, reach
from bayes_mrct.model.records import Check

_LEAST_EVENTS = 20
_LEAST_PATIENTS = 10
#: The priors may add a little to the distance that the intervals are allowed.
_OWN_AGREEMENT = AGREEMENT + 0.1
#: An interval below this share of the widest is named as the cause.
_NARROW = 0.005
#: A log hazard ratio that changes by less than this does not matter, however clear the change is.
_CHANGE = 0.2


def grid_checks(grid: Grid, priors: ParameterPriors) -> list[Check]:
    """Whether the intervals give the Cox model's hazard ratio, alone and under the fit's priors."""
    if math.isnan(gap := grid.gap):
        return []
    if abs(gap) <= AGREEMENT and (failed := _own_effect_check(grid, priors)):
        return [failed]
    finding = (
        f"On the times alone, the baseline hazard's intervals give a common hazard ratio of "
        f"{math.exp(grid.effect):.3g}, and the Cox model gives {math.exp(grid.cox_effect[0]):.3g}. "
        f"They are {abs(gap):.2f} standard errors apart."
    )
    remedy = "Leave out `intervals` and `cuts`, so that they are chosen to agree."
    if grid.chosen:
        remedy = (
            "No finer intervals agree better, as when most events share a few times or the regions "
            'are tiny. Set baseline = "cox" or, for a joint model, report the Cox model of '
            "`compare` beside this fit."
        )
    return [Check("baseline_hazard", gap, math.nan, abs(gap) <= AGREEMENT, finding, remedy)]


def _own_effect_check(grid: Grid, priors: ParameterPriors) -> Check | None:
    """A failed check, if the model itself is far from the Cox model where its intervals are not."""
    own = grid.effect_under(priors)
    cox, se = grid.cox_effect
    gap = (own - cox) / se
    if not abs(gap) > _OWN_AGREEMENT:
        return None
    finding = (
        f"With its priors of the baseline hazard and the covariates, the model gives a common "
        f"hazard ratio of {math.exp(own):.3g}, but the Cox model gives {math.exp(cox):.3g}. They "
        f"are {abs(gap):.2f} standard errors apart."
    )
    remedy = "Leave out any such prior"
    widths = np.diff(grid.cuts, prepend=0.0)
    if len(widths) and widths.min() < _NARROW * widths.max():
        finding += " Some intervals have next to no time at risk, as when times are nearly tied."
        remedy = "Round the times to the days or visits at which they were recorded"
    remedy += ', or set baseline = "cox".'
    return Check("baseline_hazard", gap, math.nan, False, finding, remedy)


def proportional_hazards(
    risk_sets: RiskSets, times: EventTimes, regions: tuple[str, ...]
) -> list[Check]:
    """Whether the hazard ratio stays the same over time."""
    if len(risk_sets.time) < _LEAST_EVENTS or (trend := risk_sets.trend()) is None:
        return []
    passed = trend.p >= Check.LEVEL or abs(trend.late - trend.early) < _CHANGE
    early, late = (
        "not estimable" if math.isnan(x) else f"{math.exp(x):.2f}"
        for x in (trend.early, trend.late)
    )
    finding = f"The hazard ratio is {early} up to time {trend.middle:.4g}, and {late} after it."
    if not passed:
        finding = f"The hazards are not proportional. {finding} "
        if short := _short_follow_up(times, regions):
            finding += (
                f"Follow-up is much shorter in {listing(short)}, so the hazard ratio there may "
                "look different for that reason alone."
            )
        else:
            finding += "A region's one hazard ratio is therefore an average over its follow-up."
    remedy = (
        "Compare the regions over a period that they all cover, by the restricted mean survival "
        'time (`RestrictedMean`, or type = "restricted-mean" in a plan), and look at the hazard '
        "ratios by period from `describe`."
    )
    return [Check("proportional_hazards", trend.statistic, trend.p, passed, finding, remedy)]


def _short_follow_up(times: EventTimes, regions: tuple[str, ...]) -> list[str]:
    short = []
    for code, name in enumerate(regions):
        here = times.design.region == code
        if not _LEAST_PATIENTS <= here.sum() < len(here):
            continue
        own = reach(times.time[here])
        others = reach(times.time[~here])
        if own < SHORTER * others:
            short.append(f"{name} (to about {own:.3g}, against {others:.3g})")
    return short
