"""Checks of a proportional hazards model against its data."""

import math

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.grid import AGREEMENT, Grid
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import listing
from bayes_mrct.model.patients import EventTimes
from bayes_mrct.model.records import Check

_LEAST_EVENTS = 20
_LEAST_PATIENTS = 10
#: A log hazard ratio that changes by less than this does not matter, however clear the change is.
_CHANGE = 0.2
#: A region's follow-up is much shorter if its 90th percentile is below this share of the rest's.
_SHORTER = 2 / 3


def grid_checks(grid: Grid) -> list[Check]:
    """Whether the baseline hazard's intervals give the hazard ratio of the Cox model."""
    if math.isnan(gap := grid.gap):
        return []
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
    def reach(rows: Array) -> float:
        return float(np.quantile(times.time[rows], 0.9))

    short = []
    for code, name in enumerate(regions):
        here = times.design.region == code
        if _LEAST_PATIENTS <= here.sum() < len(here) and reach(here) < _SHORTER * reach(~here):
            short.append(f"{name} (to about {reach(here):.3g}, against {reach(~here):.3g})")
    return short
