"""Survival curves by region and arm."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.hazards import time_in_intervals
from bayes_mrct.model.patients import EventTimes
from bayes_mrct.model.records import Description
from bayes_mrct.numerics import chunks

_TIMES = 41
_RISK_GROUPS = 25
_MOST_ADJUSTED_DRAWS = 1000
_FINE_TIMES = 81
_MOST_COX_DRAWS = 500
#: A vague gamma prior all but rules out any hazard in an interval with no event. So limits that
#: rest on fewer events than about this are too narrow, and are left out.
_FEWEST_EVENTS = 2.5


def survival_curves(
    description: Description,
    design: Design,
    time: Array,
    cuts: Array,
    draws: Variables,
    frailty_sd: Array | None = None,
) -> pd.DataFrame:
    """The mean and 95% limits of survival, as far as each region's follow-up reaches.

    With covariates, a curve is the average over the region's own patients, taken in groups of like
    risk, so that it can be laid over the Kaplan-Meier estimate. With ``frailty_sd``, one for
    each draw, it is also averaged over a normal log frailty.
    """
    assert description.arms is not None
    adjusted = "covariate_effect" in draws
    averaged = adjusted or frailty_sd is not None
    step = max(1, len(draws["effect"]) // _MOST_ADJUSTED_DRAWS) if averaged else 1
    grid = np.union1d(np.linspace(0, time.max(), _TIMES), cuts)
    tables = []
    for region, name in enumerate(description.regions):
        here = design.region == region
        times = np.union1d(grid[grid < time[here].max()], time[here].max())
        cumulative = draws["baseline_hazard"][::step, region] @ time_in_intervals(times, cuts).T
        # A sum of gamma hazards that rests on n events has a squared mean of n variances.
        few = cumulative.mean(axis=0) ** 2 <= _FEWEST_EVENTS * cumulative.var(axis=0)
        risks = np.ones((1, len(cumulative)))
        weights = np.ones(1)
        if adjusted:
            risks, weights = _risk_groups(
                design.covariates[here], draws["covariate_effect"][::step]
            )
        if frailty_sd is not None:
            scores, masses = np.polynomial.hermite_e.hermegauss(9)
            frailty = np.exp(scores[:, None] * frailty_sd[::step])
            risks = (risks[:, None] * frailty).reshape(-1, len(cumulative))
            weights = np.outer(weights, masses / masses.sum()).ravel()
        for treated, arm in enumerate(description.arms):
            ratio = np.exp(treated * draws["effect"][::step, region])
            survival = np.tensordot(weights, np.exp(-(risks * ratio)[..., None] * cumulative), 1)
            tables.append(_curve(name, arm, times, survival, few))
    return pd.concat(tables, ignore_index=True)


def cox_curves(
    description: Description, times: EventTimes, stratum: Array, table: RiskTable, draws: Variables
) -> pd.DataFrame:
    """The same for the Cox model, averaged over each region's strata as well.

    Given the effects, each step of Breslow's cumulative hazard has a gamma distribution, which is
    the posterior under a gamma process prior of no weight (Kalbfleisch 1978).
    """
    assert description.arms is not None
    design = times.design
    step = max(1, len(draws["effect"]) // _MOST_COX_DRAWS)
    effect = draws["effect"][::step]
    slopes = draws.get("covariate_effect", draws["effect"][:, :0])[::step]
    covariates = design.covariates - design.covariates.mean(axis=0)
    grid = np.linspace(0, times.time.max(), _FINE_TIMES)
    hazards = _breslow_draws(table, grid, effect, slopes)
    tables = []
    for region, name in enumerate(description.regions):
        here = np.flatnonzero(design.region == region)
        end = times.time[here].max()
        shown_times = np.r_[grid[grid < end], end]
        survival = np.zeros((2, len(effect), len(shown_times)))
        for code in np.unique(stratum[here]):
            rows = here[stratum[here] == code]
            share = len(rows) / len(here)
            groups = int(np.ceil(_RISK_GROUPS * share)) if slopes.size else 1
            risks, weights = _risk_groups(covariates[rows], slopes, groups)
            for treated in (0, 1):
                ratios = risks * np.exp(treated * effect[:, region])
                curves = np.exp(-ratios[..., None] * hazards(code)[:, : len(shown_times)])
                survival[treated] += share * np.tensordot(weights, curves, 1)
        events = (times.time[here][times.event[here], None] <= shown_times).sum(axis=0)
        for arm, curves in zip(description.arms, survival, strict=True):
            tables.append(_curve(name, arm, shown_times, curves, events <= _FEWEST_EVENTS))
    return pd.concat(tables, ignore_index=True)


def _breslow_draws(
    table: RiskTable, grid: Array, effect: Array, slopes: Array
) -> Callable[[int], Array]:
    """A function that gives a stratum's cumulative hazard under control: ``(draw, time)``."""
    rng = np.random.default_rng(0)
    cells, place = np.unique(
        table.stratum * len(grid) + grid.searchsorted(table.time), return_inverse=True
    )
    steps = np.empty((len(effect), len(cells)))
    for part in chunks(len(effect), 4 * len(table.patient)):
        sums = table.at_risk(table.risk(slopes[part]))
        at_risk = sums[:, 0] + sums[:, 1] * np.exp(effect[part])[:, table.region]
        jumps = rng.standard_gamma(table.events, at_risk.shape) / at_risk
        steps[part] = [np.bincount(place, row) for row in jumps]

    def cumulative(stratum: int) -> Array:
        own = cells // len(grid) == stratum
        found = np.zeros((len(effect), len(grid)))
        found[:, cells[own] % len(grid)] = steps[:, own]
        return np.cumsum(found, axis=1)

    return cumulative


def _curve(region: str, arm: str, times: Array, survival: Array, few: Array) -> pd.DataFrame:
    """Summarise ``(draw, time)``, without limits at the times that have ``few`` events."""
    limits = np.quantile(survival, [0.025, 0.975], axis=0)
    lower, upper = np.where(few & (times > 0), np.nan, limits)
    columns = {"time": times, "survival": survival.mean(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame({"region": region, "arm": arm, **columns})


def _risk_groups(
    covariates: Array, coefficients: Array, count: int = _RISK_GROUPS
) -> tuple[Array, Array]:
    """Each group's relative hazard in each draw, and its share of the patients."""
    ordered = covariates[np.argsort(covariates @ coefficients.mean(axis=0))]
    groups = np.array_split(ordered, min(count, len(ordered)))
    centres = np.stack([group.mean(axis=0) for group in groups])
    return np.exp(centres @ coefficients.T), np.array([len(g) for g in groups]) / len(ordered)
